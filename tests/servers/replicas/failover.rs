//! Expiry moves with the role.

use crate::harness::{Config, Host, Server, on_each, outlast, wait_until};
use crate::workload::{Workload, assert_expires, assert_same};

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
    outlast(250);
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
            .with("sentinel down-after-milliseconds main 1500\nsentinel failover-timeout main 3000")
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
        sentinel.client().eventually(
            "SENTINEL GET-MASTER-ADDR-BY-NAME main",
            &format!("['127.0.0.1', '{}']", new.port),
        );
        new.client().eventually("EXISTS inherited", "0");
        assert_eq!(crate::workload::state(&new), expected);
    });
}
