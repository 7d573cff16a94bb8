//! The check in a cluster.

use super::{at, expect, run};
use crate::clusters::site::{Kind, Site};
use testkit::cluster::{await_ok, id, node, replica_of, start_alone, start_cluster};
use testkit::{Host, free_port, on_each, wait_until};

#[test]
fn a_whole_cluster_is_checked_from_any_node() {
    let mut nodes = start_cluster(&node(&Host::named("redis-7.0")), 1);
    for primary in &nodes[..3] {
        replica_of(&nodes, primary).catch_up(primary);
    }
    let (status, output) = run(&at(&nodes[4]));
    assert_eq!((status, output.matches(" ok").count()), (0, 6), "{output}");
    nodes[5].kill();
    expect(
        &at(&nodes[0]),
        1,
        &[&format!(":{} unknown - - - NOT SAFE It could not", nodes[5].port)],
    );
    nodes[5].config.module = None;
    nodes[5].start();
    expect(&at(&nodes[1]), 1, &["missing"]);
    nodes[5].freeze();
    expect(&format!("{} -t 1", at(&nodes[1])), 1, &["could not be reached"]);
}

#[test]
fn a_replica_is_found_by_the_address_that_it_announces_to_the_cluster() {
    on_each(Host::each(), |host| {
        // Its replication announces a port on which nothing listens, as behind NAT.
        let closed = free_port();
        let lines = format!("cluster-announce-ip 127.0.0.1\nreplica-announce-port {closed}");
        let site = Site::start(Kind::Cluster, host.config().with(&lines));
        for start in site.servers() {
            let (status, output) = run(&at(start));
            assert_eq!((status, output.matches(" ok").count()), (0, 4), "{output}");
        }
    });
}

#[test]
fn a_replica_outside_the_cluster_is_checked_too() {
    let host = Host::named("redis-7.0");
    let primary = start_alone(node(&host));
    let outsider = host.config().without_module().start();
    outsider.follow(&primary);
    expect(&at(&primary), 1, &[&format!(":{} replica 7.0.15 missing", outsider.port)]);
}

#[test]
fn a_cluster_that_is_down_is_not_safe() {
    on_each(Host::each(), |host| {
        let server = start_alone(node(&host));
        server.client().ok("ACL SETUSER few on >p +@all -cluster +cluster|nodes");
        let args = [at(&server), format!("{} --user few -a p", at(&server))];
        for args in &args {
            expect(args, 0, &["SAFE"]);
        }
        server.client().ok("CLUSTER DELSLOTS 7");
        let mut client = server.client();
        wait_until("the cluster is down", || {
            client.run("CLUSTER INFO").contains("cluster_state:fail")
        });
        for args in &args {
            expect(args, 1, &["the cluster is down"]);
        }
    });
}

#[test]
fn a_node_that_answers_but_is_flagged_as_failing_is_not_safe() {
    let site = Site::start(Kind::Cluster, Host::named("valkey-8.1").config());
    let primary = &site.shards[0][0];
    let replica = &site.shards[0][1];
    replica.client().ok("DEBUG DROP-CLUSTER-PACKET-FILTER -2");
    primary.client().ok("CONFIG SET cluster-node-timeout 1000");
    let id = id(replica);
    wait_until("the replica is flagged", || {
        let nodes: String = primary.client().get("CLUSTER NODES");
        nodes.lines().any(|line| line.starts_with(&id) && line.contains("fail"))
    });
    await_ok(std::slice::from_ref(primary));
    expect(&at(primary), 1, &["flagged it as failing"]);
}
