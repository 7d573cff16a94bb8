//! What HASHTTL.DOCTOR and the check say when a job does not fire.

use testkit::cluster::{node, start_alone};
use testkit::manual::check;
use testkit::{Clock, Host, Server, on_each, wait_until};

const HEALTHY: &str = "['No problems found.']";

/// The check shows it, and keeps its verdict.
#[track_caller]
fn expect_finding(server: &Server, text: &str) {
    // Valkey 9.1 takes a moment to notice a step of the clock.
    wait_until(text, || {
        server.client().get::<Vec<String>>("HASHTTL.DOCTOR").concat().contains(text)
    });
    let output = check(&format!("-p {}", server.port));
    let printed = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success() && printed.contains(text), "{printed}");
}

#[test]
fn a_backlog_is_named_until_it_has_gone() {
    on_each(Host::each(), |host| {
        let clock = Clock::default();
        let server = host.config().module("expire-cpu-percent 1").with_clock(&clock).start();
        let mut client = server.client();
        let deadline = clock.later();
        client.load((0..60_000).map(|n| format!("HSETEX h{n} PXAT {deadline} FIELDS 1 f v")));
        clock.step_to(deadline + 6000);
        expect_finding(&server, "Raise expire-cpu-percent");
        client.ok("HASHTTL.CONFIG SET expire-cpu-percent 25");
        client.eventually("DBSIZE", "0");
        assert!(!client.run("HASHTTL.DOCTOR").contains("has waited"));
    });
}

#[test]
fn a_timer_that_is_turned_off_or_paused_is_named_once_a_field_is_overdue() {
    on_each(Host::each(), |host| {
        let clock = Clock::default();
        let config = host.config().module("active-expire no expiry-streams job:=due");
        let server = config.with_clock(&clock).start();
        let mut client = server.client();
        let deadline = clock.later();
        client.ok(&format!("HSETEX job:1 PXAT {deadline} FIELDS 1 f v"));
        client.expect("HASHTTL.DOCTOR", HEALTHY);
        clock.step_to(deadline + 2000);
        expect_finding(&server, "The setting active-expire is no");

        // 6.0 can only pause every command.
        if host.version >= (6, 2) {
            client.ok("CLIENT PAUSE 60000 WRITE; HASHTTL.CONFIG SET active-expire yes");
            clock.step_to(deadline + 6000);
            expect_finding(&server, "End its pause");
            client.ok("CLIENT UNPAUSE");
        }
        client.ok("HASHTTL.CONFIG SET active-expire yes");
        client.eventually("XLEN due", "1");
        assert!(!client.run("HASHTTL.DOCTOR").contains("has waited"));
    });
}

#[test]
fn a_group_that_does_not_read_or_acknowledge_is_named() {
    on_each(Host::each_and_newer(), |host| {
        let clock = Clock::default();
        // Redis 8 has that module built in.
        let config = host.config().module("expiry-streams job:=due trusted-modules vectorset");
        let server = config.with_clock(&clock).start();
        let mut client = server.client();
        client.ok("SELECT 3; XGROUP CREATE due workers 0 MKSTREAM");
        client.ok("HSETEX job:1 PXAT 1 FIELDS 2 a v b v");
        client.expect("HASHTTL.DOCTOR", HEALTHY);
        clock.step_to(clock.now() + 10_000);
        expect_finding(
            &server,
            "\"workers\" of the stream \"due\" in database 3 has never read it",
        );

        client.ok("XREADGROUP GROUP workers w COUNT 1 STREAMS due >");
        client.expect("HASHTTL.DOCTOR", HEALTHY);
        clock.step_to(clock.now() + 60_000);
        expect_finding(&server, "has left an entry unread for 7");

        client.ok("XREADGROUP GROUP workers w STREAMS due >");
        client.expect("HASHTTL.DOCTOR", HEALTHY);
        clock.step_to(clock.now() + 3_600_000);
        expect_finding(&server, "has not acknowledged an entry");
        for (id, _) in client.entries("due") {
            client.ok(&format!("XACK due workers {id}"));
        }
        client.expect("HASHTTL.DOCTOR", HEALTHY);
    });
}

#[test]
fn in_a_cluster_a_stream_is_found_by_a_hash_that_has_timers_left() {
    on_each(Host::each(), |host| {
        let server = start_alone(node(&host).module("expiry-streams job:=due:{}"));
        let mut client = server.client();
        client.ok("XGROUP CREATE due:{7} workers 0 MKSTREAM; XADD due:{7} 1-1 key job:{7}");
        client.ok("HSETEX job:{7} EX 900 FIELDS 1 f v");
        expect_finding(&server, "\"due:{7}\" in database 0 has never read it");
    });
}

#[test]
fn a_healthy_and_busy_server_gets_no_finding_and_no_trace() {
    on_each(Host::each(), |host| {
        let server = host.config().module("expiry-streams job:=due,other:=missing").start();
        let mut client = server.client();
        // An old entry that every group has worked off stays in the stream.
        client.ok("XADD due 1-1 key old; XGROUP CREATE due workers $");
        for round in 0..30 {
            client
                .load((0..300).map(|n| format!("HSETEX job:{n} PX {} FIELDS 1 {round} v", n + 1)));
            client.expect("HASHTTL.DOCTOR", HEALTHY);
            client.ok("XREADGROUP GROUP workers w COUNT 200 STREAMS due >");
        }
        client.eventually("XLEN due", "9001");
        client.ok("WATCH due missing; HASHTTL.DOCTOR; MULTI; PING");
        client.expect("EXEC", "[+PONG]");
        assert!(!client.run("INFO everything").contains("errorstat_ERR"));
    });
}
