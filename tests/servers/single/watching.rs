//! WATCH and client-side tracking fire on a real change, and on nothing else.

use testkit::{Client, Host, Server, on_each, outlast, show};

const CHANGES: [&str; 8] = [
    "HSET h timed 2",
    "HDEL h plain",
    "HINCRBY h timed 1",
    "HEXPIRE h 800 FIELDS 1 plain",
    "HPERSIST h FIELDS 1 timed",
    "HGETEX h EX 700 FIELDS 1 timed",
    "HGETDEL h FIELDS 1 timed",
    "HSETEX h KEEPTTL FIELDS 1 new 1",
];
const NO_OPS: [&str; 10] = [
    "HGETALL h",
    "HSETNX h timed 2",
    "HDEL h nope",
    "HEXPIRE h 800 NX FIELDS 2 timed nope",
    "HEXPIRE h x FIELDS 1 timed",
    "HPERSIST h FIELDS 1 plain",
    "HGETEX h FIELDS 1 timed",
    "HGETEX h PERSIST FIELDS 1 plain",
    "HGETDEL h FIELDS 1 nope",
    "HSETEX h FNX FIELDS 1 timed 1",
];

/// Whether WATCH, and whether tracking, noticed what `act` did to `h`.
fn noticed(server: &Server, act: impl FnOnce(&mut Client)) -> [bool; 2] {
    let mut watcher = server.client();
    let mut tracker = server.client().resp3();
    watcher.ok("WATCH h");
    tracker.ok("CLIENT TRACKING ON; HGET h timed");
    act(&mut server.client());
    watcher.ok("MULTI; PING");
    [watcher.run("EXEC") == "nil", tracker.run("PING") == ">invalidate[['h']]"]
}

#[test]
fn commands() {
    on_each(Host::each(), |host| {
        let server = host.start();
        for (call, changes) in
            CHANGES.map(|call| (call, true)).into_iter().chain(NO_OPS.map(|call| (call, false)))
        {
            server.client().ok("DEL h; HSET h plain 1 timed 1; HEXPIRE h 900 FIELDS 1 timed");
            assert_eq!(noticed(&server, |client| drop(client.value(call))), [changes; 2], "{call}");
        }
    });
}

fn let_one_field_expire(client: &mut Client) {
    client.ok("HASHTTL.CONFIG SET active-expire yes");
    client.await_number("hashttl_expired_fields", 1);
}

fn let_the_timer_ring_for_nothing(client: &mut Client) {
    client.ok("HASHTTL.CONFIG SET active-expire yes");
    client.await_number("hashttl_expiry_lag_ms", 0);
}

#[test]
fn conversion_and_expiry() {
    on_each(Host::each(), |host| {
        let server = host.start_passive();
        server.client().ok("HSET h plain 1 timed 1");
        assert_eq!(
            noticed(&server, |client| client.ok("HPEXPIRE h 1 XX FIELDS 1 timed")),
            [false; 2]
        );
        assert_eq!(noticed(&server, |client| client.ok("HPEXPIRE h 1 FIELDS 1 timed")), [true; 2]);
        outlast(1);
        assert_eq!(noticed(&server, let_one_field_expire), [true; 2]);

        server.client().ok("HASHTTL.CONFIG SET active-expire no; MULTI; HPEXPIRE h 1 FIELDS 1 plain; HPERSIST h FIELDS 1 plain; EXEC");
        outlast(1);
        assert_eq!(noticed(&server, let_the_timer_ring_for_nothing), [false; 2]);
    });
}

#[test]
fn a_push_never_lands_inside_a_reply() {
    on_each(Host::each(), |host| {
        let server = host.start();
        let mut client = server.client().resp3();
        client.ok("HSET h a 1 b 2; CLIENT TRACKING ON; HGET h a");
        client.send("HGETEX h EX 900 FIELDS 2 a b");
        let mut received = [client.receive(), client.receive()].map(|value| show(&value));
        received.sort();
        assert_eq!(received, [">invalidate[['h']]", "['1', '2']"]);
    });
}
