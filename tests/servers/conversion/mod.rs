//! The first TTL on a large hash makes only its caller wait.

use crate::harness::cluster::{id, node, start_alone};
use crate::harness::{Client, Host, Server, now_ms, outlast, show, wait_until};
use fastrand::Rng;
use redis::Value;
use std::collections::BTreeMap;

const FIELDS: usize = 40_000;
const FIRST_TTL: &str = "HSETEX h PXAT 9000000000000 FIELDS 1 timed v";

pub fn fill(client: &mut Client, key: &str, fields: usize) {
    let pairs = |from: usize| (from..from + 1000).map(|n| format!(" f{n} {n}")).collect::<String>();
    client.load((0..fields).step_by(1000).map(|from| format!("HSET {key}{}", pairs(from))));
}

/// Until its first tick the module does not know that it is alone, and converts in one step.
fn await_first_tick(server: &Server) {
    let mut client = server.client();
    wait_until("a conversion can wait", || {
        fill(&mut client, "probe", 4000);
        let waited = begin(server, "HASHTTL.CONVERT probe", "").is_some();
        client.ok("DEL probe");
        waited
    });
    client.await_number("hashttl_conversions_in_progress", 0);
}

/// Sends `call`, and has `meanwhile` run in the same turn of the event loop, before any slice.
/// `CALLER` there stands for the caller's id. Returns the caller, if it had to wait.
fn begin(server: &Server, call: &str, meanwhile: &str) -> Option<Client> {
    let (mut caller, mut other) = (server.client(), server.client());
    // The server looks first at the connection that it served last.
    other.ok("ECHO connected");
    let meanwhile = meanwhile.replace("CALLER", &caller.run("CLIENT ID"));
    server.freeze();
    caller.send(call);
    let lines: Vec<_> =
        ["INFO hashttl"].into_iter().chain(meanwhile.split_terminator(';')).collect();
    other.send_all(&lines);
    server.signal(libc::SIGCONT);
    let replies: Vec<_> = lines.iter().map(|_| other.receive().extract_error().unwrap()).collect();
    show(&replies[0]).contains("conversions_in_progress:1").then_some(caller)
}

fn start(host: &Host) -> (Server, Server) {
    let primary = host.config().with("appendonly yes\nappendfsync no").start();
    let replica = primary.start_replica();
    await_first_tick(&primary);
    (primary, replica)
}

#[track_caller]
fn assert_copies_agree(primary: &Server, replica: &Server) {
    primary.client().await_number("hashttl_conversions_in_progress", 0);
    replica.catch_up(primary);
    assert_eq!(replica.client().run("DEBUG DIGEST"), primary.client().run("DEBUG DIGEST"));
    [primary, replica].iter().for_each(|server| server.client().assert_sound());
}

/// Rows C2 and C3; the benchmark has the times.
#[test]
fn others_are_served_and_the_replica_prepares() {
    for host in Host::each() {
        let (mut primary, replica) = start(&host);
        let (mut client, value) = (primary.client(), "x".repeat(1 << 20));
        fill(&mut client, "many", 150_000);
        client.load((0..40).map(|n| format!("HSET long f{n} {value}")));
        for key in ["many", "long"] {
            client.ok(&format!("PEXPIREAT {key} 9000000000000"));
            // A replica that lags would get the whole conversion at once, between two looks.
            replica.catch_up(&primary);
            let mut watcher = replica.client();
            let mut caller =
                begin(&primary, &format!("HEXPIRE {key} 900 FIELDS 1 f1"), "").unwrap();
            // The primary moves on a turn or two at a time, so that it cannot finish unseen.
            wait_until("the replica prepares its copy", || {
                primary.signal(libc::SIGCONT);
                client.ok("PING");
                primary.freeze();
                watcher.number("hashttl_conversions_in_progress") == 1
            });
            primary.signal(libc::SIGCONT);
            assert_eq!(show(&caller.receive()), "[1]");
            client.check(&format!(
                "PEXPIRETIME {key} -> 9000000000000\n HTTL {key} FIELDS 2 f1 f2 -> [900, -1]"
            ));
            assert_copies_agree(&primary, &replica);
            assert_eq!(replica.client().number("hashttl_conversions_in_progress"), 0);
        }
        primary.assert_replica_and_aof_agree(&replica);
    }
}

#[test]
fn nothing_written_meanwhile_is_lost() {
    for host in Host::each() {
        let (primary, replica) = start(&host);
        let mut client = primary.client();
        for seed in 0..3 {
            let mut rng = Rng::with_seed(seed);
            let mut model: BTreeMap<_, _> =
                (0..FIELDS as i64).map(|n| (format!("f{n}"), n)).collect();
            client.ok("DEL h");
            fill(&mut client, "h", FIELDS);
            let mut caller = begin(&primary, "HEXPIRE h 900 FIELDS 1 f0", "").unwrap();
            let mut rounds = 0;
            while rounds == 0 || !client.is_ttl_hash("h") {
                let mut write =
                    || {
                        let (field, number) =
                            (format!("f{}", rng.usize(1..FIELDS * 2)), rng.i64(0..99));
                        match rng.u8(..5) {
                            0 => {
                                (
                                    model.insert(field.clone(), number),
                                    format!("HSET h {field} {number}"),
                                )
                                    .1
                            }
                            1 => {
                                (
                                    model.entry(field.clone()).or_insert(number),
                                    format!("HSETNX h {field} {number}"),
                                )
                                    .1
                            }
                            2 => {
                                (
                                    *model.entry(field.clone()).or_default() += number,
                                    format!("HINCRBY h {field} {number}"),
                                )
                                    .1
                            }
                            3 => (
                                model.remove(&field),
                                format!(
                                    "EVAL \"return redis.call('HDEL', 'h', ARGV[1])\" 1 h {field}"
                                ),
                            )
                                .1,
                            _ => (model.remove(&field), format!("HGETDEL h FIELDS 1 {field}")).1,
                        }
                    };
                let writes: Vec<_> = (0..100).map(|_| write()).collect();
                let unit = |word: &str| (rounds % 2 == 1).then(|| word.to_string());
                client.load(unit("MULTI").into_iter().chain(writes).chain(unit("EXEC")));
                rounds += 1;
            }
            assert_eq!(show(&caller.receive()), "[1]");
            assert!(
                client.get::<BTreeMap<String, i64>>("HGETALL h") == model,
                "seed {seed}, after {rounds} rounds"
            );
            assert_copies_agree(&primary, &replica);
        }
    }
}

#[test]
fn whatever_happens_to_the_key_the_call_meets_what_is_there() {
    let cases = [
        ("DEL h", 1),
        ("DEL h; HSET h new 1", 2),
        ("PEXPIRE h 1; DEBUG SLEEP 0.01; HSET h new 1", 2),
        ("RENAME h away", 1),
        ("RENAME other h", 5001),
        ("MOVE h 1", 1),
        ("SWAPDB 0 1", 1),
        ("FLUSHALL ASYNC; HSET h new 1", 2),
        ("FLUSHDB", 1),
        ("SET h text; DEL h; HSET h new 1", 2),
        ("DEBUG RELOAD; HSET h new 1", FIELDS + 2),
        ("MULTI; HSET h new 1; HEXPIRE h 900 FIELDS 1 new; EXEC", FIELDS + 2),
        ("CLIENT PAUSE 50", FIELDS + 1),
    ];
    for host in Host::each() {
        let (primary, replica) = start(&host);
        let mut client = primary.client();
        for (meanwhile, len) in cases {
            client.ok("FLUSHALL");
            fill(&mut client, "h", FIELDS);
            fill(&mut client, "other", 5000);
            let mut caller = begin(&primary, FIRST_TTL, meanwhile).unwrap();
            assert_eq!(
                (show(&caller.receive()), client.get("HLEN h")),
                ("1".into(), len),
                "{meanwhile}"
            );
            assert_copies_agree(&primary, &replica);
        }
        client.ok("FLUSHALL");
        fill(&mut client, "h", FIELDS);
        let mut caller = begin(&primary, FIRST_TTL, "SET h text").unwrap();
        assert!(show(&caller.receive()).starts_with("-WRONGTYPE"));
    }
}

/// The server used to crash at the first deletion after such a conversion.
#[test]
fn keys_can_be_deleted_after_a_conversion_whose_key_was_replaced() {
    for host in Host::each() {
        let (primary, _replica) = start(&host);
        let mut client = primary.client();
        for meanwhile in [
            "DEL h; HSET h f1 new",
            "HSET other f1 new; RENAME other h",
            "PEXPIRE h 1; DEBUG SLEEP 0.01; HINCRBY h f1 1",
        ] {
            client.ok("DEL h");
            fill(&mut client, "h", FIELDS);
            let mut caller = begin(&primary, "HEXPIRE h 900 FIELDS 1 f1", meanwhile).unwrap();
            assert_eq!(show(&caller.receive()), "[1]");
            outlast(10);
            client.check("SET a 1 -> +OK\n DEL a -> 1\n HLEN h -> 1");
        }
    }
}

/// Wakings are counted against the time that passed, so a slow machine cannot fail this.
#[test]
fn a_paused_conversion_lets_the_server_sleep() {
    for host in Host::since(6, 2) {
        let (primary, replica) = start(&host);
        let mut client = primary.client();
        fill(&mut client, "h", FIELDS);
        let mut caller = begin(&primary, FIRST_TTL, "CLIENT PAUSE 90000 WRITE").unwrap();
        let (start, before) = (now_ms(), primary.sleeps());
        outlast(500);
        let wakings = primary.sleeps() - before;
        assert!(wakings < (now_ms() - start) / 4, "{wakings} wakings");
        client.ok("CLIENT UNPAUSE");
        assert_eq!(show(&caller.receive()), "1");
        assert_copies_agree(&primary, &replica);
    }
}

#[test]
fn a_restored_or_migrated_key() {
    for host in Host::each() {
        let ((primary, replica), target) = (start(&host), host.start());
        let mut client = primary.client();
        fill(&mut client, "h", FIELDS);
        let mut caller =
            begin(&primary, FIRST_TTL, &format!("MIGRATE 127.0.0.1 {} h 0 9000", target.port))
                .unwrap();
        assert_eq!((show(&caller.receive()), client.get("HLEN h")), ("1".into(), 1));
        client.ok("DEL h");
        fill(&mut client, "h", 4 * FIELDS);
        let mut caller = begin(&primary, FIRST_TTL, "").unwrap();
        target.client().ok(&format!("MIGRATE 127.0.0.1 {} h 0 9000 REPLACE", primary.port));
        assert_eq!(show(&caller.receive()), "1");
        client.check("HEXISTS h f39999 -> 1\n HEXISTS h f40000 -> 0");
        assert_copies_agree(&primary, &replica);
    }
}

#[test]
fn the_caller_may_leave_be_unblocked_or_find_a_replica() {
    for host in Host::each() {
        let (primary, replica) = start(&host);
        fill(&mut primary.client(), "h", FIELDS);
        drop(begin(&primary, FIRST_TTL, "CLIENT KILL TYPE normal").unwrap());
        assert_copies_agree(&primary, &replica);
        // The work is not thrown away, so a caller that timed out succeeds when it tries again.
        let mut client = primary.client();
        assert!(client.is_ttl_hash("h") && replica.client().is_ttl_hash("h"));
        client.check("HEXISTS h timed -> 0\n DEL h -> 1");

        fill(&mut client, "h", FIELDS);
        let mut caller = begin(&primary, FIRST_TTL, "CLIENT UNBLOCK CALLER").unwrap();
        assert!(show(&caller.receive()).starts_with("-UNBLOCKED"));
        assert_copies_agree(&primary, &replica);
        client.check("HEXISTS h timed -> 0\n DEL h -> 1");

        fill(&mut client, "h", FIELDS);
        replica.catch_up(&primary);
        replica.client().ok("REPLICAOF NO ONE");
        let mut caller =
            begin(&primary, FIRST_TTL, &format!("REPLICAOF 127.0.0.1 {}", replica.port)).unwrap();
        assert!(show(&caller.receive()).starts_with("-UNBLOCKED"));
        assert_copies_agree(&replica, &primary);
        assert!(!client.is_ttl_hash("h"));
    }
}

#[test]
fn a_slot_that_moves_meanwhile_gets_no_write() {
    for host in Host::each() {
        let (source, target) = (start_alone(node(&host)), node(&host).start());
        let mut client = source.client();
        await_first_tick(&source);
        fill(&mut client, "h", FIELDS);
        let slot: u16 = client.get("CLUSTER KEYSLOT h");
        client.ok(&format!("CLUSTER MEET 127.0.0.1 {}", target.port));
        client.eventually(&format!("CLUSTER SETSLOT {slot} MIGRATING {}", id(&target)), "+OK");
        let mut caller = begin(&source, FIRST_TTL, "UNLINK h").unwrap();
        assert!(show(&caller.receive()).starts_with("-TRYAGAIN"));
        client.expect("DBSIZE", "0");
    }
}

#[test]
fn an_operator_can_convert_ahead_of_time() {
    for host in Host::each() {
        let (primary, replica) = start(&host);
        let mut client = primary.client();
        fill(&mut client, "h", FIELDS);
        assert_eq!(begin(&primary, "HASHTTL.CONVERT h", "").unwrap().receive(), Value::Okay);
        client.check(
            "HSET small f v -> 1
             HASHTTL.CONVERT small -> +OK
             HASHTTL.CONVERT small -> +OK
             HTTL small FIELDS 1 f -> [-1]
             HASHTTL.CONVERT missing -> -ERR no such key",
        );
        crate::acl::user(&primary, "~* +@all -@write").expect_error("HASHTTL.CONVERT h", "NOPERM");
        assert_copies_agree(&primary, &replica);
        assert!(["h", "small"].iter().all(|key| replica.client().is_ttl_hash(key)));
    }
}
