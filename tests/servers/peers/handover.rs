//! The way out: to a server with field TTLs of its own, or to none at all.

use crate::workload::{Workload, assert_expires, contents, settle, state};
use testkit::{Host, Server, on_each, outlast, wait_until};

const FAR: i64 = 9_000_000_000_000;

fn restart_without_module(server: &mut Server) {
    server.config = server.config.clone().without_module();
    server.restart();
}

fn new_hosts() -> [Host; 2] {
    ["redis-8.2", "valkey-9.1"].map(Host::named)
}

#[test]
fn a_new_host_serves_arriving_hashes_and_leaves_its_own_alone() {
    let old = Host::named("redis-6.0").start();
    old.client().ok("HSET h a 1 b 2; HEXPIREAT h 9000000000 FIELDS 1 a");
    let payload: Vec<u8> = old.client().get("DUMP h");
    let calls = "HINCRBY K a 1; HINCRBYFLOAT K a 0.5; HEXPIRETIME K FIELDS 2 a b; HSETEX K EXAT 9000000005 FIELDS 1 c 3; \
        HGETEX K PERSIST FIELDS 1 c; HPEXPIREAT K 9000000000007 FIELDS 1 b; HPERSIST K FIELDS 1 a; FIELDTTL K a; FIELDTTL K x; \
        HPEXPIRETIME K FIELDS 3 a b c; HGETDEL K FIELDS 1 c; HLEN K; TYPE K; HDEL K b; HSCAN K 0 NOVALUES; HGETALL K";
    let replies = "[2, '2.5', [9000000000, -1], 1, ['3'], [1], [1], -1, -3, [-1, 9000000000007, -1], ['3'], 2, +hash, 1, ['0', ['a']], {'a': '2.5'}]";
    on_each(new_hosts(), |host| {
        let server = host.start();
        let replica = server.start_replica();
        let mut client = server.client().resp3();
        for key in ["h", "g"] {
            client.call(&[&b"RESTORE"[..], key.as_bytes(), b"0", &payload]);
        }
        client.ok("HSET native a 1 b 2; HEXPIREAT native 9000000000 FIELDS 1 a");
        client.expect_error("HASHTTL.V1.SET native a 1 -1", "field TTLs of its own");
        for key in ["h", "native"] {
            client.ok(&format!("MULTI; {}", calls.replace(" K", &format!(" {key}"))));
            client.expect("EXEC", replies);
        }
        let bare: Vec<_> =
            calls.split(';').map(|call| client.run(&call.replace(" K", " g"))).collect();
        assert_eq!(format!("[{}]", bare.join(", ")), replies);
        assert_eq!([client.number("hashttl_hashes"), client.number("hashttl_conversions")], [2, 0]);
        assert!(!client.run("COMMAND INFO hexpire").contains("module"));
        replica.catch_up(&server);
        assert_eq!(contents(&replica), contents(&server));
        crate::single::acl::user(&server, "~* +@all -hexpire")
            .expect_error("HEXPIRE h 9 FIELDS 1 a", "NOPERM");
        client.ok("HPEXPIRE h 10 FIELDS 1 a");
        client.eventually("EXISTS h", "0");
    });
}

#[test]
fn a_release_replicates_and_survives_an_interruption() {
    on_each(new_hosts(), |host| {
        let old = Host::named("redis-7.0").start();
        Workload::new(10, &old).run(1000);
        old.client()
            .load((0..3000).map(|n| format!("HSETEX many{n} PXAT {} FIELDS 1 f v", FAR + n)));
        settle(&old);
        let expected = contents(&old);
        let mut primary = host
            .config()
            .module("expire-cpu-percent 1")
            .with("appendonly yes")
            .with("appendfsync always")
            .start();
        primary.follow(&old);
        let mut client = primary.client();
        client.expect_error("HASHTTL.RELEASE", "primary only");
        client.ok("REPLICAOF NO ONE");
        client.in_background("BGREWRITEAOF");
        client.ok("HASHTTL.RELEASE");
        wait_until("the release has begun", || client.number("hashttl_released_hashes") > 0);
        primary.restart();

        let mut replica = host.start();
        replica.follow(&primary);
        let mut client = primary.client();
        assert!(client.number("hashttl_hashes") > 0, "the release was not interrupted");
        client.ok("HASHTTL.CONFIG SET expire-cpu-percent 100; HASHTTL.RELEASE");
        client.await_number("hashttl_release_in_progress", 0);
        replica.catch_up(&primary);
        replica.client().await_number("hashttl_hashes", 0);
        replica.client().ok("SAVE");
        restart_without_module(&mut replica);
        assert_eq!(contents(&primary), expected);
        assert_eq!(contents(&replica), expected);
    });
}

#[test]
fn an_old_host_releases_only_without_the_ttls() {
    on_each(Host::each(), |host| {
        let mut primary = host.start();
        let replica = primary.start_replica();
        Workload::new(11, &primary).run(1000);
        settle(&primary);
        let mut expected = state(&primary).0;
        for (_, deadline) in expected.values_mut().flat_map(|(_, fields)| fields.values_mut()) {
            *deadline = -1;
        }
        let mut client = primary.client();
        client.ok("HASHTTL.CONFIG SET active-expire no; HSETEX due PX 1 FIELDS 1 f v");
        outlast(1);
        client.expect_error("HASHTTL.RELEASE", "DROPTTL");
        client.ok("MULTI; HASHTTL.RELEASE DROPTTL; HSETEX late EX 9 FIELDS 1 f v");
        assert!(client.run("EXEC").contains("cannot be set while"));
        client.await_number("hashttl_release_in_progress", 0);
        replica.catch_up(&primary);
        for server in [&primary, &replica] {
            server.client().await_number("hashttl_hashes", 0);
            assert_eq!(contents(server), expected);
        }
        client.ok("HASHTTL.CONFIG SET active-expire yes");
        assert_expires(&primary);
        client.ok("SAVE");
        let digest = client.run("DEBUG DIGEST");
        restart_without_module(&mut primary);
        primary.client().expect("DEBUG DIGEST", &digest);
    });
}
