//! Importing into a cluster, also while it changes.

use super::troubles::{Halfway, KEYS};
use super::{Backups, data};
use crate::tools::rdb::{FAR, with_field_ttls};
use testkit::cluster::{await_ok, id, node, replica_of, start_cluster};
use testkit::{Config, Host, Server, on_each, wait_until};

fn count_keys(primaries: &[&Server]) -> usize {
    primaries.iter().map(|node| node.client().get::<usize>("DBSIZE")).sum()
}

fn config(name: &str) -> Config {
    let host = Host::named(name);
    Config { module: with_field_ttls(&host).module, ..node(&host) }
}

#[test]
fn each_key_reaches_its_node_while_slots_move() {
    on_each(["redis-6.2", "redis-8.2", "valkey-9.1"], |name| {
        let nodes = start_cluster(&config(name), 0);
        let mut import = Halfway::into(&nodes[0]);
        // The first 20 slots of the first node move for good, and the next 20 stay half moved.
        let [mut from, mut to] = [0, 1].map(|nth| nodes[nth].client());
        for slot in 0..40 {
            to.ok(&format!("CLUSTER SETSLOT {slot} IMPORTING {}", id(&nodes[0])));
            from.ok(&format!("CLUSTER SETSLOT {slot} MIGRATING {}", id(&nodes[1])));
            if slot >= 20 {
                continue;
            }
            for key in from.get::<Vec<String>>(&format!("CLUSTER GETKEYSINSLOT {slot} 1000")) {
                from.ok(&format!("MIGRATE 127.0.0.1 {} {key} 0 30000", nodes[1].port));
            }
            for nth in [1, 0, 2] {
                nodes[nth].client().ok(&format!("CLUSTER SETSLOT {slot} NODE {}", id(&nodes[1])));
            }
        }
        import.finish();
        assert_eq!(count_keys(&nodes.iter().collect::<Vec<_>>()), KEYS);
        let errors = from.infos(["errorstat_MOVED", "errorstat_ASK"]);
        assert!(errors.iter().all(|count| !count.is_empty()), "{errors:?}");
        import.backups.expect("verify", &nodes[2], 0, &["the 3 shards"]);
    });
}

#[test]
fn what_a_failover_has_lost_is_sent_again() {
    on_each(["redis-7.0", "valkey-9.1"], |name| {
        let mut nodes = start_cluster(&Config { has_relay: true, ..config(name) }, 1);
        let public_port = nodes[0].public_port().to_string();
        let is_its_replica = |node: &Server| node.client().info("master_port") == public_port;
        let replica = nodes.iter().position(is_its_replica).unwrap();
        nodes[replica].catch_up(&nodes[0]);
        nodes[0].set_lag(60_000);
        // The node that the user has named is the one that goes.
        let mut import = Halfway::into(&nodes[0]);
        nodes[0].kill();
        nodes[replica].client().check("DBSIZE -> 0\n CLUSTER FAILOVER TAKEOVER -> +OK");
        assert!(import.finish().contains("all keys were sent again"));
        assert_eq!(count_keys(&[&nodes[replica], &nodes[1], &nodes[2]]), KEYS);
        import.backups.expect("verify", &nodes[1], 0, &[]);
    });
}

#[test]
fn a_replica_without_the_module_stops_it() {
    let mut nodes = start_cluster(&node(&Host::named("redis-6.0")), 1);
    let port = replica_of(&nodes, &nodes[0]).port;
    let replica = nodes.iter_mut().find(|node| node.port == port).unwrap();
    replica.config.module = None;
    replica.restart();
    await_ok(&nodes);
    wait_until("it is listed", || {
        nodes[0].client().run("CLUSTER SLOTS").contains(&port.to_string())
    });
    let backups = Backups::after(&format!("HSETEX h PXAT {FAR} FIELDS 1 f v"));
    backups.expect(
        "import",
        &nodes[0],
        1,
        &[&format!("127.0.0.1:{port} needs the hashttl module")],
    );
}

#[test]
fn keys_of_any_bytes_go_straight_to_their_node() {
    let source = Host::named("redis-7.0").start();
    data::fill(&source, 4, 2000);
    source.client().ok("MSET {} v {a} v x{a}y v {}{a} v a{b v }{a} v");
    let nodes = start_cluster(&config("valkey-9.1"), 0);
    Backups::of(&[&source]).expect("import --to-db 0", &nodes[0], 0, &["All of 2006 keys"]);
    for node in &nodes {
        assert_eq!(node.client().info("errorstat_MOVED"), "");
    }
}
