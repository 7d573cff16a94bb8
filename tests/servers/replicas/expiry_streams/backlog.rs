//! A backlog arrives in the order of its deadlines, and holds nobody up.

use super::{assert_copies_agree, start};
use fastrand::Rng;
use testkit::cluster::{node, start_alone};
use testkit::{Client, Clock, Host, on_each, outlast, wait_until};

#[track_caller]
fn assert_in_order(client: &mut Client, count: usize) {
    client.eventually("XLEN due", &count.to_string());
    let entries = client.entries("due");
    assert!(entries.iter().map(|(_, values)| values[3].parse::<i64>().unwrap()).is_sorted());
}

/// Hashes of every size, some with a refreshed TTL, which leaves them listed too early.
/// The deadlines lie in the 201 ms from `begin` on.
fn set_random_timers(client: &mut Client, begin: i64) -> usize {
    let mut rng = Rng::with_seed(21);
    let mut calls = Vec::new();
    for hash in 0..150 {
        for field in 0..[1, 2, 30, 3, 400][hash % 5] {
            let time = begin + rng.i64(0..200);
            calls.push(format!("HSETEX job:{hash} PXAT {time} FIELDS 1 {field} v"));
        }
    }
    let count = calls.len();
    calls.extend((0..50).map(|hash| format!("HPEXPIREAT job:{hash} {} FIELDS 1 0", begin + 201)));
    client.load(calls);
    count
}

#[test]
fn after_downtime_the_entries_come_in_the_order_of_their_deadlines() {
    on_each(Host::each(), |host| {
        let clock = Clock::default();
        let (mut primary, replica) = start(host.config().with_clock(&clock), "active-expire no");
        let begin = clock.later();
        let count = set_random_timers(&mut primary.client(), begin);
        primary.shut_down();
        clock.step_to(begin + 202);
        primary.config = primary.config.clone().module(super::RULES);
        primary.start();
        assert_in_order(&mut primary.client(), count);
        assert_copies_agree(&mut primary, &replica);
    });
}

#[test]
fn fields_that_were_held_back_keep_their_order() {
    on_each(Host::each(), |host| {
        let clock = Clock::default();
        let (primary, _replica) = start(host.config().with_clock(&clock), "");
        let mut client = primary.client();
        client.ok("SET due text");
        let begin = clock.later();
        let count = set_random_timers(&mut client, begin);
        // The timer wakes in time to see the fields fall due one after the other.
        clock.step_to(begin - 1000);
        client.await_number("hashttl_stream_entries_held", count as i64);
        client.ok("MULTI; DEL due; HSETEX job:newest PX 1 FIELDS 1 f v; EXEC");
        assert_in_order(&mut client, count + 1);
        client.assert_sound();
    });
}

#[test]
fn a_write_delivers_what_it_names_and_leaves_the_backlog_to_the_timer() {
    on_each(Host::each_and_newer(), |host| {
        let (mut primary, replica) = start(host.config(), "active-expire no");
        let mut client = primary.client();
        let pairs: String = (0..700).map(|n| format!(" {n} v")).collect();
        client.ok(&format!("HSETEX job:h PX 20 FIELDS 700{pairs}; EXPIRE job:h 900"));
        outlast(20);
        client.check(
            "HSETEX job:h XX FIELDS 1 new v -> 0
             HSETEX job:h NX FIELDS 2 new v 7 again -> 1
             TTL job:h -> -1
             HLEN job:h -> 2
             XLEN due -> 1
             HDEL job:h new 7 -> 2
             XLEN due -> 1
             HASHTTL.CONFIG SET active-expire yes -> +OK",
        );
        client.eventually("EXISTS job:h", "0");
        client.expect("XLEN due", "700");
        assert_copies_agree(&mut primary, &replica);
    });
}

#[test]
fn a_stream_without_ids_keeps_no_other_key_from_expiring() {
    on_each(Host::each(), |host| {
        let server =
            host.config().module(&format!("{} expire-cpu-percent 5", super::RULES)).start();
        let mut client = server.client();
        client.ok(&format!("XADD due {0}-{0} a b", u64::MAX));
        let pairs: String = (0..100).map(|n| format!(" {n} v")).collect();
        client.load((0..1000).map(|n| format!("HSETEX job:{n} PX 1 FIELDS 100{pairs}")));
        client.await_number("hashttl_stream_entries_held", 100_000);
        for _ in 0..3 {
            client.ok("HSETEX other PX 110 FIELDS 1 f v");
            client.eventually("EXISTS other", "0");
            assert_eq!(client.number("hashttl_expiry_lag_ms"), 0);
            assert_eq!(client.number("hashttl_stream_entries_held"), 100_000);
        }
        client.ok("DEL due; HASHTTL.CONFIG SET expire-cpu-percent 100");
        client.eventually("XLEN due", "100000");
    });
}

#[test]
fn thousands_of_streams_wait_for_the_cluster_and_then_get_their_entries() {
    const KEYS: i64 = 5000;
    on_each(Host::each(), |host| {
        let server = start_alone(node(&host).module("expiry-streams job:=due:{} active-expire no"));
        let mut client = server.client();
        client.load((0..KEYS).map(|n| format!("HSETEX job:{n} PX 100 FIELDS 1 f v")));
        client.ok("CLUSTER DELSLOTS 0");
        wait_until("the cluster is down", || client.run("CLUSTER INFO").contains("state:fail"));
        client.ok("HASHTTL.CONFIG SET active-expire yes");
        client.await_number("hashttl_stream_entries_held", KEYS);
        client.ok("CLUSTER ADDSLOTS 0");
        client.await_number("hashttl_stream_entries_added", KEYS);
        client.await_number("hashttl_stream_entries_held", 0);
    });
}

#[test]
fn long_values_go_one_at_a_time_and_no_command_delivers_them_all() {
    on_each(Host::each(), |host| {
        let (mut primary, replica) = start(host.config(), "active-expire no");
        let mut client = primary.client();
        let value = "x".repeat(200_000);
        client.load((0..40).map(|n| format!("HSETEX job:h EX 900 FIELDS 1 {n} {value}")));
        let fields: String = (0..40).map(|n| format!(" {n}")).collect();
        client.ok(&format!("HPEXPIRE job:h 1 FIELDS 40{fields}"));
        outlast(1);
        client.check("HDEL job:h 7 -> 0\n XLEN due -> 1");

        client.ok("HASHTTL.CONFIG SET active-expire yes");
        client.eventually("XLEN due", "40");
        let log = String::from_utf8(primary.aof()).unwrap();
        assert_eq!(log.matches("hashttl.v2.expire").count(), 40);
        assert_copies_agree(&mut primary, &replica);
    });
}
