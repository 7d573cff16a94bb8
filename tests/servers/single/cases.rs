//! Faults that other implementations of field TTLs shipped.

use testkit::{Host, Server, now_ms, on_each, outlast, show};

fn deadline(server: &Server, field: &str) -> i64 {
    server.client().get::<[i64; 1]>(&format!("HPEXPIRETIME h FIELDS 1 {field}"))[0]
}

/// Runs `writes` on the primary while the replica stands still for 300 ms.
fn with_lag(primary: &Server, replica: &Server, writes: &str) {
    replica.signal(libc::SIGSTOP);
    primary.client().ok(writes);
    outlast(300);
    replica.signal(libc::SIGCONT);
    replica.catch_up(primary);
}

#[test]
fn an_increment_keeps_the_ttl_on_the_replica() {
    on_each(Host::each(), |host| {
        let primary = host.start();
        let replica = primary.start_replica();
        primary.client().ok("HSET h f 1; HEXPIRE h 200 FIELDS 1 f; HINCRBYFLOAT h f 1");
        replica.catch_up(&primary);
        replica.client().expect("HGET h f", "'2'");
        assert!(deadline(&primary, "f") > now_ms());
        assert_eq!(deadline(&replica, "f"), deadline(&primary, "f"));
    });
}

#[test]
fn a_deletion_by_a_past_time_is_propagated() {
    on_each(Host::each(), |host| {
        let primary = host.start();
        let replica = primary.start_replica();
        primary.client().check("HSET h a 1 b 2 -> 2\n HPEXPIREAT h 1 FIELDS 2 a x -> [2, -2]");
        replica.catch_up(&primary);
        replica.client().expect("HGETALL h", "['b', '2']");
    });
}

#[test]
fn a_write_does_not_build_on_a_due_value() {
    on_each(Host::each(), |host| {
        let primary = host.start_passive();
        let replica = primary.start_replica();
        let mut client = primary.client();
        client.ok("HSET h f 10 other 1; HPEXPIRE h 1 FIELDS 1 f");
        outlast(1);
        let mut events = primary.client().events();
        client.expect("HINCRBY h f 1", "1");
        assert_eq!(events.drain(), ["h hexpired", "h hincrby"]);
        replica.catch_up(&primary);
        for server in [&primary, &replica] {
            server.client().check("HGET h f -> '1'\n HTTL h FIELDS 1 f -> [-1]");
        }
    });
}

#[test]
fn a_lagging_replica_does_not_use_its_own_clock() {
    on_each(Host::each(), |host| {
        let primary = host.start();
        let replica = primary.start_replica();
        with_lag(
            &primary,
            &replica,
            "HSET h f v; MULTI; HPEXPIRE h 100 FIELDS 1 f; HPERSIST h FIELDS 1 f; EXEC",
        );
        replica.client().expect("HGET h f", "'v'");

        with_lag(&primary, &replica, "HEXPIRE h 200 FIELDS 1 f");
        assert_eq!(deadline(&replica, "f"), deadline(&primary, "f"));

        with_lag(
            &primary,
            &replica,
            "MULTI; HPEXPIRE h 100 FIELDS 1 f; HSETEX h KEEPTTL FIELDS 1 f w; EXEC",
        );
        primary.client().eventually("EXISTS h", "0");
        replica.client().eventually("EXISTS h", "0");
    });
}

#[test]
fn a_rewrite_without_the_preamble_keeps_everything() {
    on_each(Host::each(), |host| {
        let mut server =
            host.config().with("appendonly yes").with("aof-use-rdb-preamble no").start();
        let mut client = server.client();
        client.ok("HSET h timed 1 plain 2; HEXPIRE h 900 FIELDS 1 timed");
        let before = deadline(&server, "timed");
        client.in_background("BGREWRITEAOF");
        server.restart();
        server.client().expect("HGETALL h", "['timed', '1', 'plain', '2']");
        assert_eq!([deadline(&server, "timed"), deadline(&server, "plain")], [before, -1]);
    });
}

#[test]
fn bad_counts_a_field_named_twice_and_no_empty_hash() {
    on_each(Host::each(), |host| {
        host.start().client().check(
            "HEXPIRE h 10 FIELDS 2147483647 f -> -ERR The `numfields` parameter must match the number of arguments
             HGETEX h EX 10 FIELDS -> -ERR wrong number of arguments for 'hgetex' command
             HSETEX h EXAT 1 FIELDS 1 f v -> 1
             EXISTS h -> 0
             HSETEX h FXX EX 9 FIELDS 1 f v -> 0
             EXISTS h -> 0
             HSETEX h EXAT 1 FIELDS 2 f a f b -> 1
             EXISTS h -> 0
             HSETEX h EX 100 FIELDS 2 f a f b -> 1
             HGETALL h -> ['f', 'b']",
        );
    });
}

#[test]
fn a_moved_key_still_expires_unread() {
    on_each(Host::each(), |host| {
        let server = host.start_passive();
        let mut client = server.client();
        client.load(
            ["renamed", "moved", "copied", "dumped"]
                .map(|key| format!("HSETEX {key} PX 50 FIELDS 1 f v")),
        );
        client.ok("RENAME renamed other; MOVE moved 1; SELECT 4; HSETEX swapped PX 50 FIELDS 1 f v; SWAPDB 4 5; SELECT 0");
        if host.version >= (6, 2) {
            client.ok("COPY copied copy DB 2");
        }
        let payload: Vec<u8> = client.get("DUMP dumped");
        client.ok("SELECT 3");
        assert_eq!(show(&client.call(&[&b"RESTORE"[..], b"restored", b"0", &payload])), "+OK");
        let hashes = client.number("hashttl_hashes");
        assert_eq!(hashes, if host.version >= (6, 2) { 7 } else { 6 });
        client.ok("HASHTTL.CONFIG SET active-expire yes");
        client.await_number("hashttl_expired_fields", hashes);
        assert_eq!(client.get::<String>("INFO keyspace").trim(), "# Keyspace");
    });
}

#[test]
fn the_schedule_spares_a_replaced_key() {
    on_each(Host::each(), |host| {
        let server = host.start();
        let mut client = server.client();
        client.ok("HSETEX h PX 30 FIELDS 1 f v; SET h s; HSETEX g PX 30 FIELDS 1 f v; HSET p f w; RENAME p g");
        outlast(30);
        client.await_number("hashttl_scheduled_keys", 0);
        client.check("GET h -> 's'\n HGET g f -> 'w'");
    });
}

#[test]
fn any_bytes_survive_conversion_and_a_reload() {
    let odd: &[u8] = b"\0a\r\n%s%n\xff\xc3";
    on_each(Host::each(), |host| {
        let server = host.start();
        let mut client = server.client();
        client.call(&[b"HSET", odd, odd, odd, b"", b""]);
        let before = client.call(&[b"HGETALL", odd]);
        assert_eq!(
            show(&client.call(&[b"HEXPIRE", odd, b"900", b"FIELDS", b"2", odd, b""])),
            "[1, 1]"
        );
        assert_eq!(client.call(&[b"HGETALL", odd]), before);
        client.ok("DEBUG RELOAD");
        assert_eq!(client.call(&[b"HGETALL", odd]), before);
    });
}

#[test]
fn the_timer_does_not_write_during_a_pause() {
    on_each(Host::since(6, 2), |host| {
        let server = host.config().with("appendonly yes").start();
        let mut client = server.client();
        client.ok("MULTI; HSETEX h PX 30 FIELDS 1 f v; CLIENT PAUSE 100000 WRITE; EXEC");
        let written = client.number("rdb_changes_since_last_save");
        outlast(100);
        client.check("HGET h f -> nil\n HLEN h -> 0\n EXISTS h -> 1");
        assert_eq!(client.number("rdb_changes_since_last_save"), written);
        client.ok("CLIENT UNPAUSE");
        client.eventually("EXISTS h", "0");
    });
}
