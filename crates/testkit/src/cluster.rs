//! Setting up a cluster.

use super::{Config, Host, Server, wait_until};
use std::collections::BTreeSet;
use std::process::Command;

pub fn node(host: &Host) -> Config {
    host.config().with("cluster-enabled yes").with("cluster-node-timeout 8000")
}

pub fn cluster_tool(args: &str) {
    let output = Command::new("redis-cli")
        .arg("--cluster")
        .args(args.split(' '))
        .arg("--cluster-yes")
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stdout));
}

pub fn await_ok(nodes: &[Server]) {
    for node in nodes {
        let mut client = node.client();
        wait_until("the cluster is up", || {
            client.get::<String>("CLUSTER INFO").contains("cluster_state:ok")
        });
    }
}

pub fn start_cluster(config: &Config, replicas: usize) -> Vec<Server> {
    start_shards(config, 3, replicas)
}

/// The primaries come first.
pub fn start_shards(config: &Config, shards: usize, replicas: usize) -> Vec<Server> {
    let nodes: Vec<_> = (0..shards * (1 + replicas)).map(|_| config.clone().start()).collect();
    let addresses: Vec<_> = nodes.iter().map(|node| format!("127.0.0.1:{}", node.port)).collect();
    cluster_tool(&format!("create {} --cluster-replicas {replicas}", addresses.join(" ")));
    await_ok(&nodes);
    for node in &nodes {
        wait_until("all know the replicas", || {
            let listing: String = node.client().get("CLUSTER NODES");
            listing.matches("slave").count() == shards * replicas
        });
    }
    nodes
}

/// In a new cluster a replica has a shard id of its own for a moment. Valkey saves that in nodes.conf, and
/// then refuses to start from the file.
pub fn await_shard_ids(node: &Server, shards: usize) {
    wait_until("each replica is saved with its primary's shard id", || {
        node.client().ok("CLUSTER SAVECONFIG");
        let file = std::fs::read_to_string(node.path("nodes.conf")).unwrap();
        let ids: BTreeSet<_> =
            file.split([',', ' ']).filter(|word| word.starts_with("shard-id=")).collect();
        ids.len() <= shards
    });
}

pub fn id(node: &Server) -> String {
    node.client().get("CLUSTER MYID")
}

pub fn replica_of<'a>(nodes: &'a [Server], primary: &Server) -> &'a Server {
    nodes.iter().find(|node| node.client().info("master_port") == primary.port.to_string()).unwrap()
}

pub fn start_alone(config: Config) -> Server {
    let server = config.start();
    server.client().ok(&format!(
        "CLUSTER ADDSLOTS{}",
        (0..16384).map(|slot| format!(" {slot}")).collect::<String>()
    ));
    await_ok(std::slice::from_ref(&server));
    server
}

/// On Redis 8.4 and later, and Valkey 9.
pub fn begin_atomic_migration(slot: u16, source: &Server, target: &Server) {
    if source.config.host.is_valkey {
        let range = format!("SLOTSRANGE {slot} {slot} NODE {}", id(target));
        source.client().ok(&format!("CLUSTER MIGRATESLOTS {range}"));
    } else {
        target.client().ok(&format!("CLUSTER MIGRATION IMPORT {slot} {slot}"));
    }
}
