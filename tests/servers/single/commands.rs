//! Behaviour that the differential test cannot see.

use redis::Value;
use std::collections::BTreeSet;
use testkit::{Client, Host, now_ms, on_each, outlast};

#[test]
fn the_example_of_the_readme() {
    on_each(Host::each(), |host| {
        let server = host.start();
        let mut client = server.client();
        client.check(
            "HSET session:1 user alice token xyz -> 2
             HEXPIRE session:1 2 FIELDS 1 token -> [1]
             HTTL session:1 FIELDS 3 user token nope -> [-1, 2, -2]",
        );
        client.eventually("HGETALL session:1", "['user', 'alice']");
    });
}

#[test]
fn a_hash_stays_native_until_a_ttl_is_really_set() {
    on_each(Host::each(), |host| {
        let server = host.start();
        let mut client = server.client();
        client.ok("HSET h a 1 b 2 c 3 d 4");
        for call in [
            "HTTL h FIELDS 1 a",
            "HEXPIRE h 9 XX FIELDS 1 a",
            "HEXPIRE h 9 GT FIELDS 1 a",
            "HEXPIRE h 9 FIELDS 1 nope",
            "HEXPIRE h 9 FIELDS 2 a",
            "HEXPIRE h 0 FIELDS 1 b",
            "HPERSIST h FIELDS 1 a",
            "HGETEX h PERSIST FIELDS 1 a",
            "HGETEX h EX 9 FIELDS 1 nope",
            "HGETDEL h FIELDS 1 c",
            "HSETEX h KEEPTTL FIELDS 1 e 5",
            "HSETEX h FNX EX 9 FIELDS 1 a 5",
            "HSETEX h PXAT 1 FIELDS 1 f 5",
            "HSETEX h NX 9 a 5",
        ] {
            client.value(call);
            assert!(!client.is_ttl_hash("h"), "{call}");
        }
        client.ok("HEXPIRE h 900 FIELDS 1 d; HPERSIST h FIELDS 1 d");
        assert!(client.is_ttl_hash("h"));
        assert_eq!(client.number("hashttl_conversions"), 1);
        client.expect("HGETALL h", "['a', '1', 'd', '4', 'e', '5']");
    });
}

#[test]
fn conversion_keeps_the_keys_ttl_and_its_use_count() {
    on_each(Host::each(), |host| {
        let server = host
            .config()
            .with("maxmemory-policy allkeys-lfu")
            .with("lfu-log-factor 0")
            .with("lfu-decay-time 0")
            .start();
        let mut client = server.client();
        for n in 0..200 {
            let deadline = now_ms() + 500_000 + n;
            client.ok(&format!(
                "HSET h{n} f v; PEXPIREAT h{n} {deadline}; HEXPIRE h{n} 900 FIELDS 1 f"
            ));
            assert_eq!(client.get::<i64>(&format!("PEXPIRETIME h{n}")), deadline);
        }
        client.load((0..50).map(|_| "HSET used f v".into()));
        client.ok("HEXPIRE used 900 FIELDS 1 f");
        assert!(client.get::<i64>("OBJECT FREQ used") > 50);
    });
}

#[test]
fn any_database_letter_case_and_pipeline() {
    on_each(Host::each(), |host| {
        let server = host.start();
        let mut client = server.client();
        let calls = [
            "SELECT 9",
            "hSeT h f 1",
            "HeXpIrE h 900 nX fIeLdS 1 f",
            "hincrBY h f 2",
            "Type h",
            "SELECT 0",
            "hget h f",
        ];
        for call in &calls {
            client.send(call);
        }
        let replies = calls.map(|_| testkit::show(&client.receive()));
        assert_eq!(replies, ["+OK", "1", "[1]", "3", "+hash", "+OK", "nil"]);
    });
}

#[test]
fn functions_and_read_only_scripts() {
    on_each(Host::since(7, 0), |host| {
        let server = host.start();
        let mut client = server.client();
        let library = "#!lua name=l\nredis.register_function('f', function(k) redis.call('HSET', k[1], 'f', 'v') \
            return {redis.call('HEXPIRE', k[1], 900, 'FIELDS', 1, 'f'), redis.call('HGET', k[1], 'f')} end)";
        client.call(&["FUNCTION", "LOAD", library]);
        client.check(
            r#"FCALL f 1 h -> [[1], 'v']
               EVAL_RO "return {redis.call('HGETALL', 'h'), redis.call('HEXISTS', 'h', 'f')}" 1 h -> [['f', 'v'], 1]
               EVAL_RO "return redis.call('HTTL', 'h', 'FIELDS', 1, 'x')" 1 h -> [-2]"#,
        );
        for write in [
            "'HSET', 'h', 'f', 'w'",
            "'HPERSIST', 'h', 'FIELDS', 1, 'f'",
            "'HGETEX', 'h', 'FIELDS', 1, 'f'",
        ] {
            client.expect_error(
                &format!("EVAL_RO \"return redis.call({write})\" 1 h"),
                "read-only scripts",
            );
        }
    });
}

#[test]
fn one_clock_reading_serves_a_transaction_or_a_script() {
    // Long enough to count as busy, which lets the server's cached clock run on.
    let script = "redis.call('HSETEX', 's', 'PX', 20, 'FIELDS', 1, 'f', 'v') \
        local function ms() local t = redis.call('TIME') return t[1] * 1000 + t[2] / 1000 end \
        local start = ms() while ms() < start + 60 do end \
        return redis.call('HPTTL', 's', 'FIELDS', 1, 'f')";
    on_each(Host::each(), |host| {
        let server = host.config().module("active-expire no").with("lua-time-limit 5").start();
        let mut client = server.client();
        client.ok(
            "MULTI; HSETEX t PX 20 FIELDS 1 f v; DEBUG SLEEP 0.05; HPTTL t FIELDS 1 f; HGET t f",
        );
        client.expect("EXEC", "[1, +OK, [20], 'v']");
        client.expect(&format!("EVAL \"{script}\" 0"), "[20]");
        client.ok("MULTI; HGET s f");
        client.check("EXEC -> [nil]\n HGET t f -> nil");
    });
}

#[test]
fn every_read_hides_due_fields_and_deletes_none() {
    on_each(Host::each(), |host| {
        for padding in [0, 300] {
            let server = host.start_passive();
            let mut client = server.client();
            let mut events = server.client().events();
            client.ok("HSET h live 1");
            client.load((0..=padding).map(|n| format!("HSETEX h PX 1 FIELDS 1 due{n} 1")));
            outlast(1);
            events.drain();
            client.check(
                "HGET h due0 -> nil
                 HMGET h due0 live -> [nil, '1']
                 HEXISTS h due0 -> 0
                 HSTRLEN h due0 -> 0
                 HLEN h -> 1
                 HKEYS h -> ['live']
                 HVALS h -> ['1']
                 HGETALL h -> ['live', '1']
                 HRANDFIELD h -> 'live'
                 HRANDFIELD h 9 -> ['live']
                 HRANDFIELD h -2 WITHVALUES -> ['live', '1', 'live', '1']
                 HSCAN h 0 COUNT 999 -> ['0', ['live', '1']]
                 HPTTL h FIELDS 1 due0 -> [-2]
                 FIELDTTL h due0 -> -3",
            );
            assert_eq!(events.drain(), [""; 0]);
            assert_eq!(client.number("hashttl_fields_with_ttl"), padding + 1);
        }
    });
}

#[test]
fn every_write_treats_a_due_field_as_missing() {
    let writes = [
        ("HSET h f 2", "1"),
        ("HSETNX h f 2", "1"),
        ("HDEL h f", "0"),
        ("HINCRBYFLOAT h f 0.5", "'0.5'"),
        ("HEXPIRE h 900 FIELDS 1 f", "[-2]"),
        ("HPERSIST h FIELDS 1 f", "[-2]"),
        ("HGETEX h EX 900 FIELDS 1 f", "[nil]"),
        ("HGETDEL h FIELDS 1 f", "[nil]"),
        ("HSETEX h FXX FIELDS 1 f 2", "0"),
        ("HSETEX h KEEPTTL FIELDS 1 f 2", "1"),
    ];
    on_each(Host::each(), |host| {
        let server = host.start_passive();
        let mut client = server.client();
        let mut events = server.client().events();
        for ((write, reply), alone) in
            writes.iter().flat_map(|write| [(write, false), (write, true)])
        {
            client.ok("DEL h; HSET h f 1 other 1; EXPIRE h 900");
            client.ok(if alone {
                "HPEXPIRE h 1 FIELDS 2 f other"
            } else {
                "HPEXPIRE h 1 FIELDS 1 f"
            });
            outlast(1);
            events.drain();
            client.expect(write, reply);
            let events = events.drain();
            assert_eq!(events[0], "h hexpired", "{write}");
            assert_eq!(events.get(1).is_some_and(|event| event == "h del"), alone, "{write}");
            assert_eq!(
                client.get::<i64>("TTL h") > 0,
                !alone,
                "{write}: a spent key must not pass on its TTL"
            );
            assert!(client.get::<[i64; 1]>("HTTL h FIELDS 1 f")[0] < 0, "{write}");
        }
    });
}

#[test]
fn a_bad_call_does_not_even_delete_due_fields() {
    on_each(Host::each(), |host| {
        let server = host.start_passive();
        let mut client = server.client();
        client.ok("HSETEX h PX 1 FIELDS 1 f v");
        outlast(1);
        for call in [
            "HEXPIRE h x FIELDS 1 f",
            "HGETEX h FIELDS 2 f",
            "HPERSIST h FIELDS 0 f",
            "HINCRBY h f x",
        ] {
            client.expect_error(call, "ERR");
        }
        client.expect("EXISTS h", "1");
        client.check("HSET g live 1 -> 1\n HSETEX g PX 1 FIELDS 1 due 1 -> 1");
        outlast(1);
        client.check("HDEL g live -> 1\n EXISTS g -> 0");
    });
}

fn scan_all(client: &mut Client, mut between: impl FnMut(&mut Client, usize)) -> BTreeSet<String> {
    let mut cursor = 0;
    let mut seen = BTreeSet::new();
    for step in 0.. {
        let (next, fields): (u64, Vec<String>) =
            client.get(&format!("HSCAN h {cursor} COUNT 20 MATCH keep* NOVALUES"));
        seen.extend(fields);
        cursor = next;
        if cursor == 0 {
            break;
        }
        between(client, step);
    }
    seen
}

#[test]
fn a_scan_survives_conversion_growth_shrinking_and_release() {
    on_each(Host::each(), |host| {
        let server = host.start();
        let mut client = server.client();
        let kept: BTreeSet<_> = (0..700).map(|n| format!("keep{n}")).collect();
        client.load(kept.iter().map(|field| format!("HSET h {field} v extra-{field} v")));
        let converting = scan_all(&mut client, |client, step| match step {
            9 => client.ok("HEXPIRE h 900 FIELDS 1 keep0"),
            20 => client.load((0..3000).map(|n| format!("HSET h new{n} v"))),
            30 => client.load((0..3000).map(|n| format!("HDEL h new{n} extra-keep{n}"))),
            _ => {}
        });
        assert_eq!(converting, kept);
        let releasing = scan_all(&mut client, |client, step| {
            if step == 9 {
                client.ok("HASHTTL.RELEASE DROPTTL");
                client.await_number("hashttl_hashes", 0);
            }
        });
        assert_eq!(releasing, kept);
    });
}

/// How many keys a whole SCAN finds that begin with `s`, with `p` and with `t`.
fn scan(client: &mut Client, options: &str) -> [usize; 3] {
    let mut cursor = 0;
    let mut initials = BTreeSet::new();
    loop {
        let (next, keys): (u64, Vec<String>) = client.get(&format!("SCAN {cursor} {options}"));
        initials.extend(keys);
        cursor = next;
        if cursor == 0 {
            return ["s", "p", "t"]
                .map(|initial| initials.iter().filter(|key| key.starts_with(initial)).count());
        }
    }
}

#[test]
fn scan_by_type_finds_both_kinds_of_hash() {
    on_each(Host::each(), |host| {
        let server = host.start();
        let mut client = server.client();
        client.load((0..90).map(|n| {
            [
                format!("SET s{n} v"),
                format!("HSET p{n} f v"),
                format!("HSETEX t{n} EX 900 FIELDS 1 f v"),
            ][n % 3]
                .clone()
        }));
        // A scan that deletes keys on its way covers other keys the second time.
        client.ok("DEBUG SET-ACTIVE-EXPIRE 0");
        client.load((0..500).map(|n| format!("SET expired{n} v PX 1")));
        outlast(2);
        assert_eq!(scan(&mut client, "TYPE hash"), [0, 30, 30]);
        assert_eq!(scan(&mut client, "type HASH MATCH t* COUNT 7"), [0, 0, 30]);
        assert_eq!(scan(&mut client, "MATCH type TYPE hash"), [0, 0, 0]);
        assert_eq!(scan(&mut client, "TYPE hash TYPE string"), [30, 0, 0]);
        assert_eq!(scan(&mut client, "TYPE hashttl-h"), [0, 0, 30]);
        client.expect_error("SCAN 0 TYPE hash COUNT", "syntax");
        client.expect_error("SCAN x TYPE hash", "cursor");
    });
}

fn command_info(client: &mut Client, name: &str) -> Vec<Value> {
    client.get::<Vec<Vec<Value>>>(&format!("COMMAND INFO {name}")).remove(0)
}

fn key_flags(spec: &Value) -> BTreeSet<String> {
    BTreeSet::from_iter(words(spec).into_iter().filter(|word| word.starts_with('+')))
}

fn words(value: &Value) -> BTreeSet<String> {
    BTreeSet::from_iter(testkit::show(value).split([',', ' ', '[', ']']).map(String::from))
}

#[test]
fn metadata_is_that_of_redis_8() {
    let oracle = Host::named("redis-8.2").config().without_module().start();
    let names = "hexpire hpexpire hexpireat hpexpireat httl hpttl hexpiretime hpexpiretime hpersist hsetex hgetex hgetdel";
    let twins = "hset hmset hsetnx hget hmget hdel hexists hlen hstrlen hkeys hvals hgetall hincrby hincrbyfloat hrandfield hscan type";
    on_each(Host::each(), |host| {
        let server = host.start();
        let mut client = server.client();
        let mut oracle = oracle.client();
        for (prefix, name) in names
            .split(' ')
            .map(|name| ("", name))
            .chain(twins.split(' ').map(|name| ("hashttl.", name)))
        {
            let ours = command_info(&mut client, &format!("{prefix}{name}"));
            let theirs = command_info(&mut oracle, name);
            assert_eq!(
                (&ours[1], &ours[3..6]),
                (&theirs[1], &theirs[3..6]),
                "arity and key positions of {name}"
            );
            assert_eq!(
                &words(&ours[2]) - &["+module", "+random"].map(String::from).into(),
                words(&theirs[2]),
                "flags of {name}"
            );
            if host.version >= (7, 0) {
                assert_eq!(key_flags(&ours[8]), key_flags(&theirs[8]), "key flags of {name}");
                assert!(
                    client
                        .run(&format!("COMMAND DOCS {prefix}{name}"))
                        .contains("'arguments', [['name', 'key'")
                );
            }
            if host.version >= (7, 2) {
                assert_eq!(words(&ours[6]), words(&theirs[6]), "categories of {name}");
            }
        }
    });
}

#[test]
fn a_large_sample_of_names_is_not_refused_for_the_values() {
    on_each(Host::each(), |host| {
        let server = host.start();
        let mut client = server.client();
        client.ok(&format!("HSETEX h EX 900 FIELDS 1 f {}", "x".repeat(1 << 20)));
        assert_eq!(client.get::<Vec<String>>("HRANDFIELD h -2000"), ["f"; 2000]);
        client.expect_error("HRANDFIELD h -2000 WITHVALUES", "out of range");
    });
}
