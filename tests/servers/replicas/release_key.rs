//! HASHTTL.RELEASEKEY makes one hash plain, on every copy.

use crate::single::acl::user;
use testkit::cluster::{node, start_alone};
use testkit::{Host, on_each, outlast};

#[test]
fn a_hash_whose_lock_has_expired_no_longer_needs_the_module() {
    on_each(Host::each(), |host| {
        let mut server = host.config().module("active-expire no").with("save 900 1").start();
        let mut client = server.client();
        client.ok("HSET results a 1; HSETEX results PX 1 FIELDS 1 lock x; EXPIRE results 900");
        outlast(2);
        client.check("HASHTTL.RELEASEKEY results -> 1\n HASHTTL.RELEASEKEY results -> 0");
        client.assert_sound();

        server.shut_down();
        server.config = server.config.clone().without_module();
        server.start();
        let mut client = server.client();
        client.expect("HGETALL results", "['a', '1']");
        assert!((1..=900).contains(&client.get::<i64>("TTL results")));
    });
}

#[test]
fn ttls_go_only_when_asked_and_the_copies_follow_by_native_commands() {
    on_each(Host::each(), |host| {
        let mut primary = host.config().with_aof().start();
        let replica = primary.start_replica();
        let mut client = primary.client();
        for call in [
            "HASHTTL.RELEASEKEY h dropttl",
            "MULTI; HASHTTL.RELEASEKEY h DROPTTL; HSET h g 2; EXEC",
            "EVAL \"return redis.call('HASHTTL.RELEASEKEY', 'h', 'DROPTTL')\" 1 h",
        ] {
            client.ok("HSETEX h EX 900 FIELDS 2 f 1 g 2; PEXPIREAT h 9000000000000");
            client.expect_error("HASHTTL.RELEASEKEY h", "add DROPTTL");
            client.expect_error("HASHTTL.RELEASEKEY h NOW", "syntax");
            assert!(client.is_ttl_hash("h"));

            let aof_before = primary.aof().len();
            client.ok(call);
            client.check("HGETALL h -> ['f', '1', 'g', '2']\n PEXPIRETIME h -> 9000000000000");
            assert!(!String::from_utf8_lossy(&primary.aof()[aof_before..]).contains("hashttl"));
            replica.catch_up(&primary);
            assert!(!client.is_ttl_hash("h") && !replica.client().is_ttl_hash("h"));
        }
        primary.assert_replica_and_aof_agree(&replica);
    });
}

#[test]
fn a_newer_host_keeps_the_deadlines() {
    on_each(Host::newer(), |host| {
        let mut primary = host.config().with_aof().start();
        let replica = primary.start_replica();
        let mut client = primary.client();
        client.ok("HASHTTL.V1.SET h f 1 9000000000000 g 2 -1");
        assert!(client.is_ttl_hash("h"));
        user(&primary, "+@all ~* -hpexpireat").expect_error("HASHTTL.RELEASEKEY h", "NOPERM");
        client.expect("HASHTTL.RELEASEKEY h", "1");
        replica.catch_up(&primary);
        primary.restart();
        for server in [&primary, &replica] {
            assert!(!server.client().is_ttl_hash("h"));
            server.client().expect("HPEXPIRETIME h FIELDS 2 f g", "[9000000000000, -1]");
        }
    });
}

#[test]
fn no_timer_under_a_stream_rule_is_dropped() {
    on_each(Host::each_and_newer(), |host| {
        let server = host.config().module("expiry-streams job:=due active-expire no").start();
        let mut client = server.client();
        client.ok("HSETEX job:h EX 900 FIELDS 1 kept v; HSETEX job:h PX 1 FIELDS 1 due v");
        let payload: Vec<u8> = client.get("DUMP job:h");
        let without_rule = host.start();
        let mut other = without_rule.client();
        other.call(&[&b"RESTORE"[..], b"job:h", b"0", &payload]).extract_error().unwrap();
        other.expect_error("HASHTTL.RELEASEKEY job:h DROPTTL", "has timers");

        client.ok("HPERSIST job:h FIELDS 1 kept");
        outlast(2);
        client.expect_error("HASHTTL.RELEASEKEY job:h DROPTTL", "has timers");
        client.ok("HASHTTL.CONFIG SET active-expire yes");
        client.eventually("XLEN due", "1");
        client.check("HASHTTL.RELEASEKEY job:h -> 1\n HGETALL job:h -> ['kept', 'v']");
    });
}

#[test]
fn it_needs_the_rights_of_what_it_does() {
    on_each(Host::each(), |host| {
        let server = host.start();
        server.client().ok("HSETEX h EX 900 FIELDS 1 f v");
        for rules in ["~* -hset", "~* -hdel", "~* -hpersist", "~other"] {
            let mut client = user(&server, &format!("+@all {rules}"));
            client.expect_error("HASHTTL.RELEASEKEY h DROPTTL", "NOPERM");
        }
        let mut client = user(&server, "~h +auth +hset +hdel +hpersist +hashttl.releasekey");
        client.expect("HASHTTL.RELEASEKEY h DROPTTL", "1");
    });
}

#[test]
fn other_keys_replicas_and_other_modules_are_refused() {
    on_each(Host::each(), |host| {
        let primary = host.config().with("replica-read-only no").with_neighbour().start();
        let replica = primary.start_replica();
        let mut client = primary.client();
        client.ok("HSETEX h EX 900 FIELDS 1 f v; SET text v");
        client.expect("HASHTTL.RELEASEKEY missing", "0");
        client.expect_error("HASHTTL.RELEASEKEY text", "WRONGTYPE");
        client.expect_error("neighbour.effects HASHTTL.RELEASEKEY h DROPTTL", "another module");
        replica.catch_up(&primary);
        replica.client().expect_error("HASHTTL.RELEASEKEY h DROPTTL", "primary only");
        assert!(client.is_ttl_hash("h") && replica.client().is_ttl_hash("h"));
    });
}

#[test]
fn it_works_in_a_cluster() {
    on_each(Host::each_and_newer(), |host| {
        let server = start_alone(node(&host));
        let mut client = server.client();
        client.ok("HASHTTL.V1.SET h f v 9000000000000");
        client.expect("COMMAND GETKEYS HASHTTL.RELEASEKEY h DROPTTL", "['h']");
        if host.has_field_ttls() {
            client
                .check("HASHTTL.RELEASEKEY h -> 1\n HPEXPIRETIME h FIELDS 1 f -> [9000000000000]");
        } else {
            client.check("HASHTTL.RELEASEKEY h DROPTTL -> 1\n HTTL h FIELDS 1 f -> [-1]");
        }
        assert!(!client.is_ttl_hash("h"));
    });
}
