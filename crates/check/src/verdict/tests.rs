use super::*;
use crate::node::{
    Address, Answer, ClusterView, Counts, Failure, ListedReplica, Member, Saving, Version, Watch,
};

const FULL: Counts = Counts { hashes: 200, fields_with_ttl: 400 };

fn address(port: u16) -> Address {
    Address::Tcp("db".into(), port)
}

fn version(text: &str) -> Version {
    Version::parse(text).unwrap()
}

fn node(port: u16, primary: Option<u16>, replicas: &[u16]) -> Node {
    let settings = [("expiry-streams".to_string(), "a=x,b=y".to_string())].into();
    let server = Server {
        version: version("7.0.15"),
        is_valkey: false,
        link: primary.map(|port| Link { primary: address(port), is_up: true }),
        replicas: replicas
            .iter()
            .map(|&port| ListedReplica { address: address(port), is_online: true })
            .collect(),
        dropped: 0,
        eviction_policy: None,
        module: Some(Module {
            version: version("0.4.0"),
            counts: FULL,
            settings,
            ..Module::default()
        }),
        cluster: None,
        comparison: Comparison::Equal,
        lag: None,
        saving: Saving::On,
    };
    Node {
        address: address(port),
        aliases: Vec::new(),
        group: String::new(),
        answer: Answer::Server(Box::new(server)),
        failure: None,
    }
}

/// A primary on port 0, and replicas on 1 and 2.
fn healthy() -> Vec<Node> {
    vec![node(0, None, &[1, 2]), node(1, Some(0), &[]), node(2, Some(0), &[])]
}

/// The same as a cluster, whose replication uses addresses that lead nowhere.
fn cluster() -> Vec<Node> {
    let mut nodes = vec![node(0, None, &[91, 92]), node(1, Some(90), &[]), node(2, Some(90), &[])];
    for (nth, node) in nodes.iter_mut().enumerate() {
        let primary_id = if nth == 0 { None } else { Some("0".into()) };
        let view = ClusterView { id: nth.to_string(), primary_id, others: Vec::new(), is_up: true };
        server(node).cluster = Some(view);
    }
    nodes
}

fn server(node: &mut Node) -> &mut Server {
    let Answer::Server(server) = &mut node.answer else { panic!("it is no server") };
    server
}

fn module(node: &mut Node) -> &mut Module {
    server(node).module.as_mut().unwrap()
}

/// It judges the nodes in each rotation, as if the check had started at another one.
#[track_caller]
fn expect(nodes: &[Node], is_safe: bool, next_step: &str) {
    let mut nodes = nodes.to_vec();
    for _ in 0..nodes.len() {
        let verdict = judge(&nodes, Goal::Stay);
        assert!(verdict.next_step.starts_with(next_step), "{}", verdict.next_step);
        assert_eq!(verdict.is_safe, is_safe);
        nodes.rotate_left(1);
    }
}

#[test]
fn healthy_deployments_are_safe_and_an_empty_one_is_not() {
    expect(&healthy(), true, "None.");
    expect(&cluster(), true, "None.");
    assert!(!judge(&[], Goal::Stay).is_safe);
}

#[test]
fn a_replica_is_safe_only_when_it_has_been_compared() {
    let mut nodes = healthy();
    server(&mut nodes[2]).comparison = Comparison::Unproved;
    expect(&nodes, false, "Wait until db:2 has caught up");
    let replica = Counts { fields_with_ttl: 399, ..FULL };
    server(&mut nodes[2]).comparison = Comparison::Differs { replica, primary: FULL };
    expect(&nodes, false, "Make db:2 do a full sync");
    server(&mut nodes[2]).comparison = Comparison::Equal;
    module(&mut nodes[2]).mismatched_entries = 1;
    expect(&nodes, false, "If db:2 is a replica, make it do a full sync");
}

#[test]
fn a_replica_that_has_more_than_its_primary_is_backed_up_first() {
    let mut nodes = healthy();
    let primary = Counts { fields_with_ttl: 1, ..FULL };
    server(&mut nodes[1]).comparison = Comparison::Differs { replica: FULL, primary };
    expect(&nodes, false, "Back up db:1 first");
    server(&mut nodes[0]).dropped = 3;
    expect(&nodes, false, "Restore what db:0 has lost");
}

#[test]
fn no_full_sync_is_advised_that_cannot_succeed() {
    let mut nodes = healthy();
    server(&mut nodes[1]).dropped = 1;
    server(&mut nodes[0]).version = version("7.2.4");
    expect(&nodes, false, "Upgrade the server on db:1");
    server(&mut nodes[0]).version = version("8.2.3");
    expect(&nodes, false, "Stop db:1 and the other old servers, and keep their files");

    let mut nodes = healthy();
    server(&mut nodes[1]).dropped = 1;
    module(&mut nodes[1]).version = version("0.3.0");
    expect(&nodes, false, "Install the primary's version of the module on db:1");
}

#[test]
fn the_first_steps_of_both_upgrades_are_safe() {
    let mut nodes = healthy();
    server(&mut nodes[1]).version = version("8.2.3");
    expect(&nodes, true, "None.");
    module(&mut nodes[0]).version = version("0.3.0");
    expect(&nodes, true, "Versions before 0.4 cannot tell");
}

#[test]
fn version_0_5_may_keep_its_own_default_and_version_0_4_may_not_follow_it() {
    let mut nodes = healthy();
    module(&mut nodes[0]).settings.insert("convert-at-once".into(), "65536".into());
    for node in &mut nodes[1..] {
        module(node).version = version("0.5.0");
        module(node).settings.insert("convert-at-once".into(), "8192".into());
    }
    expect(&nodes, true, "The servers have different versions of the module.");
    module(&mut nodes[0]).version = version("0.6.0");
    expect(&nodes, true, "The servers have different versions of the module.");
    for node in &mut nodes[1..] {
        module(node).version = version("0.6.0");
    }
    expect(&nodes, false, "Give db:0 the same convert-at-once");
    module(&mut nodes[1]).version = version("0.4.0");
    expect(&nodes, false, "Install the primary's version of the module on db:1");
}

#[test]
fn the_module_goes_to_the_replicas_first_and_a_stale_one_syncs_anew() {
    let mut nodes = healthy();
    server(&mut nodes[2]).module = None;
    expect(&nodes, false, "Stop db:2, add the loadmodule line, and move its RDB file away");
    server(&mut nodes[0]).module = None;
    module(&mut nodes[1]).counts = Counts::default();
    expect(&nodes, false, "Load the module on db:2");
    assert!(judge(&nodes, Goal::Leave).is_safe);
    server(&mut nodes[2]).module = Some(Module::default());
    expect(&nodes, false, "Load the module on the primary db:0");
}

#[test]
fn a_risk_changes_the_verdict_and_another_finding_does_not() {
    let mut nodes = healthy();
    module(&mut nodes[1]).findings.push("A user lacks a twin.".into());
    expect(&nodes, true, "See to what HASHTTL.DOCTOR says");
    module(&mut nodes[1]).risks.push("A restart would lose the module.".into());
    // The full sync takes a restart, so the risk comes before it.
    server(&mut nodes[1]).dropped = 1;
    expect(&nodes, false, "On db:1: A restart would lose the module.");
}

#[test]
fn eviction_counts_for_a_version_that_lists_no_risks() {
    let mut nodes = healthy();
    module(&mut nodes[0]).version = version("0.3.0");
    server(&mut nodes[0]).eviction_policy = Some("volatile-lru".into());
    assert!(judge(&nodes, Goal::Stay).is_safe);
    server(&mut nodes[0]).eviction_policy = Some("allkeys-lru".into());
    expect(&nodes, false, "On db:0: The maxmemory-policy allkeys-lru");
}

#[test]
fn the_order_of_rules_is_no_difference() {
    let mut nodes = healthy();
    module(&mut nodes[1]).settings.insert("expiry-streams".into(), "b=y,a=x".into());
    expect(&nodes, true, "None.");
    module(&mut nodes[2]).settings.insert("expiry-streams".into(), "a=y,b=x".into());
    expect(&nodes, false, "Give db:2 the same expiry-streams");
}

#[test]
fn a_node_that_is_loading_is_waited_for() {
    let mut nodes = healthy();
    nodes[1].failure = Some(Failure::Loading);
    server(&mut nodes[1]).link.as_mut().unwrap().is_up = false;
    expect(&nodes, false, "Wait until db:1 has loaded its data");
}

#[test]
fn two_primaries_are_safe_only_for_different_data() {
    let mut nodes = vec![node(0, None, &[]), node(1, None, &[])];
    expect(&nodes, false, "If a failover is going on");
    nodes[1].group = "other".into();
    expect(&nodes, true, "None.");
}

#[test]
fn a_cluster_must_be_up_and_have_no_failing_node() {
    let mut nodes = cluster();
    server(&mut nodes[1]).cluster.as_mut().unwrap().is_up = false;
    expect(&nodes, false, "Wait until db:1 has cluster_state:ok");
    let failing = Member { id: "2".into(), address: address(2), is_failing: true };
    server(&mut nodes[0]).cluster.as_mut().unwrap().others.push(failing);
    expect(&nodes, false, "Wait until no node has db:2 as fail");
}

fn unaccounted(nodes: &[Node]) -> Vec<Address> {
    topology::unaccounted_replicas(&nodes[0], nodes)
}

#[test]
fn a_node_stands_for_one_replica_of_its_own_primary() {
    assert_eq!(unaccounted(&healthy()), []);
    assert_eq!(unaccounted(&cluster()), []);
    for wrong in [0, 1] {
        let mut nodes = healthy();
        server(&mut nodes[0]).replicas[1].address = address(wrong);
        assert_eq!(unaccounted(&nodes), [address(wrong)]);
    }
    let mut nodes = cluster();
    server(&mut nodes[2]).link.as_mut().unwrap().is_up = false;
    assert_eq!(unaccounted(&nodes), [address(92)]);
}

fn sentinel(port: u16, primary: u16) -> Node {
    let watch = Watch {
        name: "main".into(),
        primary: address(primary),
        is_down: false,
        quorum: 2,
        down_after: std::time::Duration::from_secs(30),
    };
    Node {
        answer: Answer::Sentinel { version: version("7.0.15"), watches: vec![watch] },
        ..node(port, None, &[])
    }
}

#[test]
fn the_sentinels_must_name_the_primary_and_reach_their_quorum() {
    let mut nodes = healthy();
    nodes.push(sentinel(10, 0));
    expect(&nodes, false, "Start the other Sentinels");
    nodes.push(sentinel(11, 0));
    expect(&nodes, true, "None.");
    assert!(judge(&nodes, Goal::Stay).notes[3][0].starts_with("Only 2 Sentinels were found"));
    nodes.push(sentinel(12, 0));
    assert!(judge(&nodes, Goal::Stay).notes.concat().is_empty());
    nodes[5] = sentinel(12, 1);
    expect(
        &nodes,
        false,
        "If a failover is going on, wait for its end. Otherwise make sure that db:12 watches",
    );
    assert_eq!(judge(&nodes, Goal::Stay).problems[3], [Problem::SentinelsDisagree(address(0))]);
}
