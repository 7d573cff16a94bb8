//! On a host with field TTLs of its own, only the keys under a rule are TTL hashes.

use super::{assert_copies_agree, start};
use testkit::{Clock, Host, Server, on_each, outlast, wait_until};

#[test]
fn a_native_hash_keeps_its_ttls_when_a_rule_claims_it() {
    on_each(Host::newer(), |host| {
        let (mut primary, replica) = start(host.config(), "");
        let mut client = primary.client();
        client.ok("DEBUG SET-ACTIVE-EXPIRE 0; HSETEX other EX 900 FIELDS 1 f v; HSETEX job:h EX 900 FIELDS 1 f v");
        assert!(!client.is_ttl_hash("other") && client.is_ttl_hash("job:h"));

        for (key, filler) in [("late:small", 1), ("late:large", 2000)] {
            client.load((0..filler).map(|n| format!("HSET {key} {n} v")));
            client.ok(&format!(
                "HSETEX {key} PXAT 9000000000000 FIELDS 1 far v; HSETEX {key} PX 1 FIELDS 1 gone v"
            ));
            client.ok(&format!("EXPIREAT {key} 9000000001"));
        }
        client.ok(
            "HSETEX late:gone PX 1 FIELDS 1 f v; HSETEX late:ahead PXAT 9000000000000 FIELDS 1 f v",
        );
        outlast(1);
        client.ok("HASHTTL.CONFIG SET expiry-streams late:=due; HASHTTL.CONVERT late:ahead");
        client.expect("HEXPIRE late:gone 9 FIELDS 1 f", "[-2]");
        for key in ["late:small", "late:large"] {
            client.check(&format!(
                "HPEXPIRE {key} 1 NX FIELDS 3 0 far gone -> [1, 0, -2]
                 HPEXPIRETIME {key} FIELDS 1 far -> [9000000000000]
                 EXPIRETIME {key} -> 9000000001"
            ));
        }
        client.eventually("XLEN due", "2");
        client.check("HPEXPIRETIME late:ahead FIELDS 1 f -> [9000000000000]\n DEL other -> 1");

        assert!(client.run("HASHTTL.RELEASE").contains("stay TTL hashes"));
        client.await_number("hashttl_release_in_progress", 0);
        assert!(client.is_ttl_hash("late:ahead") && !client.is_ttl_hash("job:h"));
        // With its old rule, the restart would claim `job:h` again.
        primary.config = primary.config.clone().module("expiry-streams late:=due");
        assert_copies_agree(&mut primary, &replica);
    });
}

#[test]
fn a_bad_call_converts_nothing_and_a_good_one_is_timed() {
    on_each(Host::newer(), |host| {
        let (primary, _replica) = start(host.config(), "");
        let mut client = primary.client();
        client.ok("HSET job:1 a 1; SET job:text v");
        for call in ["HEXPIRE job:1 soon FIELDS 1 a", "HGETEX job:1 EX 9 FIELDS 2 a"] {
            client.expect_error(call, "ERR");
            assert!(!client.is_ttl_hash("job:1"), "{call}");
        }
        client.expect_error("HEXPIRE job:text soon FIELDS 1 a", "WRONGTYPE");
        client.expect("HEXPIRE job:1 900 FIELDS 1 a", "[1]");
        assert!(client.number("hashttl_slowest_conversion_us") > 0);
    });
}

#[test]
fn a_hash_with_ttls_gets_its_entries_however_it_comes_under_a_rule() {
    on_each(Host::each_and_newer(), |host| {
        let clock = Clock::default();
        let (mut primary, replica) = start(host.config().with_clock(&clock), "");
        let mut client = primary.client();
        let mut ways = vec![
            "RENAME tmp job:1",
            "RENAMENX tmp job:1",
            "MULTI; RENAME tmp job:1; EXEC",
            "EVAL \"redis.call('RENAME', 'tmp', 'job:1')\" 0",
        ];
        if host.version >= (6, 2) {
            ways.extend(["COPY tmp job:1", "CLIENT PAUSE 20 WRITE; RENAME tmp job:1"]);
            ways.push("COPY tmp job:1 DB 2; SELECT 2; MOVE job:1 0; SELECT 0");
        }
        for calls in &ways {
            let deadline = clock.later();
            client.ok(&format!("DEL tmp; HSETEX tmp PXAT {deadline} FIELDS 1 f v; {calls}"));
            wait_until("the hash is converted", || client.is_ttl_hash("job:1"));
            clock.step_to(deadline);
            client.eventually("EXISTS job:1", "0");
            assert_eq!(super::take(&mut client), ["job:1 f v"], "{calls}");
        }
        let deadline = clock.later();
        client.ok(&format!("HSETEX tmp PXAT {deadline} FIELDS 1 f v"));
        let payload: Vec<u8> = client.get("DUMP tmp");
        client.call(&[&b"RESTORE"[..], b"job:1", b"0", &payload]);
        clock.step_to(deadline);
        client.eventually("XLEN due", "1");

        client.ok("HSET untimed f v; RENAME untimed job:untimed; DEL tmp");
        assert!(!client.is_ttl_hash("job:untimed"));
        assert_copies_agree(&mut primary, &replica);
    });
}

#[test]
fn native_ttls_from_before_the_rule_get_their_entries() {
    on_each(Host::newer(), |host| {
        let mut server = host.config().with("save 900 1").start();
        let mut client = server.client();
        client.ok("SELECT 2");
        client.load(
            (0..900).map(|n| format!("HSETEX {}{n} EX 900 FIELDS 1 f v", ["a", "b", "c"][n % 3])),
        );
        client.ok("HASHTTL.CONFIG SET expiry-streams a=due");
        client.await_number("hashttl_hashes", 300);

        server.shut_down();
        server.config = server.config.clone().module("expiry-streams b=due");
        server.start();
        let mut client = server.client();
        client.await_number("hashttl_hashes", 600);
        client.check("SELECT 2 -> +OK\n HEXPIRE b1 0 FIELDS 1 f -> [2]\n XLEN due -> 1");
    });
}

#[test]
fn native_ttls_from_before_module_load_get_their_entries() {
    on_each(Host::newer(), |host| {
        let clock = Clock::default();
        let server = host.config().without_module().with_clock(&clock).start();
        let mut client = server.client();
        let deadline = clock.later();
        client.ok(&format!("HSETEX job:h PXAT {deadline} FIELDS 1 f v"));
        client.ok(&format!("MODULE LOAD {} expiry-streams job:=due", Server::library().display()));
        wait_until("the hash is converted", || client.is_ttl_hash("job:h"));
        clock.step_to(deadline);
        client.eventually("EXISTS job:h", "0");
        assert_eq!(client.delivered("due"), ["job:h f v"]);
    });
}

#[test]
fn a_large_hash_without_ttls_is_not_copied_and_one_with_a_single_ttl_is_found() {
    on_each(Host::newer(), |host| {
        let server = host.config().module("expiry-streams job:=due").start();
        let mut client = server.client();
        let value = "x".repeat(1000);
        for key in ["plain", "timed", "late:plain", "late:timed"] {
            client.load((0..20_000).map(|n| format!("HSET {key} {n} {value}")));
        }
        let peak_before = server.peak_memory();
        client
            .ok("RENAME plain job:plain; HEXPIRE timed 900 FIELDS 1 7; RENAME job:plain job:again");
        client.ok("HASHTTL.CONFIG SET expiry-streams job:=due,late:plain=due");
        wait_until("the scan has ended", || {
            let runs = client.number("hashttl_timer_runs");
            outlast(50);
            client.number("hashttl_timer_runs") == runs
        });
        // A copy would take 20 MB.
        assert!(server.peak_memory() - peak_before < 8 << 20);

        client.ok("RENAME timed job:timed; HEXPIRE late:timed 900 FIELDS 1 7");
        assert!(client.is_ttl_hash("job:timed"));
        client.ok("HASHTTL.CONFIG SET expiry-streams job:=due,late:=due");
        client.await_number("hashttl_hashes", 2);
        assert!(!client.is_ttl_hash("job:again") && !client.is_ttl_hash("late:plain"));
    });
}

#[test]
fn native_ttls_that_arrive_in_import_mode_get_their_entries() {
    let clock = Clock::default();
    let server = Host::named("valkey-9.1")
        .config()
        .module("expiry-streams job:=due")
        .with_clock(&clock)
        .start();
    let mut client = server.client();
    client.ok("CONFIG SET import-mode yes; CLIENT IMPORT-SOURCE ON");
    let deadline = clock.later();
    client.ok(&format!("HSETEX whole PXAT {deadline} FIELDS 1 f v"));
    let payload: Vec<u8> = client.get("DUMP whole");
    client.call(&[&b"RESTORE"[..], b"job:whole", b"0", &payload]).extract_error().unwrap();
    client.ok("HSETEX partly PX 1 FIELDS 1 due v; HSETEX partly EX 900 FIELDS 1 later v");
    clock.step_to(deadline + 1000);
    // This host reads the wall clock only now and then.
    wait_until("the server has seen the step", || {
        client.get::<(i64, i64)>("TIME").0 > deadline / 1000
    });
    client.ok("RENAME partly job:partly");
    client.expect("HGET job:partly due", "'v'");

    client.ok("CONFIG SET import-mode no");
    client.eventually("XLEN due", "1");
    assert_eq!(client.delivered("due"), ["job:whole f v"]);
    wait_until("the other hash is converted", || client.is_ttl_hash("job:partly"));
}
