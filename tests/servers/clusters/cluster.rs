//! Redis Cluster: resharding, failover, and the places where it restricts a module.

use redis::cluster::ClusterClientBuilder;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use testkit::cluster::{await_ok, cluster_tool, id, node, replica_of, start_alone, start_cluster};
use testkit::{Host, now_ms, on_each, show, wait_until};

const FAR: i64 = 9_000_000_000_000;

fn run(connection: &mut redis::cluster::ClusterConnection, line: String) -> String {
    let mut words = line.split(' ');
    let reply = redis::cmd(words.next().unwrap()).arg(words.collect::<Vec<_>>()).query(connection);
    show(&reply.unwrap_or_else(|error| panic!("{line}: {error}")))
}

fn await_more_writes(writes: &AtomicUsize, writer: &std::thread::ScopedJoinHandle<()>) {
    let target = writes.load(Relaxed) + 500;
    wait_until("the writer goes on", || writes.load(Relaxed) > target || writer.is_finished());
}

#[test]
fn no_field_or_ttl_is_lost_in_resharding_and_failover() {
    on_each(Host::each(), |host| {
        let nodes = start_cluster(&node(&host).module("subkey-events T"), 1);
        for primary in &nodes[..3] {
            replica_of(&nodes, primary).catch_up(primary);
        }
        let seeds = nodes.iter().map(|node| format!("redis://127.0.0.1:{}", node.port));
        let cluster = ClusterClientBuilder::new(seeds)
            .retries(100)
            .min_retry_wait(5)
            .max_retry_wait(100)
            .build()
            .unwrap();
        let mut connection = cluster.get_connection().unwrap();
        for node in &nodes {
            node.client().ok("HASHTTL.CONFIG SET active-expire no");
        }
        for n in 0..600 {
            run(&mut connection, format!("HSETEX due{n} PX 1 FIELDS 1 f v"));
        }

        let done = AtomicBool::new(false);
        let writes = AtomicUsize::new(0);
        let mut expected = BTreeMap::new();
        std::thread::scope(|scope| {
            let writer = scope.spawn(|| {
                let start = now_ms();
                while !done.load(Relaxed) && now_ms() < start + 200_000 {
                    let n = writes.fetch_add(1, Relaxed) as i64;
                    let key = format!("k{}", n % 500);
                    let field = format!("f{}", n / 500 % 3);
                    run(&mut connection, format!("HSET {key} {field} {n}"));
                    assert_eq!(
                        run(
                            &mut connection,
                            format!("HPEXPIREAT {key} {} FIELDS 1 {field}", FAR + n)
                        ),
                        "[1]"
                    );
                    assert_eq!(
                        run(&mut connection, format!("HINCRBY {key} {field} 1")),
                        (n + 1).to_string()
                    );
                    expected.insert((key, field), n);
                    std::thread::sleep(std::time::Duration::from_micros(300));
                }
            });
            await_more_writes(&writes, &writer);
            let from = id(&nodes[0]);
            let to = id(&nodes[1]);
            cluster_tool(&format!(
                "reshard 127.0.0.1:{} --cluster-from {from} --cluster-to {to} --cluster-slots 600",
                nodes[0].port
            ));
            let successor = replica_of(&nodes, &nodes[1]);
            successor.client().ok("CLUSTER FAILOVER");
            wait_until("the roles have changed", || nodes[1].client().info("role") == "slave");
            await_more_writes(&writes, &writer);
            done.store(true, Relaxed);
        });
        for ((key, field), n) in expected {
            assert_eq!(run(&mut connection, format!("HGET {key} {field}")), format!("'{}'", n + 1));
            assert_eq!(
                run(&mut connection, format!("HPEXPIRETIME {key} FIELDS 1 {field}")),
                format!("[{}]", FAR + n)
            );
        }

        assert!(
            nodes[1].client().info("cmdstat_restore-asking").starts_with("calls="),
            "no key was moved"
        );
        let mut subscribers: Vec<_> = nodes
            .iter()
            .map(|node| node.client().subscribe("__subkeyevent@0__:hexpired"))
            .collect();
        for node in &nodes {
            node.client().ok("HASHTTL.CONFIG SET active-expire yes");
        }
        wait_until("the due keys are gone", || {
            nodes.iter().all(|node| node.client().run("KEYS due*") == "[]")
        });
        for subscriber in &mut subscribers {
            let mut events: Vec<_> = (0..600).map(|_| subscriber.receive().unwrap()).collect();
            events.extend(subscriber.drain());
            assert_eq!(events.len(), 600, "each event must come once");
            assert_eq!(std::collections::BTreeSet::from_iter(events).len(), 600);
        }
    });
}

#[test]
fn the_aof_replays_while_the_cluster_is_still_down() {
    on_each(Host::each(), |host| {
        let mut server = start_alone(node(&host).with("appendonly yes").with("appendfsync always"));
        let mut client = server.client();
        client.ok(&format!("HSET h a 1 b 2; HPEXPIREAT h {FAR} FIELDS 1 a; HDEL h b; MULTI; HSET p f 1; HINCRBY p f 1; EXEC"));
        client.ok(&format!("PEXPIREAT p {FAR} NX; CLUSTER SAVECONFIG"));
        server.restart();
        await_ok(std::slice::from_ref(&server));
        server.client().check(&format!(
            "HPEXPIRETIME h FIELDS 2 a b -> [{FAR}, -2]\n HGET p f -> '2'\n PEXPIRETIME p -> {FAR}"
        ));
    });
}

#[test]
fn a_transaction_may_empty_and_refill_a_key_of_a_migrating_slot() {
    on_each(Host::each().chain([Host::named("redis-8.2")]), |host| {
        let nodes = [start_alone(node(&host)), node(&host).start()];
        let mut client = nodes[0].client();
        client.ok(&format!("CLUSTER MEET 127.0.0.1 {}; HSET h f 1", nodes[1].port));
        let slot: u16 = client.get("CLUSTER KEYSLOT h");
        client.eventually(&format!("CLUSTER SETSLOT {slot} MIGRATING {}", id(&nodes[1])), "+OK");
        client.ok("MULTI; HGETALL h; HDEL h f; HGETALL h; HSCAN h 0; TYPE h; HSET h g 2");
        client.expect("EXEC", "[['f', '1'], 1, [], ['0', []], +none, 1]");
    });
}

#[test]
fn a_release_waits_for_the_cluster_and_loses_nothing() {
    let source = Host::named("redis-7.0").start();
    source.client().ok(&format!("HSETEX h PXAT {FAR} FIELDS 1 f v"));
    let payload: Vec<u8> = source.client().get("DUMP h");
    on_each(["redis-8.2", "valkey-9.1"].map(Host::named), |host| {
        let server = start_alone(node(&host));
        let mut client = server.client();
        client.call(&[&b"RESTORE"[..], b"h", FAR.to_string().as_bytes(), &payload, b"ABSTTL"]);
        client.ok("CLUSTER DELSLOTS 1");
        wait_until("the cluster is down", || {
            client.get::<String>("CLUSTER INFO").contains("cluster_state:fail")
        });
        client.ok("HASHTTL.RELEASE");
        client.await_ticks(3);
        assert_eq!(
            [client.number("hashttl_hashes"), client.number("hashttl_release_in_progress")],
            [1, 1]
        );
        client.ok("CLUSTER ADDSLOTS 1");
        client.await_number("hashttl_release_in_progress", 0);
        client.check(&format!("HPEXPIRETIME h FIELDS 1 f -> [{FAR}]\n PEXPIRETIME h -> {FAR}"));
        assert!(!client.is_ttl_hash("h"));
    });
}

#[test]
fn a_scan_in_a_transaction_sees_every_slot() {
    on_each(Host::each(), |host| {
        let server = start_alone(node(&host));
        let mut client = server.client();
        client.ok("HSET plain f v; HSETEX timed EX 900 FIELDS 1 f v; MULTI; SET text v; SCAN 0 TYPE hash COUNT 99999");
        client.expect("EXEC", "[+OK, ['0', ['plain', 'timed']]]");
    });
}

/// The manual names this limit, and the way round it.
#[test]
fn clusterscan_lists_the_ttl_hashes_under_their_own_type() {
    let config = node(&Host::named("valkey-9.1")).module("expiry-streams job:=due:{}");
    let server = start_alone(config);
    let mut client = server.client();
    client.ok("HSET plain f v; HSETEX job:h EX 900 FIELDS 1 f v");
    for (kind, expected) in [("hash", "plain"), ("hashttl-h", "job:h")] {
        let mut cursor = String::from("0");
        let mut found = Vec::new();
        loop {
            let (next, keys): (String, Vec<String>) =
                client.get(&format!("CLUSTERSCAN {cursor} TYPE {kind}"));
            found.extend(keys);
            cursor = next;
            if cursor == "0" {
                break;
            }
        }
        assert_eq!(found, [expected]);
    }
}
