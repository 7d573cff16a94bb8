//! Atomic slot migration, which puts a slot's keys on a node before that node owns the slot.

use testkit::cluster::{begin_atomic_migration, node, replica_of, start_cluster};
use testkit::{Client, Host, Server, now_ms, on_each, outlast, wait_until};

const HOSTS: [&str; 2] = ["redis-8.10", "valkey-9.1"];
/// That of the tag `{b}`, which the first node owns.
const SLOT: u16 = 3300;

/// Three primaries and their replicas. Saving each key takes so long that a migration is slow.
fn start(name: &str, micros_a_key: u32) -> Vec<Server> {
    let nodes = start_cluster(&node(&Host::named(name)).module("expiry-streams job:=due{}"), 1);
    for primary in &nodes[..3] {
        replica_of(&nodes, primary).catch_up(primary);
        primary.client().ok(&format!("CONFIG SET rdb-key-save-delay {micros_a_key}"));
    }
    nodes
}

fn serves_slot(client: &mut Client) -> bool {
    client.run("EXISTS {b}") == "0"
}

fn await_migration(source: &Server, target: &Server) {
    let mut old = source.client();
    let mut new = target.client();
    wait_until("the slot has moved", || serves_slot(&mut new) && !serves_slot(&mut old));
}

#[test]
fn an_importing_node_deletes_nothing_that_the_owner_may_extend() {
    on_each(HOSTS, |name| {
        let nodes = start(name, 150_000);
        let source = &nodes[0];
        let target = &nodes[1];
        let mut client = source.client();
        // On these hosts only a rule makes TTL hashes, so they are made under one and renamed.
        // Small values would stay in the source's buffer until the last.
        let mut rng = fastrand::Rng::with_seed(1);
        let value: String = (0..80_000).map(|_| rng.alphanumeric()).collect();
        let deadline = now_ms() + 2000;
        for n in 0..20 {
            client.ok(&format!("HSETEX job:{{b}} PXAT {deadline} FIELDS 1 f {value}"));
            client.ok(&format!("RENAME job:{{b}} {{b}}{n}"));
            if n % 2 == 0 {
                // A mere look at such a key, once its own TTL has passed, would delete it.
                client.ok(&format!("PEXPIREAT {{b}}{n} {}", deadline - 1));
            }
        }
        begin_atomic_migration(SLOT, source, target);
        let mut importer = target.client();
        wait_until("the first hash has arrived", || importer.number("hashttl_hashes") > 0);
        client.load((0..20).map(|n| format!("HEXPIREAT {{b}}{n} 9000000000 FIELDS 1 f")));
        client.load((0..20).map(|n| format!("PERSIST {{b}}{n}")));
        assert!(now_ms() < deadline - 1, "the test was too slow");
        await_migration(source, target);
        assert!(now_ms() > deadline, "the migration was too fast");

        let mut client = target.client();
        for n in 0..20 {
            client.expect(&format!("HEXPIRETIME {{b}}{n} FIELDS 1 f"), "[9000000000]");
        }
        client.assert_sound();
    });
}

#[test]
fn timers_that_fall_due_before_during_and_after_it_are_delivered_once() {
    const JOBS: i64 = 300;
    on_each(HOSTS, |name| {
        let nodes = start(name, 50_000);
        let source = &nodes[0];
        let target = &nodes[1];
        let start = now_ms();
        source.client().load((0..JOBS).map(|n| {
            format!("HSETEX job:{{b}}{} PXAT {} FIELDS 1 {n} v", n % 20, start + 200 + n * 12)
        }));
        source.client().ok("HSETEX job:{b}later EXAT 9000000000 FIELDS 1 f v");
        outlast(500);
        begin_atomic_migration(SLOT, source, target);
        await_migration(source, target);

        let mut client = target.client();
        client.await_number("hashttl_hashes", 1);
        let stream = client.get::<Vec<String>>("KEYS due*").remove(0);
        let fields: Vec<_> =
            client.entries(&stream).into_iter().map(|entry| entry.1[1].clone()).collect();
        assert_eq!(fields, (0..JOBS).map(|n| n.to_string()).collect::<Vec<_>>());

        let replica = replica_of(&nodes, target);
        replica.catch_up(target);
        let mut copy = replica.client();
        copy.ok("READONLY");
        assert_eq!(copy.entries(&stream), client.entries(&stream));
        for node in [source, replica_of(&nodes, source)] {
            node.client().await_number("hashttl_scheduled_keys", 0);
        }
        for node in &nodes {
            node.client().assert_sound();
        }
    });
}
