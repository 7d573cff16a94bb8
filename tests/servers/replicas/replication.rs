//! Replicas hold what their primary holds.

use crate::workload::{Workload, assert_same, settle, state};
use testkit::{Clock, Host, Server, on_each, outlast, wait_until};

#[test]
fn a_stopped_and_a_chained_replica_end_up_equal() {
    on_each(Host::each(), |host| {
        let primary = host.start();
        let replica = primary.start_replica();
        let mut chained = host.config().with("appendonly yes").with("appendfsync always").start();
        chained.follow(&replica);
        chained.client().in_background("BGREWRITEAOF");
        let mut workload = Workload::new(2, &primary);
        workload.run(1000);
        replica.signal(libc::SIGSTOP);
        workload.run(1500);
        outlast(50);
        replica.signal(libc::SIGCONT);
        workload.run(500);
        assert_same(&primary, &[&replica, &chained]);
        assert_eq!(primary.client().number("sync_full"), 1);
        chained.restart();
        assert_eq!(state(&chained), state(&primary), "the replica's own AOF");
    });
}

/// A promoted replica must find every TTL hash by itself.
fn assert_takes_over(primary: &Server, replica: &Server) {
    primary.client().ok("HASHTTL.CONFIG SET active-expire no; HSETEX late PX 1 FIELDS 1 f v");
    replica.catch_up(primary);
    let mut client = replica.client();
    client.assert_sound();
    wait_until("the catalog is exact", || {
        client.number("hashttl_scheduled_keys") == client.number("hashttl_hashes")
    });
    client.expect("EXISTS late", "1");
    client.ok("REPLICAOF NO ONE");
    client.eventually("EXISTS late", "0");
}

#[test]
fn every_kind_of_full_sync_replaces_what_the_replica_had() {
    on_each(Host::each(), |host| {
        for (diskless, load) in [("no", "disabled"), ("yes", "disabled"), ("yes", "swapdb")] {
            let primary = host.config().with(&format!("repl-diskless-sync {diskless}")).start();
            let replica = host.config().with(&format!("repl-diskless-load {load}")).start();
            replica.client().load(
                (0..50).map(|n| format!("HSETEX {}{n} EX 900 FIELDS 1 old v", ["k", "old"][n % 2])),
            );
            let mut workload = Workload::new(3, &primary);
            workload.run(400);
            replica.client().ok(&format!("REPLICAOF 127.0.0.1 {}", primary.port));
            workload.run(400);
            assert_same(&primary, &[&replica]);
            assert_takes_over(&primary, &replica);
        }
    });
}

#[test]
fn a_partial_resync_loses_nothing() {
    on_each(Host::each(), |host| {
        let primary = host.config().with("repl-backlog-size 16mb").start();
        let replica = primary.start_replica();
        let mut workload = Workload::new(4, &primary);
        workload.run(400);
        replica.catch_up(&primary);
        primary.client().ok("CLIENT KILL TYPE replica");
        workload.run(400);
        primary.client().await_number("sync_partial_ok", 1);
        assert_same(&primary, &[&replica]);
        assert_eq!(primary.client().number("sync_full"), 1);
        assert_takes_over(&primary, &replica);
    });
}

#[test]
fn a_failed_diskless_load_brings_back_routing_and_expiry() {
    on_each(Host::each(), |host| {
        let config = host.config().with("repl-diskless-sync yes").with("rdbcompression no");
        let mut primary = config.with("rdb-key-save-delay 20000").start();
        let value = "x".repeat(20_000);
        primary
            .client()
            .load((0..1000).map(|n| format!("HSETEX new{n} EX 900 FIELDS 1 f {value}")));
        let replica =
            host.config().module("active-expire no").with("repl-diskless-load swapdb").start();
        let mut client = replica.client();
        client.ok("HSETEX kept EX 900 FIELDS 1 f v; HSETEX due PX 1 FIELDS 1 f v");
        client.ok(&format!("REPLICAOF 127.0.0.1 {}", primary.port));
        replica.await_log("Loading DB in memory");
        outlast(200);
        primary.client().ok("CLIENT KILL TYPE replica");
        primary.shut_down();
        client.eventually("DBSIZE", "2");
        client.expect("HGET kept f", "'v'");
        client.await_number("hashttl_scheduled_keys", 2);
        client.ok("REPLICAOF NO ONE; HASHTTL.CONFIG SET active-expire yes");
        client.eventually("KEYS *", "['kept']");
    });
}

#[test]
fn a_replica_serves_reads_hides_due_fields_and_deletes_none() {
    on_each(Host::each(), |host| {
        let primary = host.start_passive();
        let replica = host.start();
        replica.follow(&primary);
        primary.client().ok("HSET h live 1 due 2; HPEXPIRE h 1 FIELDS 1 due");
        replica.catch_up(&primary);
        let mut client = replica.client();
        client.await_ticks(2);
        client.check(
            "HGETALL h -> ['live', '1']\n HTTL h FIELDS 2 live due -> [-1, -2]\n TYPE h -> +hash",
        );
        client.expect_error("HPERSIST h FIELDS 1 due", "READONLY");
        assert_eq!(client.run("DEBUG DIGEST"), primary.client().run("DEBUG DIGEST"));
    });
}

#[test]
fn a_writable_replica_keeps_its_hands_off_ttl_hashes() {
    on_each(Host::each(), |host| {
        let primary = host.start();
        let replica = host.config().with("replica-read-only no").start();
        replica.follow(&primary);
        Workload::new(5, &primary).run(300);
        primary.client().ok("HSETEX h EX 900 FIELDS 1 f v");
        replica.catch_up(&primary);
        let mut client = replica.client();
        client.check("HSETEX local FIELDS 1 f v -> 1\n HGETEX local FIELDS 1 f -> ['v']");
        for write in
            ["HSET h f w", "HDEL h f", "HEXPIRE local 9 FIELDS 1 f", "HSETEX new EX 9 FIELDS 1 f v"]
        {
            client.expect_error(write, "READONLY a replica cannot set field TTLs");
        }
        client.ok("DEL local");
        assert_same(&primary, &[&replica]);
    });
}

#[test]
fn a_replica_routes_a_key_that_the_primary_saves_from_its_ttl_late() {
    on_each(Host::each(), |host| {
        let clock = Clock::default();
        let primary = host.config().with_clock(&clock).start();
        let replica = primary.start_replica();
        let mut client = primary.client();
        let mut reader = replica.client();
        replica.await_stream(&primary);
        let deadline = clock.later();
        // The overwritten key sets the replica's sweep going while `h` looks expired there.
        client.ok(&format!(
            "HSETEX h EX 900 FIELDS 1 f v; PEXPIREAT h {deadline}; HSETEX g EX 900 FIELDS 1 f v"
        ));
        replica.catch_up(&primary);
        replica.signal(libc::SIGSTOP);
        client.ok("CLIENT KILL TYPE replica; CONFIG SET requirepass closed; PERSIST h");
        clock.step_to(deadline + 1);
        replica.signal(libc::SIGCONT);
        reader.ok("CONFIG SET replica-read-only no; SET g text");
        wait_until("the sweep has run", || reader.number("hashttl_scheduled_keys") < 2);
        client.ok("CONFIG SET requirepass \"\"");
        settle(&primary);
        reader.eventually("HGET h f", "'v'");
    });
}

/// While nothing listens, the module spares itself the work of propagating effects.
#[test]
fn a_replica_or_an_aof_may_start_at_any_moment() {
    on_each(Host::each(), |host| {
        let mut primary = host.config().with("appendfsync always").start();
        let replica = host.start();
        let mut client = primary.client();
        let mut workload = Workload::new(12, &primary);
        client.ok("HSET h f v; SAVE");
        client.await_ticks(2);
        client.ok("HEXPIRE h 900 FIELDS 1 f");
        assert_eq!(client.number("rdb_changes_since_last_save"), 1);

        client.ok("CONFIG SET appendonly yes");
        workload.run(300);
        client.await_number("aof_rewrite_in_progress", 0);
        client.await_ticks(2);
        workload.run(300);
        client.ok("CONFIG SET appendonly no");
        settle(&primary);
        let expected = crate::workload::contents(&primary);
        primary.config = primary.config.clone().with("appendonly yes");
        primary.restart();
        settle(&primary);
        assert_eq!(crate::workload::contents(&primary), expected);

        primary.client().ok("CONFIG SET appendonly no");
        primary.client().await_ticks(2);
        replica.client().ok(&format!("REPLICAOF 127.0.0.1 {}", primary.port));
        let mut workload = Workload::new(13, &primary);
        wait_until("the link is up", || {
            workload.run(100);
            replica.client().info("master_link_status") == "up"
        });
        workload.run(300);
        assert_same(&primary, &[&replica]);
    });
}

#[test]
fn a_write_that_has_more_words_in_the_stream_than_6_accepts() {
    on_each(Host::each(), |host| {
        let primary = host.start();
        let replica = primary.start_replica();
        let pairs: String = (0..400_000).map(|n| format!(" {n} v")).collect();
        primary.client().expect(&format!("HSETEX h EX 900 FIELDS 400000{pairs}"), "1");
        replica.catch_up(&primary);
        replica.client().expect("HLEN h", "400000");
        assert_eq!(primary.client().number("sync_full"), 1);
    });
}

#[test]
fn a_script_that_a_pause_held_keeps_its_plain_writes_to_itself() {
    on_each(Host::since(6, 2), |host| {
        let primary = host.start();
        let replica = primary.start_replica();
        let mut client = primary.client();
        let mut scripted = primary.client();
        client.ok("HSETEX h:1 EX 900 FIELDS 1 f v; HSETEX h:3 EX 900 FIELDS 1 f v");
        client.await_ticks(3);
        client.load((0..1100).map(|_| "HGET h:1 f".into()));
        client.ok("CLIENT PAUSE 60000 WRITE");
        let script = "redis.set_repl(redis.REPL_NONE) return redis.call('HSET', 'h:2', 'f', 'v')";
        scripted.send_words(&["EVAL", script, "0"]);
        client.await_number("blocked_clients", 1);
        client.ok("HGET h:1 f; CLIENT UNPAUSE");
        assert_eq!(testkit::show(&scripted.receive()), "1");
        replica.catch_up(&primary);
        replica.client().expect("EXISTS h:2", "0");
    });
}
