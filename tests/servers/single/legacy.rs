//! What is special about 6.x, and about servers older still.

use std::io::{Read, Write};
use testkit::{Host, now_ms, on_each};

#[test]
fn an_older_server_gets_a_clear_refusal() {
    let log = Host::named("redis-5.0").config().refusal();
    assert!(
        log.contains("hashttl cannot load: this server is too old; it takes Redis 6.0.9 or later"),
        "{log}"
    );
}

fn transcript(calls: &str, server: &testkit::Server, protocol: u8) -> String {
    let mut socket = std::net::TcpStream::connect(("127.0.0.1", server.port)).unwrap();
    let mut bytes = String::new();
    socket.write_all(format!("HELLO {protocol}\r\nECHO start\r\n{calls}").as_bytes()).unwrap();
    socket.read_to_string(&mut bytes).unwrap();
    bytes.split_once("start").unwrap().1.to_string()
}

/// The client library shows both protocols' nils alike, so this reads the bytes.
#[test]
fn replies_have_the_native_bytes_in_both_protocols() {
    let calls = "MULTI\r\nHGETALL h\r\nHGETALL none\r\nHRANDFIELD h 1 WITHVALUES\r\nHRANDFIELD none\r\nHGET h x\r\nHMGET h x f\r\n\
        HGETEX h FIELDS 1 x\r\nEVAL \"redis.setresp(3) return redis.call('HGETALL', 'h').map.f\" 1 h\r\nEXEC\r\nQUIT\r\n";
    let oracle = Host::named("redis-8.2").config().without_module().start();
    oracle.client().ok("HSET h f v");
    on_each(Host::each(), |host| {
        let server = host.start();
        for setup in ["HSET h f v", "HEXPIRE h 900 FIELDS 1 f"] {
            server.client().ok(setup);
            for protocol in [2, 3] {
                assert_eq!(
                    transcript(calls, &server, protocol),
                    transcript(calls, &oracle, protocol),
                    "after {setup}"
                );
            }
        }
    });
}

#[test]
fn conditional_key_expiry_reaches_the_replica_as_an_absolute_time() {
    on_each(Host::legacy(), |host| {
        let primary = host.start();
        let replica = host
            .config()
            .without_module()
            .with("appendonly yes")
            .with("appendfsync always")
            .start();
        replica.follow(&primary);
        replica.client().in_background("BGREWRITEAOF");
        let mut client = primary.client();
        client.check(
            "RPUSH list x -> 1
             SET gone x -> +OK
             EXPIRE list 900 XX -> 0
             EXPIRE list 900 GT -> 0
             EXPIRE list 900 NX -> 1
             PEXPIRE list 800000 XX LT -> 1
             EXPIRE gone -1 LT -> 1
             EXPIRETIME gone -> -2",
        );
        let deadline: i64 = client.get("PEXPIRETIME list");
        assert!((0..=800_000).contains(&(deadline - now_ms())));
        client.check(&format!(
            "PEXPIREAT list {deadline} GT -> 0\n PEXPIREAT list {deadline} LT -> 0"
        ));
        replica.catch_up(&primary);
        replica.client().expect("KEYS *", "['list']");
        let log = String::from_utf8_lossy(&replica.aof()).to_string();
        assert!(log.contains(&format!("PEXPIREAT\r\n$4\r\nlist\r\n$13\r\n{deadline}")), "{log}");
    });
}

#[test]
fn key_expiry_is_native_but_for_options_and_overflows_on_6() {
    on_each(Host::each(), |host| {
        let server = host.start();
        let mut client = server.client();
        client.ok("SET k v; EXPIRE k 900; PEXPIREAT k 9000000000000000000");
        assert_eq!(
            client.info("cmdstat_hashttl.expire") + &client.info("cmdstat_hashttl.pexpireat"),
            ""
        );
        for (name, time) in [
            ("expireat", "11111111111111111"),
            ("expire", "11111111111111111"),
            ("pexpire", "9223372036854775807"),
        ] {
            // 6.2 has an error of its own for this.
            let command =
                if host.version == (6, 2) { name.into() } else { format!("'{name}' command") };
            client.expect(
                &format!("{name} k {time}"),
                &format!("-ERR invalid expire time in {command}"),
            );
        }
        client.check("EXISTS k -> 1\n EXPIRE k 900 LT -> 1");
        assert_eq!(client.info("cmdstat_hashttl.expire").is_empty(), host.version >= (7, 0));
    });
}

fn counting_script(call: &str) -> String {
    format!("EVAL \"redis.call('INCR', 'runs') return redis.call(unpack(ARGV))\" 0 {call}")
}

#[test]
fn a_script_that_is_replicated_verbatim_gets_plain_hashes_only() {
    on_each(Host::legacy(), |host| {
        let mut primary = host.config().with("appendonly yes").with("appendfsync always").start();
        let replica = primary.start_replica();
        let mut client = primary.client();
        client.ok("HSETEX timed EX 900 FIELDS 1 f 1; HSET plain z 1 f 1");
        client.expect(&counting_script("HINCRBY timed f 1"), "2");
        for server in [&primary, &replica].iter() {
            server.client().ok("CONFIG SET lua-replicate-commands no");
        }
        let mut queuing = primary.client();
        queuing.ok("MULTI");
        client.expect(&counting_script("HINCRBY plain f 1"), "2");
        client.expect(&counting_script("HKEYS plain"), "['f', 'z']");
        for call in
            ["HINCRBY timed f 1", "HGET timed f", "HEXPIRE plain 9 FIELDS 1 f", "EXPIRE plain 9 GT"]
        {
            let guarded = format!(
                "EVAL \"redis.call('INCR', 'runs') return redis.pcall(unpack(ARGV)).err\" 0 {call}"
            );
            assert!(client.run(&guarded).contains("replicated verbatim"), "{call}");
        }
        primary.assert_replica_and_aof_agree(&replica);
    });
}

#[test]
fn a_build_of_6_that_hides_its_functions_gets_a_clear_refusal() {
    let dir = tempfile::TempDir::new().unwrap();
    let host = Host::named("redis-6.2");
    let path = dir.path().join("server");
    let script = r#"LC_ALL=C sed s/addReplyMapLen/addReplyMapLeX/g "$0" >"$1" && chmod +x "$1""#;
    assert!(
        std::process::Command::new("sh")
            .args(["-c", script])
            .args([&host.path, &path])
            .status()
            .unwrap()
            .success()
    );
    let log = Host { path, ..host }.config().refusal();
    assert!(log.contains("this server does not export \"addReplyMapLen\""), "{log}");
}
