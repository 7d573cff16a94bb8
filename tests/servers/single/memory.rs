//! maxmemory, lazy freeing and leaks. How little memory it takes is the benchmark's business.

use testkit::{Client, Host, on_each, outlast, wait_until};

fn fill(
    client: &mut Client,
    prefix: &str,
    hashes: usize,
    fields: usize,
    ttl: impl Fn(usize) -> usize,
) {
    let calls = (0..hashes * fields).map(|n| {
        format!("HSETEX {prefix}{} PX {} FIELDS 1 f{} {n:0100}", n / fields, ttl(n), n % fields)
    });
    client.load(calls);
}

fn fill_in_every_way(client: &mut Client, hashes: usize) {
    fill(client, "large", hashes / 200, 2000, |n| 900_000 + n);
    fill(client, "small", hashes, 3, |_| 900_000);
    fill(client, "brief", hashes / 10, 5, |n| 1 + n % 20);
    client.ok("RENAME large0 renamed; SET small0 text");
}

#[test]
fn the_server_counts_our_memory_and_gets_it_all_back() {
    on_each(Host::each(), |host| {
        let server = host.start();
        let mut client = server.client();
        // The server allocates some things for good on first use.
        fill_in_every_way(&mut client, 200);
        client.ok("MEMORY USAGE renamed; FLUSHALL; INFO everything");
        let start = client.number("used_memory");
        for flush in ["FLUSHALL", "FLUSHALL ASYNC"] {
            fill_in_every_way(&mut client, 4000);
            assert!(client.number("used_memory") > start + 52_000 * 100);
            assert!((2000 * 100..2000 * 200).contains(&client.get::<i64>("MEMORY USAGE renamed")));
            client.ok(flush);
            wait_until("memory is back", || client.number("used_memory") < start + 100_000);
        }
    });
}

#[test]
fn only_commands_that_grow_data_are_refused_when_memory_is_full() {
    on_each(Host::each(), |host| {
        let server = host.start();
        let mut client = server.client();
        client.ok("HSETEX h EX 900 FIELDS 5 a 1 b 1 c 1 d 1 e 1; CONFIG SET maxmemory 1");
        for call in [
            "HSET h x 1",
            "HMSET h x 1",
            "HSETNX h x 1",
            "HINCRBY h a 1",
            "HINCRBYFLOAT h a 1",
            "HSETEX h FIELDS 1 x 1",
            "HSETEX h 9 x 1",
        ] {
            client.expect_error(call, "OOM");
        }
        client.ok("HGETALL h; HDEL h a; HGETDEL h FIELDS 1 b; HPERSIST h FIELDS 1 c; HGETEX h PX 1 FIELDS 1 c; HPEXPIRE h 1 FIELDS 2 d e");
        client.eventually("EXISTS h", "0");
    });
}

#[test]
fn eviction_makes_room() {
    on_each(Host::each(), |host| {
        let server = host.config().with("maxmemory-policy allkeys-lru").start();
        let mut client = server.client();
        let limit = client.number("used_memory") + 2_000_000;
        client.ok(&format!("CONFIG SET maxmemory {limit}"));
        fill(&mut client, "h", 4000, 10, |_| 900_000);
        assert!(client.number("evicted_keys") > 1000);
        wait_until("the counts agree", || {
            let keys = client.get::<i64>("DBSIZE");
            ["hashttl_hashes", "hashttl_scheduled_keys"]
                .iter()
                .all(|field| client.number(field) == keys)
        });
    });
}

#[test]
fn lazy_freeing_is_safe_while_fields_expire() {
    on_each(Host::each(), |host| {
        let server = host.start();
        let mut client = server.client();
        for round in 0..12 {
            fill(&mut client, "h", 8, 500, |n| 1 + n % 40);
            client
                .ok(["UNLINK h0 h1 h2 h3 h4 h5 h6 h7", "FLUSHALL ASYNC", "FLUSHDB ASYNC"]
                    [round % 3]);
        }
        for field in ["hashttl_hashes", "hashttl_fields_with_ttl", "hashttl_scheduled_keys"] {
            client.await_number(field, 0);
        }
    });
}

/// These are the two builds that have the patched allocator which defrag needs.
#[test]
fn active_defrag_is_harmless() {
    let source = Host::named("redis-6.0").start();
    let mut client = source.client();
    fill(&mut client, "h", 20_000, 1, |_| 900_000);
    fill(&mut client, "large", 2, 1000, |_| 900_000);
    let newer = Host::named("redis-8.2").start();
    newer.follow(&source);
    newer.client().ok("REPLICAOF NO ONE");
    for server in [&source, &newer] {
        let mut client = server.client();
        client.load((0..20_000).filter(|n| n % 4 > 0).map(|n| format!("DEL h{n}")));
        let before = client.run("DEBUG DIGEST");
        client.ok("CONFIG SET active-defrag-ignore-bytes 1; CONFIG SET active-defrag-threshold-lower 0; CONFIG SET active-defrag-cycle-min 20; CONFIG SET activedefrag yes");
        wait_until("defrag has moved things", || client.number("active_defrag_hits") > 1000);
        client.expect("DEBUG DIGEST", &before);
        client.load((0..5000).map(|n| format!("HPEXPIRE h{} 1 FIELDS 1 f0", n * 4)));
        outlast(1);
        client.eventually("DBSIZE", "2");
    }
}

#[test]
fn active_defrag_closes_the_holes_that_expiry_leaves() {
    let source = Host::named("redis-7.0").start();
    let mut client = source.client();
    let value = "x".repeat(400);
    client.load((0..100_000).map(|n| {
        let key = if n < 80_000 { "large".into() } else { format!("small{n}") };
        format!("HSETEX {key} EX 900 FIELDS 1 f{n} {value}")
    }));
    let server = Host::named("redis-8.2").start();
    server.follow(&source);
    let mut client = server.client();
    client.ok("REPLICAOF NO ONE");
    client.load((0..100_000).filter(|n| n % 8 > 0).map(|n| {
        let key = if n < 80_000 { "large".into() } else { format!("small{n}") };
        format!("HPEXPIRE {key} 1 FIELDS 1 f{n}")
    }));
    client.await_number("hashttl_fields_with_ttl", 12_500);
    wait_until("the holes show", || client.number("allocator_frag_bytes") > 25_000_000);
    let digest = client.run("DEBUG DIGEST");
    client.ok("CONFIG SET active-defrag-ignore-bytes 1 active-defrag-threshold-lower 0 active-defrag-cycle-min 20 activedefrag yes");
    wait_until("the holes are closed", || client.number("allocator_frag_bytes") < 4_000_000);
    client.expect("DEBUG DIGEST", &digest);
    client.assert_sound();
}
