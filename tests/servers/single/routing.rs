//! Commands that run later than the filter sees them, and calls that must stay native.

use testkit::{Client, Host, Server, on_each, outlast, show, wait_until};

const CONVERSIONS: [&str; 3] = ["HEXPIRE h 900 FIELDS 1 f", "RENAME other h", "RESTORE"];

/// Makes `h` a plain hash, and returns what turns it into a TTL hash in the given way.
fn arrange(client: &mut Client, conversion: &str) -> Vec<Vec<u8>> {
    client.ok("DEL h; HSET h f 1; HSETEX other EX 900 FIELDS 1 f 1");
    match conversion {
        "RESTORE" => vec![
            "RESTORE".into(),
            "h".into(),
            "0".into(),
            client.get("DUMP other"),
            "REPLACE".into(),
        ],
        line => line.split(' ').map(Vec::from).collect(),
    }
}

pub fn is_routed(client: &mut Client, call: &str) -> bool {
    let before = client.number("hashttl_routed_plain_calls");
    client.ok(call);
    client.number("hashttl_routed_plain_calls") > before
}

pub fn await_native(server: &Server) {
    let mut client = server.client();
    wait_until("plain hashes are native again", || !is_routed(&mut client, "HGET plain f"));
}

#[test]
fn a_queued_command_meets_a_key_that_was_converted_meanwhile() {
    let disturbances = ["PING", "EXEC", "DISCARD", "RESET", "MULTI;MULTI;EXEC;EXEC;EXEC", "MULTI"];
    on_each(Host::each(), |host| {
        let server = host.start();
        let mut queuing = server.client();
        let mut other = server.client();
        for (conversion, disturbance) in
            CONVERSIONS.iter().flat_map(|conversion| disturbances.map(|other| (conversion, other)))
        {
            let convert = arrange(&mut other, conversion);
            queuing.ok("MULTI");
            let mut stray = server.client();
            for call in disturbance.split(';') {
                stray.value(call);
            }
            drop(stray);
            other.await_number("connected_clients", 2);
            queuing.ok("HINCRBY h f 1; HGETALL h; TYPE h; SCAN 0 TYPE hash MATCH h COUNT 999");
            other.call(&convert).extract_error().unwrap();
            queuing.expect("EXEC", "[2, ['f', '2'], +hash, ['0', ['h']]]");
        }
        await_native(&server);
    });
}

#[test]
fn a_transaction_among_many_clients_is_not_overlooked() {
    on_each(Host::each(), |host| {
        let server = host.start();
        let mut idle: Vec<_> = (0..300).map(|_| server.client()).collect();
        let mut queuing = server.client();
        queuing.ok("HSET h f 1; MULTI");
        for client in &mut idle[..20] {
            client.ok("HGET h f");
        }
        queuing.ok("HGET h f");
        idle[0].ok("HEXPIRE h 900 FIELDS 1 f");
        queuing.expect("EXEC", "['1']");
        await_native(&server);
    });
}

#[test]
fn a_transaction_that_began_before_the_module_was_loaded_is_seen() {
    on_each(Host::each(), |host| {
        let server = host.config().without_module().start();
        let mut queuing = server.client();
        let mut other = server.client();
        queuing.ok("HSET h f 1; MULTI");
        other.ok(&format!("MODULE LOAD \"{}\"", Server::library().display()));
        queuing.ok("HGET h f");
        other.ok("HEXPIRE h 900 FIELDS 1 f");
        queuing.expect("EXEC", "['1']");
        await_native(&server);
    });
}

#[test]
fn a_paused_command_meets_a_key_that_was_converted_meanwhile() {
    on_each(Host::each(), |host| {
        let server = host.config().with("appendonly yes").start();
        let mut control = server.client();
        let mut first = server.client();
        let mut second = server.client();
        if host.version < (6, 2) {
            control.ok("HSETEX h PX 20 FIELDS 1 f v; CLIENT PAUSE 200");
            control.eventually("EXISTS h", "0");
            return;
        }
        for conversion in CONVERSIONS {
            let convert = arrange(&mut control, conversion);
            control.ok("CLIENT PAUSE 100000 WRITE");
            first.send_words(&convert);
            control.await_number("blocked_clients", 1);
            second.send("HINCRBY h f 1");
            control.await_number("blocked_clients", 2);
            control.check("HGETALL h -> ['f', '1']\n CLIENT UNPAUSE -> +OK");
            first.receive().extract_error().unwrap();
            assert_eq!(show(&second.receive()), "2");
            assert!(control.is_ttl_hash("h"));
        }
    });
}

#[test]
fn a_paused_transaction_uses_the_time_at_which_it_runs() {
    on_each(Host::since(6, 2), |host| {
        let server = host.start_passive();
        let mut control = server.client();
        let mut held = server.client();
        held.ok("HSET h other 1; MULTI; HGET h f; HSET h other 2");
        control.ok("MULTI; HSETEX h PX 100 FIELDS 1 f v; CLIENT PAUSE 100000 WRITE; EXEC");
        held.send("EXEC");
        control.await_number("blocked_clients", 1);
        control.ok("MULTI; HGET h f; EXEC");
        outlast(100);
        control.ok("CLIENT UNPAUSE");
        assert_eq!(show(&held.receive()), "[nil, 0]");
    });
}

#[test]
fn a_malformed_call_aborts_its_transaction() {
    on_each(Host::each(), |host| {
        let server = host.start();
        let mut client = server.client();
        client.ok("HSETEX h EX 900 FIELDS 1 f v");
        for (call, name) in [
            ("HGET h", "hget"),
            ("HSET h f", "hset"),
            ("HEXPIRE h 1", "hexpire"),
            ("HSETEX h FIELDS 1 f", "hsetex"),
            ("HTTL", "httl"),
        ] {
            client.ok("MULTI; SET witness 1");
            client.expect(call, &format!("-ERR wrong number of arguments for '{name}' command"));
            client.expect_error("EXEC", "EXECABORT");
        }
        client.expect("EXISTS witness", "0");
    });
}

#[test]
fn plain_hashes_are_routed_only_while_they_must_be() {
    on_each(Host::each(), |host| {
        let server = host.start();
        let mut client = server.client();
        let mut other = server.client();
        client.ok("HSET plain f 1; HSETEX timed EX 900 FIELDS 1 f 1");
        assert!(!is_routed(&mut client, "HGET plain f; HSET plain f 2; HGETALL plain"));
        assert!(is_routed(&mut client, "MULTI; HGET plain f; EXEC"));
        await_native(&server);
        other.ok("MULTI");
        assert_eq!(is_routed(&mut client, "HGET plain f"), host.version < (7, 2));
        drop(other);
        await_native(&server);
        assert!(!is_routed(&mut client, "DEL timed; HSET timed f 1"));
    });
}

#[test]
fn key_prefixes_confine_the_module() {
    on_each(Host::each(), |host| {
        let server = host.config().module("key-prefixes session:,token:").start();
        let mut client = server.client();
        client.ok("HSET other f 1; HSETEX session:1 EX 900 FIELDS 1 f 1; HSETEX token:1 900 f 1");
        for call in [
            "HEXPIRE other 9 FIELDS 1 f",
            "HGETEX other EX 9 FIELDS 1 f",
            "HSETEX session EX 9 FIELDS 1 f 2",
            "HSETEX other 9 f 2",
            "HASHTTL.V1.SET other f 2 -1",
        ] {
            client.expect_error(call, "outside hashttl's key-prefixes");
        }
        client.check(
            "HGETEX other FIELDS 1 f -> ['1']\n HTTL other FIELDS 1 f -> [-1]\n DBSIZE -> 3",
        );
        assert!(!is_routed(&mut client, "MULTI; HGET other f; HSET other g 1; EXEC"));
        assert!(is_routed(&mut client, "MULTI; HGET session:2 f; EXEC"));
        client.check("RENAME session:1 moved -> +OK\n HGET moved f -> '1'");
    });
}

#[test]
fn a_renamed_command_does_not_come_back_through_its_twin() {
    on_each(Host::each(), |host| {
        let server = host.config().with("rename-command HGETALL \"\"\nrename-command CONFIG \"\"\nrename-command CLIENT \"\"").start();
        let mut client = server.client();
        client.check(
            r#"HSETEX h EX 900 FIELDS 1 f v -> 1
               EVAL "return redis.call('HGET', 'h', 'f')" 1 h -> 'v'
               HASHTTL.CONFIG GET active* -> ['active-expire', 'yes']"#,
        );
        client.expect_error("HGETALL h", "unknown command");
        await_native(&server);
    });
}

#[test]
fn io_threads_and_no_touch_clients() {
    on_each(Host::each(), |host| {
        let server = host.config().with("io-threads 3\nio-threads-do-reads yes").start();
        let mut client = server.client();
        client.value("CONFIG SET events-per-io-thread 0");
        client.value("CLIENT NO-TOUCH ON");
        client.load((0..2000).flat_map(|n| {
            [
                format!("HSETEX h{n} EX 900 FIELDS 1 f 1"),
                format!("HINCRBY h{n} f 1"),
                format!("SET h{n} s"),
            ]
        }));
        client.await_number("hashttl_hashes", 0);
    });
}

#[test]
fn a_refused_multi_does_not_route_for_good() {
    on_each(Host::each(), |host| {
        let server = host.start();
        let mut client = server.client();
        client.expect_error("EVAL \"return redis.call('MULTI')\" 0", "script");
        client.expect_error("MULTI now", "wrong number");
        let calls = "HGET plain f; EVAL \"return redis.call('HGET', 'plain', 'f')\" 0";
        wait_until("plain hashes are native again", || !is_routed(&mut client, calls));
    });
}

/// The resumed link is in no census, so its EXEC could be taken for a client's.
#[test]
fn a_primarys_transaction_does_not_end_a_clients() {
    on_each(Host::each(), |host| {
        let primary = host.config().with("repl-backlog-size 64mb").start();
        let replica = primary.start_replica();
        let mut client = primary.client();
        let mut other = replica.client();
        let mut queuing = replica.client();
        client.ok("HSET h f 1");
        replica.catch_up(&primary);
        replica.lose_link();
        other.await_ticks(3);
        replica.follow(&primary);
        client.ok("EVAL \"for n = 1, 200000 do redis.call('SET', 'k', n) end\" 0");
        while other.run("GET k") != "'200000'" {
            other.ok("HGET h f");
        }
        other.ok("REPLICAOF NO ONE");
        other.await_ticks(1);
        queuing.ok("MULTI; HGET h f");
        other.ok("HEXPIRE h 900 FIELDS 1 f");
        queuing.expect("EXEC", "['1']");
    });
}

#[test]
fn a_guess_is_wrong_only_briefly_and_only_where_it_is_allowed() {
    on_each(Host::each(), |host| {
        for (args, plain, may_guess) in [
            ("", "user:plain", true),
            ("acl-sync no", "user:plain", false),
            ("key-prefixes user:ttl", "user:plain", false),
            ("", "other", false),
        ] {
            let server = host.config().module(args).start();
            let mut client = server.client();
            client.ok(&format!("HSETEX user:ttl EX 900 FIELDS 1 f v; HSET {plain} f p"));
            await_native(&server);
            client.await_ticks(1);
            client.load((0..2000).map(|_| "HGET user:ttl f".into()));
            let before = client.number("hashttl_routed_plain_calls");
            for _ in 0..50 {
                client.expect(&format!("HGET {plain} f"), "'p'");
            }
            let wrong = client.number("hashttl_routed_plain_calls") - before;
            assert_eq!(wrong, if may_guess { 4 } else { 0 }, "{args}, {plain}");
        }
    });
}
