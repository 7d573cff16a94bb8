//! A plain hash behaves as it does on the same host without the module, even when it is routed.

use crate::peers::differential::{Side, Way, agree, is_distorted, name_of};
use crate::peers::random_calls::{Calls, KEYS, Words};
use redis::Value;
use testkit::{Client, Host, Monitor, Server, on_each, show};

const CLASSIC: &str = "HSET HMSET HSETNX HDEL HINCRBY HINCRBYFLOAT HGET HMGET HEXISTS HLEN HSTRLEN HKEYS HVALS \
    HGETALL HRANDFIELD HSCAN TYPE";

struct Subject {
    server: Server,
    side: Side,
    monitor: Monitor,
    marker: Client,
    /// Up to 7.0 its open transaction makes the module route every other client's calls.
    _queuing: Client,
}

impl Subject {
    fn new(server: Server, resp3: bool) -> Self {
        let client = if resp3 { server.client().resp3() } else { server.client() };
        let side = Side { client, events: server.client().events() };
        let mut marker = server.client();
        let mut queuing = server.client();
        marker.ok(if server.config.host.version >= (7, 0) {
            "CONFIG SET notify-keyspace-events KAnm"
        } else {
            "CONFIG SET notify-keyspace-events KAm"
        });
        queuing.ok("MULTI");
        testkit::wait_until("the module has asked what it asks at start", || {
            marker.number("uptime_in_seconds") > 0
        });
        Self { monitor: server.client().monitor(), server, side, marker, _queuing: queuing }
    }

    /// The AOF is the replication stream. Only the case of a command's name may differ.
    fn stream(&self) -> Vec<u8> {
        self.server.aof().to_ascii_lowercase()
    }
}

/// The host lacks these, and the module adds them on purpose.
fn is_added(host: &Host, words: &Words) -> bool {
    let is_huge = words.get(2).is_some_and(|count| count.starts_with(b"-") && count.len() > 4);
    name_of(words) == "HRANDFIELD" && (host.version < (6, 2) || is_huge)
        || words.iter().any(|word| word.eq_ignore_ascii_case(b"novalues")) && host.version < (8, 0)
}

fn is_comparable(host: &Host, words: &Words) -> bool {
    CLASSIC.split(' ').any(|name| name == name_of(words))
        && !is_added(host, words)
        && !is_distorted(words)
}

fn compare(seed: u64, field_names: usize, resp3: bool) {
    on_each(Host::each(), |host| {
        let config = host.config().with("appendonly yes\nappendfsync no");
        let mut subjects = [config.clone(), config.without_module()]
            .map(|config| Subject::new(config.start(), resp3));
        let mut calls = Calls::new(seed, field_names);
        for step in 0..1500 {
            let words = match step % 60 {
                0 => vec!["SET".into(), KEYS[3].into(), "x".into()],
                20 | 40 => vec!["DEL".into(), KEYS[step / 20 % 3].into()],
                _ => std::iter::repeat_with(|| calls.next())
                    .find(|words| is_comparable(&host, words))
                    .unwrap(),
            };
            let way = [Way::Transaction, Way::Bare, Way::Transaction, Way::Script][step % 4];
            let replies = subjects.each_mut().map(|subject| subject.side.call(way, &words));
            let [ours, theirs] = subjects.each_mut().map(|subject| {
                (subject.side.events.drain(), subject.monitor.drain(&mut subject.marker).len())
            });
            let call: Vec<_> =
                words.iter().take(12).map(|word| word.escape_ascii().to_string()).collect();
            // Each process has its own order of a large hash, and its own random picks.
            let is_same =
                replies[0] == replies[1] || agree(&words, &replies, &mut subjects[1].side.client);
            assert!(
                is_same,
                "step {step}, {way:?}: {call:?}\n with: {:.400}\n without: {:.400}",
                show(&replies[0]),
                show(&replies[1])
            );
            let asked_host =
                name_of(&words) == "HINCRBYFLOAT" && matches!(replies[0], Value::ServerError(_));
            assert!(
                ours == theirs || asked_host && ours.0 == theirs.0,
                "step {step}, {way:?}: {call:?}: {ours:?} {theirs:?}"
            );
            subjects[1].side.events.drain();
            subjects[1].monitor.drain(&mut subjects[1].marker);
            subjects[0].side.events.drain();
            subjects[0].monitor.drain(&mut subjects[0].marker);
        }
        assert!(
            subjects[0].marker.number("hashttl_routed_plain_calls") > 400,
            "the calls were hardly routed"
        );
        assert!(subjects[0].stream() == subjects[1].stream(), "the streams differ");
    });
}

#[test]
fn small_hashes_in_resp2() {
    compare(1, 8, false);
}

#[test]
fn large_hashes_in_resp3() {
    compare(2, 1500, true);
}

#[test]
fn a_script_keeps_its_writes_from_the_replica() {
    on_each(Host::each(), |host| {
        let primary = host.start();
        let replica = primary.start_replica();
        let mut queuing = primary.client();
        let mut client = primary.client();
        queuing.ok("MULTI");
        let script = "redis.set_repl(redis.REPL_NONE) redis.call('HSET', 'h', 'f', 1) redis.call('DEL', 'h')";
        client.ok(&format!("EVAL \"{script}\" 1 h; SET later 1"));
        replica.catch_up(&primary);
        replica.client().expect("KEYS *", "['later']");
    });
}

#[test]
fn deleting_from_a_missing_key_announces_nothing() {
    on_each(Host::since(7, 0), |host| {
        let server = host.start();
        let mut events = server.client().events();
        let mut client = server.client();
        client.ok("CONFIG SET notify-keyspace-events KAn; MULTI; HDEL h f; EXEC; HGETDEL h FIELDS 1 f; HEXPIRE h 0 FIELDS 1 f");
        assert_eq!(events.drain(), [""; 0]);
    });
}

/// A copy of the values would raise the peak; the benchmark has the times.
#[test]
fn lengths_and_names_copy_no_value() {
    on_each(Host::each(), |host| {
        let server = host.start();
        let mut client = server.client();
        let value = "x".repeat(1 << 20);
        client.load((0..60).map(|n| format!("HSET h f{n} {value}")));
        client.ok("MULTI; HSTRLEN h f0; HSCAN h 0 COUNT 1000 NOVALUES");
        let before = server.peak_memory();
        let reply = client.run("EXEC");
        assert!(
            reply.starts_with("[1048576, ['0', ['f") && reply.matches("'f").count() == 60,
            "{reply}"
        );
        assert!(server.peak_memory() < before + (20 << 20));
        let native =
            if host.version >= (7, 0) { "cmdstat_hstrlen" } else { "cmdstat_hashttl.hstrlen" };
        assert!(
            client.info(native).starts_with("calls=1,"),
            "the host did not measure the value itself"
        );
    });
}

#[test]
fn a_routed_call_is_once_in_the_slow_log() {
    on_each(Host::each(), |host| {
        let server = host.start();
        let mut client = server.client();
        client.ok("HSET plain f v; HSETEX timed EX 900 FIELDS 1 f v; CONFIG SET slowlog-log-slower-than 0");
        for key in ["plain", "timed", "meanwhile"] {
            client.ok(&format!("MULTI; HGETALL {key}"));
            server.client().ok("HSETEX meanwhile EX 900 FIELDS 1 f v; SLOWLOG RESET");
            client.expect("EXEC", "[['f', 'v']]");
            assert_eq!(
                client.run("SLOWLOG GET").to_lowercase().matches("hgetall").count(),
                1,
                "{key}"
            );
            client.ok("DEL meanwhile");
        }
    });
}

#[test]
fn resetstat_starts_our_counters_again() {
    const COUNTERS: [&str; 4] = [
        "hashttl_expired_fields",
        "hashttl_conversions",
        "hashttl_slowest_conversion_us",
        "hashttl_routed_plain_calls",
    ];
    on_each(Host::each(), |host| {
        let server = host.start();
        let mut client = server.client();
        for reset in ["CONFIG RESETSTAT", "MULTI; CONFIG RESETSTAT; EXEC"] {
            client.ok("HSET h a 1 b 2; HASHTTL.HGET h a; HPEXPIRE h 1 FIELDS 2 a b; HSETEX kept EX 900 FIELDS 1 f v");
            client.eventually("EXISTS h", "0");
            crate::single::acl::user(&server, "~* +@all -config")
                .expect_error("CONFIG RESETSTAT", "NOPERM");
            assert!(COUNTERS.iter().all(|counter| client.number(counter) > 0));
            client.ok(reset);
            assert_eq!(client.infos(COUNTERS), ["0"; 4]);
            assert_eq!(client.number("hashttl_hashes"), 1);
        }
    });
}

#[test]
fn the_routing_after_a_transaction_ends_beside_many_idle_clients() {
    on_each(Host::since(6, 2), |host| {
        let server = host.start();
        let _idle: Vec<_> = (0..600).map(|_| server.client()).collect();
        for _ in 0..5 {
            server.client().ok("MULTI; SET a 1; EXEC");
            crate::single::routing::await_native(&server);
        }
    });
}

#[test]
fn each_field_counts_towards_the_save_points() {
    let pairs: String = (0..1000).map(|n| format!(" f{n} v")).collect();
    on_each(Host::each(), |host| {
        for config in [host.config(), host.config().with_aof()] {
            let servers = [config.clone().start(), config.without_module().start()];
            servers[0].client().ok("HSETEX timed EX 900 FIELDS 1 f v");
            servers[0].client().await_ticks(1);
            for lines in [
                format!("HSET timed{pairs}"),
                format!("MULTI; HSET plain{pairs}; EXEC"),
                "HDEL timed f1 f2 f3 nope".into(),
                "MULTI; HDEL plain f1 f2 f3 nope; EXEC".into(),
            ] {
                let [ours, theirs] = servers.each_ref().map(Server::client).map(|mut client| {
                    let before = client.number("rdb_changes_since_last_save");
                    client.ok(&lines);
                    client.number("rdb_changes_since_last_save") - before
                });
                assert_eq!(ours, theirs, "{lines:.30}");
            }
        }
    });
}

fn hits_and_frequency(key: &str, client: &mut Client) -> [i64; 2] {
    [client.number("keyspace_hits"), client.get(&format!("OBJECT FREQ {key}"))]
}

#[test]
fn a_key_is_counted_and_touched_as_often_as_without_the_module() {
    on_each(Host::each(), |host| {
        let config = host.config().with("maxmemory-policy allkeys-lfu\nlfu-log-factor 0");
        let servers = [config.clone().start(), config.without_module().start()];
        let mut clients = servers.each_ref().map(Server::client);
        for (client, write) in
            clients.iter_mut().zip(["HSETEX w1 EX 900 FIELDS 1 f 1", "HSET w1 f 1"])
        {
            client.ok(&format!("{write}; HSET plain f 1; RPUSH list 1; SADD set 1; SADD other 2"));
        }
        for (call, key) in [
            ("HSCAN plain 0 NOVALUES", "plain"),
            ("SORT list BY w*->f GET w*->f", "list"),
            ("SORT list BY w*->f", "w1"),
            ("SORT set BY nosort GET w*->f", "set"),
            ("SORT other BY w*->f", "other"),
        ] {
            let calls = [call, call.trim_end_matches(" NOVALUES")];
            let costs = [0, 1].map(|nth| {
                let before = hits_and_frequency(key, &mut clients[nth]);
                clients[nth].ok(calls[nth]);
                let after = hits_and_frequency(key, &mut clients[nth]);
                [after[0] - before[0], after[1] - before[1]]
            });
            assert_eq!(costs[0], costs[1], "{call}");
        }
    });
}
