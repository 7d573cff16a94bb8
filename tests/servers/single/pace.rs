//! Expiry keeps pace with the writers. These tests count the timer's work, and do not time it.

use testkit::{Client, Clock, Host, Server, on_each, outlast, wait_until};

/// At this share, the timer's slices alone get little done.
const SETTINGS: &str = "expire-cpu-percent 1 active-expire no expiry-streams job:=due";
const BACKLOG: usize = 60_000;
const WRITES: usize = 10_000;

/// A server with many hashes of one due field, whose timer is off.
fn start_with_backlog(host: &Host, prefix: &str) -> Server {
    let server = host.config().module(SETTINGS).start();
    server.client().load((0..BACKLOG).map(|n| format!("HSETEX {prefix}{n} PX 50 FIELDS 1 f v")));
    outlast(50);
    server
}

/// Runs the calls in one turn of the event loop, with the timer on for that turn alone. Returns how many
/// fields the timer has deleted for them.
fn deleted_for(client: &mut Client, calls: impl IntoIterator<Item = String>) -> usize {
    let before = client.number("hashttl_expired_fields");
    client.ok("MULTI; HASHTTL.CONFIG SET active-expire yes");
    client.load(calls);
    client.ok("EXEC");
    wait_until("the timer has had a turn", || client.number("hashttl_expired_fields") > before);
    client.ok("HASHTTL.CONFIG SET active-expire no");
    (client.number("hashttl_expired_fields") - before) as usize
}

#[test]
fn the_timers_next_turn_deletes_a_field_for_each_ttl_that_was_set_or_changed() {
    on_each(Host::each(), |host| {
        for prefix in ["tiny:", "job:"] {
            let server = start_with_backlog(&host, prefix);
            let mut client = server.client();
            for call in [
                "HSETEX new EX 900 FIELDS 1 N v",
                "HEXPIRE new 800 FIELDS 1 N",
                "HEXPIRE new 1000 FIELDS 1 N",
            ] {
                let calls = (0..WRITES).map(|n| call.replace('N', &n.to_string()));
                let deleted = deleted_for(&mut client, calls);
                assert!((WRITES..2 * WRITES).contains(&deleted), "{call}: {deleted}");
            }
        }
    });
}

#[test]
fn a_hash_that_goes_whole_counts_as_all_its_fields() {
    on_each(Host::each(), |host| {
        let server = host.config().module(SETTINGS).start();
        let mut client = server.client();
        let pairs: String = (0..10).map(|n| format!(" {n} v")).collect();
        client.load((0..BACKLOG).map(|n| format!("HSETEX whole:{n} PX 50 FIELDS 10{pairs}")));
        outlast(50);
        let calls = (0..5 * WRITES).map(|n| format!("HSETEX new EX 900 FIELDS 1 {n} v"));
        let deleted = deleted_for(&mut client, calls);
        assert!((5 * WRITES..10 * WRITES).contains(&deleted), "{deleted}");
    });
}

#[test]
fn no_debt_comes_of_a_load_a_conversion_or_the_ttls_that_were_set_before_any_was_due() {
    on_each(Host::each(), |host| {
        let server = start_with_backlog(&host, "tiny:");
        let mut client = server.client();
        client.load((0..BACKLOG).map(|n| format!("HSET plain {n} v")));
        let calls = ["DEBUG RELOAD", "HEXPIRE plain 900 FIELDS 1 0"].map(String::from);
        let deleted = deleted_for(&mut client, calls);
        assert!(deleted < WRITES, "{deleted}");

        client.ok("FLUSHALL; CONFIG RESETSTAT; HASHTTL.CONFIG SET active-expire yes");
        // A transaction has one clock reading, so none of these is due while it runs.
        client.ok("MULTI");
        client.load((0..BACKLOG).map(|n| format!("HSETEX tiny:{n} PX 1 FIELDS 1 f v")));
        client.ok("EXEC");
        wait_until("the timer has had a turn", || client.number("hashttl_expired_fields") > 0);
        let deleted = client.number("hashttl_expired_fields") as usize;
        assert!(deleted < WRITES, "{deleted}");
    });
}

#[test]
fn a_backlog_takes_few_turns_if_the_clients_make_them_long() {
    on_each(Host::each(), |host| {
        let server = start_with_backlog(&host, "tiny:");
        let mut client = server.client();
        client.ok("HASHTTL.CONFIG SET expire-cpu-percent 100");
        let runs_before = client.number("hashttl_timer_runs");
        // The next call is always there already, so that every turn is a long one.
        let sleep = "DEBUG SLEEP 0.05";
        client.send_all(&["HASHTTL.CONFIG SET active-expire yes", sleep]);
        let mut left = BACKLOG;
        client.receive();
        while left > 0 {
            client.send_all(&["DBSIZE", sleep]);
            client.receive();
            left = redis::from_redis_value(client.receive()).unwrap();
        }
        client.receive();
        // Slices of a millisecond would take a hundred turns or so.
        let runs = client.number("hashttl_timer_runs") - runs_before;
        let most_runs = if testkit::under_valgrind() { 300 } else { 15 };
        assert!(runs < most_runs, "{runs}");
    });
}

#[test]
fn a_quiet_spell_does_not_lengthen_the_next_slice() {
    on_each(Host::each(), |host| {
        let clock = Clock::default();
        let server = host.config().module("expiry-streams job:=due").with_clock(&clock).start();
        let mut client = server.client();
        let first = clock.later();
        let second = first + 300_000;
        client.load((0..BACKLOG).map(|n| format!("HSETEX tiny:{n} PXAT {second} FIELDS 1 f v")));
        // Moving this value outlasts a slice, which so seems to have left work undone.
        client.ok(&format!("HSETEX job:a PXAT {first} FIELDS 1 long {}", "x".repeat(8 << 20)));
        client.ok(&format!("HSETEX job:b PXAT {} FIELDS 1 last v", second + 1));
        clock.step_to(first);
        client.eventually("XLEN due", "1");

        // The server then hears nothing until the backlog has gone.
        let runs_before = client.number("hashttl_timer_runs");
        client.send("XREAD BLOCK 0 STREAMS due $");
        server.client().await_number("blocked_clients", 1);
        clock.step_to(second + 1);
        client.receive();
        let runs = client.number("hashttl_timer_runs") - runs_before;
        assert!(runs > 10, "{runs}");
    });
}

#[test]
fn a_long_value_is_paid_for_once_and_only_if_it_goes_to_a_stream() {
    const MEGABYTE_IN_FIELDS: usize = 2048;
    let long = "x".repeat(1 << 20);
    on_each(Host::each(), |host| {
        let server = start_with_backlog(&host, "tiny:");
        let mut client = server.client();
        for key in ["plain", "job:long"] {
            client.ok(&format!("HSETEX {key} EX 9000 FIELDS 1 f {long}"));
            let mut calls = Vec::new();
            for n in 0..100 {
                calls.push(format!("HEXPIRE {key} {} FIELDS 1 f", 8000 - n));
                calls.push(format!("HPERSIST {key} FIELDS 1 f"));
                calls.push(format!("HEXPIRE {key} {} FIELDS 1 f", 8000 + n));
            }
            calls.extend(vec![format!("HSETEX {key} EX 9000 FIELDS 1 f {long}"); 10]);
            let deleted = deleted_for(&mut client, calls);
            assert!(deleted < WRITES, "{key}: {deleted}");
        }
        let calls = (0..10).map(|n| format!("HSETEX job:long EX 9000 FIELDS 1 {n} {long}"));
        let deleted = deleted_for(&mut client, calls);
        assert!(deleted >= 10 * MEGABYTE_IN_FIELDS, "{deleted}");
    });
}
