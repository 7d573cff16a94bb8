//! Expiry moves with the role.

use crate::workload::{Workload, assert_expires, assert_same};
use testkit::{Client, Clock, Config, Host, Server, on_each, outlast, show, wait_until};

/// Leaves a due field on both, swaps their roles with `swap`, and checks who deletes what.
fn assert_roles_swap(old: &Server, new: &Server, swap: impl FnOnce()) {
    Workload::new(6, old).run(400);
    assert_same(old, &[new]);
    old.client().ok("HASHTTL.CONFIG SET active-expire no; HSETEX inherited PX 1 FIELDS 1 f v");
    new.catch_up(old);
    new.client().expect("EXISTS inherited", "1");
    swap();
    wait_until("the roles have changed", || {
        old.client().info("role") == "slave" && new.client().info("role") == "master"
    });
    new.client().eventually("EXISTS inherited", "0");
    assert_expires(new);

    old.client().ok("HASHTTL.CONFIG SET active-expire yes");
    new.client().ok("HASHTTL.CONFIG SET active-expire no; HSETEX held PX 1 FIELDS 1 f v");
    old.catch_up(new);
    old.client().await_ticks(2);
    old.client().expect("EXISTS held", "1");
    new.client().ok("HASHTTL.CONFIG SET active-expire yes");
    Workload::new(7, new).run(400);
    assert_same(new, &[old]);
}

#[test]
fn by_replicaof() {
    on_each(Host::each(), |host| {
        let old = host.start();
        let new = old.start_replica();
        assert_roles_swap(&old, &new, || {
            new.client().ok("REPLICAOF NO ONE");
            old.follow(&new);
        });
    });
}

#[test]
fn by_failover_while_fields_fall_due() {
    on_each(Host::since(6, 2), |host| {
        let old = host.start();
        let new = old.start_replica();
        assert_roles_swap(&old, &new, || {
            // The stopped replica keeps the primary in FAILOVER's pause while the timer rings.
            new.signal(libc::SIGSTOP);
            old.client()
                .load((0..300).map(|n| format!("HSETEX paused PX {} FIELDS 1 f{n} v", n + 1)));
            old.client().ok("FAILOVER; HASHTTL.CONFIG SET active-expire yes");
            outlast(150);
            new.signal(libc::SIGCONT);
        });
    });
}

#[test]
fn by_sentinel() {
    on_each(Host::each(), |host| {
        let mut old = host.start();
        let new = old.start_replica();
        let sentinel = Config { sentinel: true, ..host.config().without_module() }
            .with(&format!("sentinel monitor main 127.0.0.1 {} 1", old.port))
            .with("sentinel failover-timeout main 3000")
            .start();
        Workload::new(8, &old).run(400);
        assert_same(&old, &[&new]);
        let expected = crate::workload::state(&old);
        old.client().ok("HASHTTL.CONFIG SET active-expire no; HSETEX inherited PX 1 FIELDS 1 f v");
        new.catch_up(&old);
        wait_until("Sentinel knows the replica", || {
            sentinel.client().run("SENTINEL REPLICAS main").contains("'master-link-status', 'ok'")
        });
        old.kill();
        // With this short a time from the start, it could replace a primary that is only slow.
        sentinel.client().ok("SENTINEL SET main down-after-milliseconds 1500");
        sentinel.client().eventually(
            "SENTINEL GET-MASTER-ADDR-BY-NAME main",
            &format!("['127.0.0.1', '{}']", new.port),
        );
        new.client().eventually("EXISTS inherited", "0");
        assert_eq!(crate::workload::state(&new), expected);
    });
}

const SLIDING: usize = 3000;

/// Gives hashes of both encodings a short TTL and then a long one.
fn slide_ttls(client: &mut Client, prefix: &str, first_deadline: i64) {
    client.ok("MULTI");
    for n in 0..SLIDING {
        let key = if n % 2 == 0 { format!("{prefix}:{n}") } else { format!("{prefix}:large") };
        client.load([
            format!("HSETEX {key} PXAT {first_deadline} FIELDS 1 {n} v"),
            format!("HEXPIRE {key} 3600 FIELDS 1 {n}"),
        ]);
    }
    client.ok("EXEC");
}

/// The timer cannot run between the promotion and the INFO.
#[track_caller]
fn assert_nothing_is_overdue_when_promoted(server: &Server) {
    let mut client = server.client();
    client.send_all(&["REPLICAOF NO ONE", "INFO hashttl"]);
    client.receive();
    let info = show(&client.receive());
    assert!(info.contains("expiry_lag_ms:0"), "{info}");
}

#[test]
fn a_promoted_replica_has_no_extended_ttls_to_work_through() {
    on_each(Host::each(), |host| {
        let clock = Clock::default();
        let primary = host.config().with_clock(&clock).start();
        let replica = primary.start_replica();
        let first_deadline = clock.later();
        slide_ttls(&mut primary.client(), "session", first_deadline);
        replica.catch_up(&primary);
        clock.step_to(first_deadline + 5);
        assert_nothing_is_overdue_when_promoted(&replica);
        replica.client().assert_sound();
    });
}

#[test]
fn nor_has_one_that_extended_them_itself_as_a_primary() {
    on_each(Host::each(), |host| {
        let clock = Clock::default();
        let server = host.config().with_clock(&clock).start();
        let mut client = server.client();
        let first_deadline = clock.later();
        slide_ttls(&mut client, "session", first_deadline);
        server.lose_link();
        // The timer wakes before the short TTLs would end.
        clock.step_to(first_deadline - 1000);
        outlast(1005);
        wait_until("the timer rests", || {
            let runs = client.number("hashttl_timer_runs");
            outlast(50);
            client.number("hashttl_timer_runs") == runs
        });
        assert_nothing_is_overdue_when_promoted(&server);
        client.assert_sound();
    });
}

#[test]
fn an_extended_ttl_is_no_lag_while_the_timer_is_off() {
    on_each(Host::each(), |host| {
        let clock = Clock::default();
        let server = host.config().module("active-expire no").with_clock(&clock).start();
        let mut client = server.client();
        let first_deadline = clock.later();
        slide_ttls(&mut client, "session", first_deadline);
        clock.step_to(first_deadline + 5);
        assert_eq!(client.number("hashttl_expiry_lag_ms"), 0);
    });
}
