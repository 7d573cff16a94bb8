//! What released versions stored must load for good, and what this one stores must not drift.

use std::fs;
use tempfile::TempDir;
use testkit::{Host, ROOT, Server, on_each};

fn assert_holds_the_fixture(server: &Server) {
    let mut client = server.client();
    client.check(
        "DBSIZE -> 4
         HGETALL small -> ['timed', '1.5', 'plain', '2', 'cleared', '3']
         HPEXPIRETIME small FIELDS 5 timed plain cleared deleted due -> [9000000000001, -1, -1, -2, -2]
         PEXPIRETIME small -> 9100000000000
         HLEN large -> 200
         HMGET large f0 f199 -> ['v0', 'v199']
         HPEXPIRETIME large FIELDS 3 f0 f1 f198 -> [9000000000000, -1, 9000000000198]
         HSTRLEN long f -> 30000
         HGETALL native -> ['f', 'v']
         SELECT 3 -> +OK",
    );
    let odd: &[u8] = b"\0\r\n\xff";
    assert_eq!(client.call(&[b"HGET", odd, odd]), redis::Value::BulkString(odd.into()));
    assert_eq!(
        client.call(&[b"HPEXPIRETIME", odd, b"FIELDS", b"1", odd]),
        redis::Value::Array(vec![redis::Value::Int((1 << 46) - 1)])
    );
    assert_eq!(client.number("hashttl_hashes"), 4);
}

#[test]
fn the_fixtures_of_version_1_load() {
    on_each(Host::each_and_newer(), |host| {
        for fixture in ["v1.rdb", "v1-log.aof", "v1-rewritten.aof"] {
            assert_holds_the_fixture(&start_with(&host, fixture));
        }
    });
}

fn start_with(host: &Host, fixture: &str) -> Server {
    let dir = TempDir::new().unwrap();
    let is_aof = fixture.ends_with(".aof");
    let file = dir.path().join(if is_aof { "appendonly.aof" } else { "dump.rdb" });
    fs::copy(format!("{ROOT}/tests/fixtures/{fixture}"), file).unwrap();
    host.config().with(if is_aof { "appendonly yes" } else { "appendonly no" }).start_in(dir)
}

/// Version 0.3 wrote this log.
#[test]
fn the_fixture_with_deliveries_loads() {
    on_each(Host::each_and_newer(), |host| {
        let server = start_with(&host, "v2-expire-log.aof");
        let mut client = server.client();
        assert_eq!(client.delivered("due"), ["job:h a 1", "job:h b 2"]);
        client.expect("HASHTTL.NEXT job:h", "[['pending', 9000000000000]]");
    });
}

#[test]
fn the_fixture_with_a_run_loads() {
    on_each(Host::each_and_newer(), |host| {
        let server = start_with(&host, "v4-expire-log.aof");
        let mut client = server.client();
        assert_eq!(client.delivered("due"), ["job:h a 1", "job:g b 2", "job:h c 3"]);
        client.check("HASHTTL.NEXT job:h -> [['pending', 9000000000000]]\n EXISTS job:g -> 0");
    });
}

#[test]
fn the_fixtures_with_rules_load() {
    let payload = fs::read(format!("{ROOT}/tests/fixtures/v2-rule.dump")).unwrap();
    on_each(Host::each_and_newer(), |host| {
        for fixture in
            ["v2-rule.rdb", "v2-rule-log.aof", "v2-rule-rewritten.aof", "v2-own-rule-log.aof"]
        {
            let server = start_with(&host, fixture);
            let mut client = server.client();
            client.expect("HEXPIRE job:h 0 FIELDS 1 pending", "[2]");
            assert_eq!(client.delivered("due"), ["job:h a 1", "job:h b 2", "job:h pending v"]);
            // Both this and `gone:h` come from under a rule that the server lacks.
            client.call(&[&b"RESTORE"[..], b"gone:again", b"0", &payload]).extract_error().unwrap();
            client.ok("HPEXPIRE gone:h 1 FIELDS 1 f; HPEXPIRE gone:again 1 FIELDS 1 f");
            client.await_number("hashttl_stream_entries_held", 2);
        }
    });
}

/// `got:h` was restored without its rule, which was then set and taken away again.
#[test]
fn the_fixture_with_a_rule_for_each_hash_ends_the_wait_for_one() {
    on_each(Host::each_and_newer(), |host| {
        let server = start_with(&host, "v2-own-rule-log.aof");
        let mut client = server.client();
        client.check(
            "HASHTTL.CONFIG GET expiry-streams -> ['expiry-streams', 'job:=due']
             HEXPIRE got:h 0 FIELDS 1 f -> [2]
             EXISTS got:h y -> 0",
        );
    });
}

#[test]
fn a_dump_under_a_rule_begins_with_that_rule() {
    on_each(Host::each(), |host| {
        let server = host.config().module("expiry-streams h=s").start();
        let mut client = server.client();
        client.ok(
            "HSETEX h PXAT 9000000000001 FIELDS 1 f vv; HSETEX g PXAT 9000000000001 FIELDS 1 f vv",
        );
        let [ruled, other] = ["h", "g"].map(|key| {
            let payload: Vec<u8> = client.get(&format!("DUMP {key}"));
            payload[10..payload.len() - 10].to_vec()
        });
        assert_eq!(ruled, [b"\x02\x00\x02\x02\x05\x03h=s", &other[..]].concat());
        assert!(other.starts_with(b"\x02\x01\x05\x0b"));
    });
}

#[test]
fn a_dump_is_in_the_documented_encoding() {
    on_each(Host::each(), |host| {
        let server = host.start();
        let mut client = server.client();
        client.ok("HSETEX h PXAT 9000000000001 FIELDS 1 f vv");
        let payload: Vec<u8> = client.get("DUMP h");
        assert_eq!(
            payload[10..payload.len() - 10],
            *b"\x02\x01\x05\x0b\x01\x02fvv\x01\x90\xcd\x79\x2f\x08\0"
        );
    });
}

#[test]
fn the_stream_holds_effects_and_only_those() {
    let server =
        Host::named("redis-6.2").config().with("appendonly yes").with("appendfsync always").start();
    server.client().ok(
        "HSETEX h FIELDS 2 a 1 x 1; HGETDEL h FIELDS 2 x nope; HEXPIREAT h 9000000000 FIELDS 2 nope a; HEXPIREAT h 9000000001 LT FIELDS 1 a; \
         HINCRBYFLOAT h a 0.5; HSET h b 2; HSETNX h b 3; HPERSIST h FIELDS 2 a b; HEXPIRE h 0 FIELDS 1 b; HGETALL h; HDEL h nope",
    );
    let log = fs::read_to_string(server.path("appendonly.aof")).unwrap();
    let commands = log
        .split('*')
        .map(|command| command.lines().skip(2).step_by(2).collect::<Vec<_>>().join(" "));
    let commands: Vec<_> = commands
        .filter(|command| !["", "MULTI", "EXEC", "SELECT 0"].contains(&command.as_str()))
        .collect();
    let expected = [
        "HSET h a 1 x 1",
        "HDEL h x",
        "hashttl.v1.deadline h 9000000000000 a",
        "hashttl.v1.set h a 1.5 9000000000000",
        "hashttl.hset h b 2",
        "hashttl.v1.deadline h -1 a",
        "hashttl.v1.del h b",
    ];
    assert_eq!(commands, expected);
}
