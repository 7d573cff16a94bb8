//! The wall clock steps back while the module's timers are at work. These tests count the timers' runs.

use std::time::Instant;
use testkit::{Client, Clock, Host, on_each, outlast, wait_until};

const HOUR: i64 = 3_600_000;

/// Steps back again and again, so that some steps fall into a run of a timer. In between, the timers
/// must go on, and at most once in a millisecond.
fn step_back_repeatedly(clock: &Clock, client: &mut Client, is_at_work: fn(&mut Client) -> bool) {
    let start = Instant::now();
    let runs_before = client.number("hashttl_timer_runs");
    for _ in 0..30 {
        outlast(3);
        clock.step_to(clock.now() - 2500);
        let runs = client.number("hashttl_timer_runs");
        wait_until("the timers go on", || {
            client.number("hashttl_timer_runs") > runs || !is_at_work(client)
        });
    }
    let runs = client.number("hashttl_timer_runs") - runs_before;
    assert!(runs < 100 + 2 * start.elapsed().as_millis() as i64, "the timers ran {runs} times");
}

#[test]
fn expiry_neither_spins_nor_sleeps() {
    on_each(Host::each(), |host| {
        let clock = Clock::default();
        let config = host.config().module("active-expire no expire-cpu-percent 40");
        let server = config.with("hz 200").with_clock(&clock).start();
        let mut client = server.client();
        let deadline = clock.later();
        client.load((0..150_000).map(|n| format!("HSETEX {n} PXAT {deadline} FIELDS 1 f v")));
        clock.step_to(deadline + HOUR);
        client.ok("HASHTTL.CONFIG SET active-expire yes");
        step_back_repeatedly(&clock, &mut client, |client| client.run("DBSIZE") != "0");
        client.eventually("DBSIZE", "0");
    });
}

/// After a promotion, a timer waits for the end of the pause, and another one polls for that.
#[test]
fn a_timer_that_waits_for_a_pause_neither_spins_nor_sleeps() {
    on_each(Host::since(6, 2), |host| {
        let clock = Clock::default();
        let server = host.config().with("hz 200").with_clock(&clock).start();
        let mut client = server.client();
        server.lose_link();
        client.ok("CLIENT PAUSE 90000 WRITE; REPLICAOF NO ONE");
        step_back_repeatedly(&clock, &mut client, |_| true);
        clock.step_to(clock.now() - HOUR);
        let runs = client.number("hashttl_timer_runs");
        wait_until("the poll goes on", || client.number("hashttl_timer_runs") > runs + 10);
    });
}

#[test]
fn a_step_forward_does_not_hide_a_step_back_before_the_next_tick() {
    on_each(Host::each(), |host| {
        let clock = Clock::default();
        let config = host.config().module("expire-cpu-percent 40");
        let server = config.with_clock(&clock).start();
        let mut client = server.client();
        let deadline = clock.later();
        client.load((0..150_000).map(|n| format!("HSETEX {n} PXAT {deadline} FIELDS 1 f v")));
        let start = Instant::now();
        let runs_before = client.number("hashttl_timer_runs");
        while client.run("DBSIZE") != "0" {
            clock.step_to(clock.now() + HOUR);
            outlast(10);
            clock.step_to(clock.now() - 2500);
            outlast(10);
        }
        let runs = client.number("hashttl_timer_runs") - runs_before;
        assert!(runs < 100 + 2 * start.elapsed().as_millis() as i64, "the timers ran {runs} times");
    });
}
