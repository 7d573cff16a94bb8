//! The timer and its catalog.

use testkit::{Host, now_ms, on_each, outlast};

#[test]
fn fields_go_unread_and_the_key_with_the_last() {
    on_each(Host::each(), |host| {
        let server = host.start();
        let mut client = server.client();
        let mut events = server.client().events();
        client.ok("HSET h a 1 b 2; HEXPIRE h 9000 FIELDS 1 a; HPEXPIRE h 20 FIELDS 1 b");
        let first: Vec<_> = (0..4).map(|_| events.receive().unwrap()).collect();
        assert_eq!(first, ["h hset", "h hexpire", "h hexpire", "h hexpired"]);
        client.ok("HPEXPIRE h 20 FIELDS 1 a");
        let second: Vec<_> = (0..3).map(|_| events.receive().unwrap()).collect();
        assert_eq!(second, ["h hexpire", "h hexpired", "h del"]);
        assert_eq!(client.number("hashttl_expired_fields"), 2);
    });
}

#[test]
fn a_refreshed_or_cleared_ttl_does_not_fire() {
    on_each(Host::each(), |host| {
        let server = host.start();
        let mut client = server.client();
        client.ok("MULTI; HSETEX h PX 10 FIELDS 4 a 1 b 2 c 3 d 4; HEXPIRE h 900 FIELDS 1 a; HPERSIST h FIELDS 1 b; HSET h c 5; EXEC");
        client.await_number("hashttl_expired_fields", 1);
        client.expect("HGETALL h", "['a', '1', 'b', '2', 'c', '5']");
        assert_eq!(client.number("hashttl_fields_with_ttl"), 1);
    });
}

#[test]
fn many_fields_due_at_once_are_all_cleared() {
    on_each(Host::each(), |host| {
        let primary = host.start_passive();
        let replica = primary.start_replica();
        let mut client = primary.client();
        client.load((0..10).map(|n| format!("HSETEX h{} EX 900 FIELDS 1 stays v", n * 2)));
        client.load((0..3000).map(|n| format!("HSETEX large PX 1000 FIELDS 1 f{n} v")));
        outlast(1000);
        client.load((0..20).map(|n| {
            format!(
                "HSETEX h{n} PX 1 FIELDS 500{}",
                (0..500).map(|n| format!(" f{n} v")).collect::<String>()
            )
        }));
        outlast(20);
        assert!(client.number("hashttl_expiry_lag_ms") >= 19);
        assert_eq!(
            client.number("hashttl_expired_fields"),
            0,
            "active-expire no must stop the timer"
        );
        client.ok("HASHTTL.CONFIG SET active-expire yes");
        client.await_number("hashttl_expired_fields", 13_000);
        replica.catch_up(&primary);
        for server in [&primary, &replica] {
            let mut client = server.client();
            client.expect("DBSIZE", "10");
            client.await_number("hashttl_fields_with_ttl", 10);
            assert_eq!(client.number("hashttl_expiry_lag_ms"), 0);
        }
    });
}

#[test]
fn the_catalog_follows_the_live_hashes_however_they_go() {
    let ways = [
        "DEL K",
        "UNLINK K",
        "SET K s",
        "PEXPIRE K 1",
        "RENAME K one",
        "HDEL K f",
        "SUNIONSTORE K set",
        "FLUSHDB",
        "FLUSHALL ASYNC",
    ];
    on_each(Host::each(), |host| {
        let server = host.start();
        let mut client = server.client();
        for way in ways {
            client.ok("FLUSHALL; SADD set x");
            client.load(
                (0..3000).map(|n| format!("HSETEX k{} EX {} FIELDS 1 f v", n % 600, 9000 - n)),
            );
            assert_eq!(client.number("hashttl_scheduled_keys"), 600);
            client.load((0..600).map(|n| way.replace(" K", &format!(" k{n}"))));
            let left = i64::from(way.starts_with("RENAME"));
            for field in ["hashttl_hashes", "hashttl_scheduled_keys", "hashttl_fields_with_ttl"] {
                client.await_number(field, left);
            }
        }
    });
}

#[test]
fn a_key_and_its_fields_may_fall_due_together() {
    on_each(Host::each(), |host| {
        let primary = host.config().with("appendonly yes").start();
        let replica = primary.start_replica();
        let mut client = primary.client();
        let start = now_ms() + 100;
        client.load((0..600).flat_map(|n| {
            let time = start + n / 10;
            [
                format!("HSETEX h{n} PXAT {time} FIELDS 1 f v"),
                format!("PEXPIREAT h{n} {}", time + n % 3 - 1),
            ]
        }));
        client.eventually("DBSIZE", "0");
        replica.client().eventually("DBSIZE", "0");
    });
}

#[test]
fn a_slow_conversion_is_logged() {
    on_each(Host::each(), |host| {
        let server = host.start();
        let mut client = server.client();
        for from in (0..300_000).step_by(1000) {
            let pairs: String = (from..from + 1000).map(|n| format!(" f{n} v")).collect();
            client.ok(&format!("HSET big%s{pairs}"));
        }
        client.ok("MULTI; HEXPIRE big%s 900 FIELDS 1 f7; HLEN big%s");
        client.expect("EXEC", "[[1], 300000]");
        // The server's own clock is the yardstick. Nearly all of the transaction was the conversion.
        let whole = client.info("cmdstat_exec");
        let whole: i64 = whole.split(',').nth(1).unwrap()["usec=".len()..].parse().unwrap();
        let slowest = client.number("hashttl_slowest_conversion_us");
        assert!(whole / 4 < slowest && slowest <= whole, "{slowest} of {whole} µs");
        let warning = "slow conversion: the first TTL on \"big%s\" (300000 fields) took";
        assert!(server.log().contains(&format!("{warning} {} ms", slowest / 1000)));
    });
}
