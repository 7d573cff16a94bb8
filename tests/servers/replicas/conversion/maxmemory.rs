//! A conversion never causes an eviction or an OOM refusal.

use super::{FIRST_TTL, await_first_tick, begin};
use testkit::{Client, Host, Server, on_each, show};

const LEN: usize = 20_000;

fn fill_long(client: &mut Client) {
    let value = "x".repeat(1000);
    client.load((0..LEN).map(|n| format!("HSET h f{n} {value}")));
    client.ok("EXPIRE h 9000; SET bystander 1 EX 9000");
}

fn limit(server: &Server, percent: i64, policy: &str) {
    let mut client = server.client();
    let bytes = client.number("used_memory") * percent / 100;
    client.ok(&format!("CONFIG SET maxmemory-policy {policy}; CONFIG SET maxmemory {bytes}"));
    client.ok("CONFIG SET lazyfree-lazy-server-del yes; CONFIG SET replica-ignore-maxmemory no");
}

#[track_caller]
fn assert_nothing_lost(server: &Server) {
    let mut client = server.client();
    client.check(&format!("HLEN h -> {}\n GET bystander -> '1'", LEN + 1));
    assert_eq!(client.number("evicted_keys"), 0);
}

#[test]
fn a_copy_that_would_not_fit_is_made_in_one_step() {
    on_each(Host::each(), |host| {
        for (percent, policy) in [(150, "allkeys-lru"), (111, "volatile-lru"), (120, "noeviction")]
        {
            let server = host.start();
            let mut client = server.client();
            await_first_tick(&server);
            fill_long(&mut client);
            limit(&server, percent, policy);
            client.send_all(&[FIRST_TTL, "SET next 1"]);
            assert_eq!([(); 2].map(|()| show(&client.receive())), ["1", "+OK"]);
            assert_nothing_lost(&server);
        }
    });
}

/// The copy is nearly complete, and held by a pause, when its memory is needed.
#[test]
fn a_copy_gives_way_to_other_clients_and_to_a_lower_limit() {
    on_each(Host::waiting(), |host| {
        for policy in ["allkeys-lru", "noeviction"] {
            let server = host.start();
            let mut client = server.client();
            await_first_tick(&server);
            client.ok(&format!("HASHTTL.CONFIG SET convert-at-once {}", LEN * 2 - 1000));
            fill_long(&mut client);
            let before = client.number("used_memory");
            limit(&server, 230, policy);
            let meanwhile = match policy {
                "noeviction" => format!("SETRANGE large {} x;SET a 1;SET b 1", before / 2),
                _ => format!("CLIENT PAUSE 50 WRITE;CONFIG SET maxmemory {}", before * 13 / 10),
            };
            let mut caller = begin(&server, FIRST_TTL, &meanwhile).unwrap();
            assert_eq!(show(&caller.receive()), "1");
            assert_nothing_lost(&server);
        }
    });
}

#[test]
fn a_replica_that_evicts_keeps_no_copy_without_room() {
    on_each(Host::each(), |host| {
        let primary = host.start();
        let replica = primary.start_replica();
        let mut client = primary.client();
        await_first_tick(&primary);
        fill_long(&mut client);
        replica.catch_up(&primary);
        limit(&replica, 150, "allkeys-lru");
        client.expect(FIRST_TTL, "1");
        replica.catch_up(&primary);
        assert_nothing_lost(&replica);
    });
}

#[test]
fn a_conversion_does_not_wait_for_what_others_have_deleted() {
    on_each(Host::each(), |host| {
        // A conversion that waits loses every time. One that does not can lose now and then, when a busy
        // machine lets the background thread run ahead.
        assert!((0..5).any(|_| conversion_ends_before_the_background_thread(&host)));
    });
}

fn conversion_ends_before_the_background_thread(host: &Host) -> bool {
    let server = host.start();
    let mut client = server.client();
    client.ok("SELECT 1; DEBUG POPULATE 1000000; SELECT 0");
    client.load((0..100).map(|n| format!("HSET h f{n} v")));
    limit(&server, 105, "noeviction");
    client.send_all(&["SELECT 1", "FLUSHDB ASYNC", "SELECT 0", FIRST_TTL, "INFO memory"]);
    let replies = [(); 5].map(|()| show(&client.receive()));
    assert_eq!(replies[3], "1");
    client.expect("HLEN h", "101");
    let used = replies[4].split_once("used_memory:").unwrap().1.split('\\').next().unwrap();
    replies[4].contains("lazyfree_pending_objects:1000000")
        && used.parse::<i64>().unwrap() > client.number("maxmemory") * 3 / 4
}
