//! The first TTL on a large hash makes only its caller wait.

mod caller;
mod key;
mod maxmemory;

use fastrand::Rng;
use redis::Value;
use std::collections::BTreeMap;
use testkit::{Client, Clock, Host, Process, Server, now_ms, on_each, outlast, show, wait_until};

const FIELDS: usize = 40_000;
const FIRST_TTL: &str = "HSETEX h PXAT 9000000000000 FIELDS 1 timed v";

pub fn fill(client: &mut Client, key: &str, fields: usize) {
    let mut calls = Vec::new();
    for from in (0..fields).step_by(1000) {
        let pairs: String = (from..from + 1000).map(|n| format!(" f{n} {n}")).collect();
        calls.push(format!("HSET {key}{pairs}"));
    }
    client.load(calls);
}

/// Until its first tick the module does not know that it is alone, and converts in one step.
fn await_first_tick(server: &Server) {
    let mut client = server.client();
    client.ok("HASHTTL.CONFIG SET convert-at-once 2000");
    if !server.config.host.lets_calls_wait() {
        return;
    }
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
    let (caller, waited) = begin_as(server.client(), server, call, meanwhile);
    waited.then_some(caller)
}

fn begin_as(mut caller: Client, server: &Server, call: &str, meanwhile: &str) -> (Client, bool) {
    let mut other = server.client();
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
    (caller, show(&replies[0]).contains("conversions_in_progress:1"))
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
    for server in [primary, replica].iter() {
        server.client().assert_sound();
    }
}

/// The benchmark has the times.
#[test]
fn others_are_served_and_the_replica_prepares() {
    on_each(Host::waiting(), |host| {
        let (mut primary, replica) = start(&host);
        let mut client = primary.client();
        let value = "x".repeat(1 << 20);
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
    });
}

/// A write to the hash `h`, which is made to the model too.
fn random_write(rng: &mut Rng, model: &mut BTreeMap<String, i64>) -> String {
    let field = format!("f{}", rng.usize(1..FIELDS * 2));
    let number = rng.i64(0..99);
    match rng.u8(..5) {
        0 => {
            model.insert(field.clone(), number);
            format!("HSET h {field} {number}")
        }
        1 => {
            model.entry(field.clone()).or_insert(number);
            format!("HSETNX h {field} {number}")
        }
        2 => {
            *model.entry(field.clone()).or_default() += number;
            format!("HINCRBY h {field} {number}")
        }
        3 => {
            model.remove(&field);
            format!("EVAL \"return redis.call('HDEL', 'h', ARGV[1])\" 1 h {field}")
        }
        _ => {
            model.remove(&field);
            format!("HGETDEL h FIELDS 1 {field}")
        }
    }
}

#[test]
fn nothing_written_meanwhile_is_lost() {
    on_each(Host::waiting(), |host| {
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
                let mut writes: Vec<_> =
                    (0..100).map(|_| random_write(&mut rng, &mut model)).collect();
                if rounds % 2 == 1 {
                    writes.insert(0, "MULTI".into());
                    writes.push("EXEC".into());
                }
                client.load(writes);
                rounds += 1;
            }
            assert_eq!(show(&caller.receive()), "[1]");
            assert!(
                client.get::<BTreeMap<String, i64>>("HGETALL h") == model,
                "seed {seed}, after {rounds} rounds"
            );
            assert_copies_agree(&primary, &replica);
        }
    });
}

/// The timer's runs are counted against the time that passed, so a slow machine cannot fail this.
#[test]
fn a_paused_conversion_lets_the_server_sleep() {
    on_each(Host::waiting(), |host| {
        let (primary, replica) = start(&host);
        let mut client = primary.client();
        fill(&mut client, "h", FIELDS);
        let mut caller = begin(&primary, FIRST_TTL, "CLIENT PAUSE 90000 WRITE").unwrap();
        let start = now_ms();
        let before = client.number("hashttl_timer_runs");
        outlast(500);
        let runs = client.number("hashttl_timer_runs") - before;
        assert!(runs > 0 && runs < (now_ms() - start) / 10, "the timer ran {runs} times");
        client.ok("CLIENT UNPAUSE");
        assert_eq!(show(&caller.receive()), "1");
        assert_copies_agree(&primary, &replica);
    });
}

#[test]
fn an_operator_can_convert_ahead_of_time() {
    on_each(Host::each(), |host| {
        let (primary, replica) = start(&host);
        let mut client = primary.client();
        fill(&mut client, "h", FIELDS);
        let (mut caller, waited) = begin_as(primary.client(), &primary, "HASHTTL.CONVERT h", "");
        assert_eq!((caller.receive(), waited), (Value::Okay, host.lets_calls_wait()));
        client.check(
            "HSET small f v -> 1
             HASHTTL.CONVERT small -> +OK
             HASHTTL.CONVERT small -> +OK
             HTTL small FIELDS 1 f -> [-1]
             HASHTTL.CONVERT missing -> -ERR no such key",
        );
        crate::single::acl::user(&primary, "~* +@all -@write")
            .expect_error("HASHTTL.CONVERT h", "NOPERM");
        assert_copies_agree(&primary, &replica);
        assert!(["h", "small"].iter().all(|key| replica.client().is_ttl_hash(key)));
    });
}

#[test]
fn the_setting_decides_by_fields_and_bytes() {
    let long = "x".repeat(100 * 512);
    on_each(Host::waiting(), |host| {
        let (primary, _replica) = start(&host);
        let mut client = primary.client();
        for (setting, fields, value, waits) in [
            ("3000", 3000, "v", false),
            ("2999", 3000, "v", true),
            ("3000", 1000, &long[..], false),
            ("1050", 1000, &long[..], true),
            ("0", 0, "v", true),
            ("always", 100_000, "v", false),
        ] {
            client.ok(&format!("DEL h; HASHTTL.CONFIG SET convert-at-once {setting}"));
            fill(&mut client, "h", fields);
            client.ok(&format!("HSET h f1 {value}"));
            let (mut caller, waited) = begin_as(primary.client(), &primary, FIRST_TTL, "");
            assert_eq!((show(&caller.receive()), waited), ("1".into(), waits), "{setting}");
            client.expect("HLEN h", &(fields.max(1) + 1).to_string());
        }
    });
}

/// Adds fields to `h`, each with a random name, as fast as it can.
fn flood(server: &Server) -> Process {
    let words = format!(
        "-p {} -q -c 50 -P 200 -n 30000000 -r 1000000000 HSET h new__rand_int__ v",
        server.port
    );
    let mut command = std::process::Command::new("redis-benchmark");
    Process::start(command.args(words.split(' ')).stdout(std::process::Stdio::null()))
}

#[test]
fn it_ends_while_others_add_fields_as_fast_as_they_can() {
    on_each(Host::each(), |host| {
        let server = host.start();
        let mut client = server.client();
        await_first_tick(&server);
        fill(&mut client, "h", 200_000);
        let mut flood = flood(&server);
        wait_until("the flood has begun", || client.get::<usize>("HLEN h") > 210_000);
        client.expect("HEXPIRE h 900 FIELDS 1 f1", "[1]");
        assert!(flood.0.try_wait().unwrap().is_none(), "it only ended with the flood");
        drop(flood);
        let names: Vec<String> = client.get("HKEYS h");
        assert_eq!(names.iter().filter(|name| name.starts_with('f')).count(), 200_000);
        client.assert_sound();
    });
}

#[test]
fn a_small_conversion_does_not_queue_behind_a_large_one() {
    on_each(Host::waiting(), |host| {
        let server = host.start();
        let mut client = server.client();
        await_first_tick(&server);
        fill(&mut client, "h", 500_000);
        fill(&mut client, "small", 5000);
        let mut large = begin(&server, FIRST_TTL, "CLIENT PAUSE 90000 WRITE").unwrap();
        client.send_all(&["CLIENT UNPAUSE", "HEXPIRE small 900 FIELDS 1 f1", "OBJECT ENCODING h"]);
        assert_eq!([(); 3].map(|()| show(&client.receive())), ["+OK", "[1]", "'hashtable'"]);
        assert_eq!(show(&large.receive()), "1");
    });
}

#[test]
fn it_goes_on_when_the_clock_steps_back() {
    on_each(Host::waiting(), |host| {
        let clock = Clock::default();
        let server = host.config().with_clock(&clock).start();
        let mut client = server.client();
        await_first_tick(&server);
        fill(&mut client, "h", FIELDS);
        let mut caller = begin(&server, FIRST_TTL, "CLIENT PAUSE 90000 WRITE").unwrap();
        clock.step_to(now_ms() - 3_600_000);
        wait_until("the clock is back", || {
            client.get::<(i64, i64)>("TIME").0 < now_ms() / 1000 - 3000
        });
        client.ok("CLIENT UNPAUSE");
        assert_eq!(show(&caller.receive()), "1");
    });
}
