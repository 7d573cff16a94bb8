//! A server that lacks a rule loses no entry for that.

use testkit::{Client, Config, Host, Server, on_each, outlast, show, wait_until};

const RULE: &str = "HASHTTL.CONFIG SET expiry-streams job:=due";
const NO_RULE: &str = "HASHTTL.CONFIG SET expiry-streams none";
const TIMER: &str = "HSETEX job:h EX 900 FIELDS 1 f v";

/// Each way in which a server keeps its data, with the command that writes the file anew.
fn ways_to_store(host: &Host) -> [(Config, Option<&'static str>); 4] {
    let aof = host.config().with("appendonly yes\nappendfsync no");
    [
        (host.config(), Some("BGSAVE")),
        (aof.clone(), None),
        (aof.clone(), Some("BGREWRITEAOF")),
        (aof.with("aof-use-rdb-preamble no"), Some("BGREWRITEAOF")),
    ]
}

fn store_and_restart(server: &mut Server, command: Option<&str>) -> Client {
    if let Some(command) = command {
        server.client().in_background(command);
    }
    server.restart();
    server.client()
}

#[track_caller]
fn assert_rules(client: &mut Client, rules: &str) {
    client.expect("HASHTTL.CONFIG GET expiry-streams", &format!("['expiry-streams', '{rules}']"));
}

#[track_caller]
fn assert_arrives(client: &mut Client, stream: &str) {
    client.ok("HPEXPIRE job:h 1 FIELDS 1 f");
    client.eventually("EXISTS job:h", "0");
    assert_eq!(client.delivered(stream), ["job:h f v"]);
}

fn restore(client: &mut Client, key: &str, payload: &[u8]) -> String {
    show(&client.call(&[b"RESTORE", key.as_bytes(), b"0", payload]))
}

fn with_new_checksum(mut payload: Vec<u8>) -> Vec<u8> {
    payload.truncate(payload.len() - 8);
    let checksum = crc::Crc::<u64>::new(&crc::CRC_64_REDIS).checksum(&payload);
    payload.extend(checksum.to_le_bytes());
    payload
}

/// A DUMP of `job:h` with the kind of rule that only an RDB has.
fn as_in_an_rdb(dumped: &[u8]) -> Vec<u8> {
    // After the type and the module's id come two numbers. The second is the kind of rule.
    let mut forged = dumped.to_vec();
    assert_eq!(forged[10..14], [2, 0, 2, 2]);
    forged[13] = 1;
    with_new_checksum(forged)
}

#[test]
fn a_restart_adopts_the_rule_until_it_is_taken_away() {
    on_each(Host::each_and_newer(), |host| {
        for (config, command) in ways_to_store(&host) {
            let mut server = config.start();
            server.client().ok(&format!("{RULE}; {TIMER}"));
            let mut client = store_and_restart(&mut server, command);
            assert!(server.log().contains("adopted \"job:=due\""), "{}", server.log());
            assert_arrives(&mut client, "due");

            client.ok(&format!("DEL due; {TIMER}; {NO_RULE}"));
            let mut client = store_and_restart(&mut server, command);
            assert_rules(&mut client, "");
            client.ok("HPEXPIRE job:h 1 FIELDS 1 f");
            client.eventually("DBSIZE", "0");
        }
    });
}

#[test]
fn a_deadline_that_passes_while_the_server_is_down() {
    on_each(Host::each(), |host| {
        let mut server = host.config().with("save 900 1").start();
        server.client().ok(&format!("{RULE}; HSETEX job:h PX 200 FIELDS 1 f v"));
        server.shut_down();
        outlast(200);
        server.start();
        server.client().eventually("XLEN due", "1");
    });
}

#[test]
fn a_configured_rule_wins_and_so_does_the_word_none() {
    on_each(Host::each(), |host| {
        for (config, command) in ways_to_store(&host).into_iter().take(2) {
            let mut server = config.clone().module("expiry-streams job:h=old").start();
            server.client().ok(TIMER);
            server.config = config.clone().module("expiry-streams job:=new");
            let mut client = store_and_restart(&mut server, command);
            assert_rules(&mut client, "job:=new");
            assert_arrives(&mut client, "new");

            client.ok(TIMER);
            server.config = config.clone().module("expiry-streams none");
            assert_rules(&mut store_and_restart(&mut server, command), "");
            assert!(server.log().contains("no longer applies"));
            server.config = config;
            assert_rules(&mut store_and_restart(&mut server, command), "");
        }
    });
}

#[test]
fn replicas_follow_the_primarys_rules_and_deliver_when_promoted() {
    on_each(Host::each_and_newer(), |host| {
        let primary = host.config().module("expiry-streams job:=due").start();
        let mut client = primary.client();
        // The first learns of the rule by the stream, and the second by its full sync.
        let [mut early, late] = [host.config().with_aof().start(), host.start()];
        early.follow(&primary);
        client.ok(TIMER);
        late.follow(&primary);
        early.catch_up(&primary);
        early.client().await_number("aof_rewrite_in_progress", 0);
        early.restart();
        assert_arrives(&mut early.client(), "due");

        client.ok(NO_RULE);
        late.catch_up(&primary);
        assert_rules(&mut late.client(), "");
        client.ok(RULE);
        late.catch_up(&primary);
        late.client().ok("REPLICAOF NO ONE");
        assert_arrives(&mut late.client(), "due");
    });
}

#[test]
fn the_aof_gets_the_rule_however_the_first_hash_comes_under_it() {
    let ways = [
        "HSETEX job:h EX 900 FIELDS 1 f v",
        "HSET job:h f v; HEXPIRE job:h 900 FIELDS 1 f",
        "HSETEX other EX 900 FIELDS 1 f v; RENAME other job:h",
        "NEIGHBOUR.VERBATIM HSETEX job:h EX 900 FIELDS 1 f v",
    ];
    on_each(Host::each(), |host| {
        for calls in ways {
            let config = host.config().with("appendonly yes\nappendfsync no").with_neighbour();
            let mut server = config.clone().module("expiry-streams job:=due").start();
            let mut client = server.client();
            // The rewrite leaves out whatever was stated before it.
            client.ok("HSETEX job:gone EX 900 FIELDS 1 f v; DEL job:gone");
            client.in_background("BGREWRITEAOF");
            client.ok(calls);
            server.config = config;
            server.restart();
            assert_arrives(&mut server.client(), "due");
        }
    });
}

#[test]
fn a_migrated_hash_waits_for_its_rule_and_adds_none() {
    on_each(Host::each(), |host| {
        let source = host.config().module("expiry-streams job:=due").start();
        for (config, command) in ways_to_store(&host) {
            let mut target = config.start();
            let migrate = format!("MIGRATE 127.0.0.1 {} job:h 0 9000", target.port);
            source.client().ok(&format!("{TIMER}; {migrate}"));
            assert!(target.log().contains("a rule that this server lacks"));

            let mut client = store_and_restart(&mut target, command);
            assert_rules(&mut client, "");
            wait_until("the doctor names the hash", || {
                client.run("HASHTTL.DOCTOR").contains("job:h")
            });
            client.ok("HPEXPIRE job:h 1 FIELDS 1 f");
            client.await_number("hashttl_stream_entries_held", 1);
            client.expect_error("HSET job:h f new", "that this server lacks");
            // Neither growing into a table nor a release makes it forget.
            client.load((0..200).map(|n| format!("HSET job:h {n} v")));
            client.ok("HASHTTL.RELEASE DROPTTL");
            client.await_number("hashttl_release_in_progress", 0);
            client.ok(RULE);
            client.eventually("XLEN due", "1");

            client.ok(&format!("{NO_RULE}; HPEXPIRE job:h 1 FIELDS 1 0"));
            client.await_number("hashttl_expired_fields", 2);
            client.assert_sound();
        }
    });
}

#[test]
fn a_client_cannot_add_a_rule() {
    on_each(Host::each(), |host| {
        let source = host.config().module("expiry-streams job:=due").start();
        let mut from = source.client();
        from.ok(TIMER);
        let dumped: Vec<u8> = from.get("DUMP job:h");
        let forged = as_in_an_rdb(&dumped);

        let target = host.start();
        let mut client = target.client();
        assert!(restore(&mut client, "job:h", &forged).contains("Bad data format"));
        client.ok("HASHTTL.PROBE +job:=due");
        client.expect_error("HASHTTL.V3.RULE job:h job:=due", "own use");
        assert_rules(&mut client, "");

        // Where the rule is known, a copy under another name has left it on purpose.
        assert_eq!(restore(&mut from, "backup", &dumped), "+OK");
        from.check("HPEXPIRE backup 0 FIELDS 1 f -> [2]\n EXISTS backup due -> 0");
    });
}

#[test]
fn a_server_without_a_hash_under_a_rule_appends_no_rule() {
    on_each(Host::each(), |host| {
        for arguments in ["", "expiry-streams unused:=due"] {
            let mut server = host.config().module(arguments).with_aof().start();
            server.client().ok(&format!("{TIMER}; RENAME job:h job:other; {NO_RULE}"));
            server.restart();
            server.client().ok(&format!("{TIMER}; HASHTTL.CONFIG SET expiry-streams job:x=due"));
            server.lose_link();
            server.client().ok("REPLICAOF NO ONE; SET a 1");
            let log = String::from_utf8(server.aof()).unwrap();
            assert!(!log.contains("probe") && !log.contains("v3.rule"), "{log}");
        }
    });
}

#[test]
fn a_server_without_the_module_can_follow_one_that_has_a_rule_but_no_ttl() {
    on_each(Host::each(), |host| {
        let old = host.config().without_module().with_aof().start();
        old.client().ok("HSET job:h f v");
        let new = host.config().module("expiry-streams job:=due").with_aof().start();
        new.follow(&old);
        new.client().ok("REPLICAOF NO ONE");
        old.follow(&new);
        new.client().ok("HSET job:h g v; HASHTTL.CONFIG SET expiry-streams other:=due; SET a 1");
        new.client().ok(NO_RULE);
        old.await_stream(&new);
        old.client().expect("HLEN job:h", "2");
        old.assert_clean_log();
    });
}

#[test]
fn a_new_hash_carries_its_own_rule_and_no_other_even_during_a_fork() {
    let rules: Vec<_> = (0..200).map(|n| format!("job:{n}:=due{n}")).collect();
    on_each(Host::each(), |host| {
        let config = host.config().module(&format!("expiry-streams {}", rules.join(",")));
        let server = config.with_aof().with("rdb-key-save-delay 30000000").start();
        let mut client = server.client();
        client.ok("SET slow v; BGSAVE");
        client.load((0..100).map(|n| format!("HSETEX job:{n}:h EX 900 FIELDS 1 f v")));
        client.load((0..100).map(|n| format!("HSETEX job:{n}:h EX 900 FIELDS 1 g v")));
        assert_eq!(client.number("rdb_bgsave_in_progress"), 1);

        let log = String::from_utf8(server.aof()).unwrap();
        let stated: Vec<_> = log.lines().filter_map(|line| line.strip_prefix('+')).collect();
        assert_eq!(stated, rules[..100]);
    });
}

#[test]
fn a_replica_that_rewrites_its_aof_between_two_hashes_keeps_the_rule() {
    on_each(Host::each(), |host| {
        // With so few ticks, both hashes come between the same two.
        let primary = host.config().module("expiry-streams job:=due").with("hz 1").start();
        let mut replica = host.config().with_aof().with("hz 100").start();
        replica.follow(&primary);
        replica.await_stream(&primary);
        primary.client().ok("HSETEX job:gone EX 900 FIELDS 1 f v; DEL job:gone");
        replica.catch_up(&primary);
        replica.client().in_background("BGREWRITEAOF");
        primary.client().ok(TIMER);
        replica.catch_up(&primary);
        replica.restart();
        assert_arrives(&mut replica.client(), "due");
    });
}

#[test]
fn a_rule_that_comes_after_its_hash_reaches_the_copies() {
    on_each(Host::each(), |host| {
        for way in ["set", "promoted", "restarted"] {
            let mut server = host.config().with_aof().start();
            let mut client = server.client();
            client.load((0..5000).map(|n| format!("HSETEX job:other{n} EX 900 FIELDS 1 f v")));
            client.ok(TIMER);
            let rule = "expiry-streams job:h=due";
            match way {
                "set" => client.ok(&format!("HASHTTL.CONFIG SET {rule}")),
                "promoted" => {
                    server.lose_link();
                    client.ok(&format!("HASHTTL.CONFIG SET {rule}; REPLICAOF NO ONE"));
                }
                _ => {
                    server.config = server.config.clone().module(rule);
                    server.restart();
                }
            }
            wait_until("the AOF has the rule", || server.aof().ends_with(b"+job:h=due\r\n"));
            server.config = server.config.clone().module("");
            server.restart();
            assert_arrives(&mut server.client(), "due");
        }
    });
}

#[test]
fn the_doctor_names_a_rule_until_the_config_file_has_it() {
    on_each(Host::each(), |host| {
        let mut server = host.config().module("expiry-streams a=b").with_aof().start();
        server.client().ok(&format!("{RULE},a=b; {TIMER}"));
        for _ in ["set at run time", "adopted"] {
            let report = server.client().run("HASHTTL.DOCTOR");
            assert!(report.contains(r#"A restart would forget \"job:=due\""#), "{report}");
            server.restart();
        }
        let mut client = server.client();
        if host.version >= (7, 0) {
            client.ok("CONFIG REWRITE");
        } else {
            let file = std::fs::read_to_string(server.path("server.conf")).unwrap();
            std::fs::write(server.path("server.conf"), file.replace("a=b", "job:=due,a=b"))
                .unwrap();
        }
        client.expect("HASHTTL.DOCTOR", "['No problems found.']");
    });
}

#[test]
fn a_payload_has_one_rule() {
    on_each(Host::each(), |host| {
        let server = host.config().module("expiry-streams job:=due").start();
        let mut client = server.client();
        client.ok(TIMER);
        let dumped: Vec<u8> = client.get("DUMP job:h");
        let at = dumped.windows(8).position(|text| text == b"job:=due").unwrap();
        for (rules, reply) in [(b"ab=cd:ef", "+OK"), (b"a=b,cd=e", "-ERR Bad data format")] {
            let mut forged = dumped.clone();
            forged[at..at + 8].copy_from_slice(rules);
            client.ok("DEL copy");
            assert_eq!(restore(&mut client, "copy", &with_new_checksum(forged)), reply);
        }
    });
}

#[test]
fn a_hash_that_has_had_its_rule_awaits_it_on_no_copy() {
    on_each(Host::each(), |host| {
        let source = host.config().module("expiry-streams job:=due").start();
        source.client().ok(TIMER);
        let dumped: Vec<u8> = source.client().get("DUMP job:h");
        for rule_comes_first in [false, true] {
            let mut primary = host.config().with_aof().start();
            let replica = primary.start_replica();
            let mut client = primary.client();
            if rule_comes_first {
                client.ok(RULE);
            }
            assert_eq!(restore(&mut client, "job:h", &dumped), "+OK");
            client.ok(RULE);
            wait_until("the timer has given the hash its rule", || {
                String::from_utf8_lossy(&primary.aof()).contains("hashttl.v3.rule")
            });
            client.ok(NO_RULE);
            replica.catch_up(&primary);
            replica.client().ok("REPLICAOF NO ONE");
            primary.restart();
            for server in [&primary, &replica] {
                let mut client = server.client();
                client.ok("HPEXPIRE job:h 1 FIELDS 1 f");
                client.eventually("DBSIZE", "0");
            }
        }
    });
}

#[test]
fn the_log_and_the_doctor_name_a_rule_that_went_while_it_had_timers() {
    const SET: &str = "HASHTTL.CONFIG SET expiry-streams";
    on_each(Host::each(), |host| {
        let server = host.config().module("expiry-streams mail:=out,moved:=old,idle:=x").start();
        let mut client = server.client();
        client.load((0..5000).map(|n| format!("HSETEX other{n} EX 900 FIELDS 1 f v")));
        client.ok("HSETEX moved:1 EX 900 FIELDS 1 f v");
        client.ok("HSETEX idle:1 EX 900 FIELDS 1 f v; HPERSIST idle:1 FIELDS 1 f");
        // This timer expires before a scan of the names would be likely to reach it.
        client.ok(&format!("MULTI; HSETEX mail:1 PX 1 FIELDS 1 f v; {SET} moved:=new; EXEC"));
        server.await_log("\"mail:=out\" was taken away while it had timers");

        let finding = r#"\"mail:=out\" was taken out of expiry-streams"#;
        assert!(client.run("HASHTTL.DOCTOR").contains(finding));
        client.ok(&format!("{SET} moved:=new,mail:=out"));
        assert!(!client.run("HASHTTL.DOCTOR").contains("was taken out"));
        client.ok(&format!("{SET} moved:=new; CONFIG RESETSTAT"));
        assert!(!client.run("HASHTTL.DOCTOR").contains("was taken out"));
        assert_eq!(server.log().matches("was taken away").count(), 1);
    });
}

#[test]
fn setting_an_adopted_rule_makes_it_a_configured_one() {
    on_each(Host::since(7, 0).chain(Host::newer()), |host| {
        let primary = host.config().module("expiry-streams job:=due").start();
        let [setter, bystander] = [host.start(), host.start()];
        primary.client().ok(TIMER);
        setter.follow(&primary);
        bystander.follow(&primary);
        setter.client().ok("CONFIG SET HASHTTL.expiry-streams job:=due");
        bystander.client().ok("CONFIG SET hashttl.expire-cpu-percent 25");

        primary.client().ok(NO_RULE);
        for (replica, rules) in [(&setter, "job:=due"), (&bystander, "")] {
            replica.catch_up(&primary);
            assert_rules(&mut replica.client(), rules);
        }
    });
}

#[test]
fn a_restore_that_a_verbatim_script_was_refused_is_refused_in_the_replay_too() {
    const SCRIPT: &str = "redis.call('SET', 'a', 1) redis.pcall('RESTORE', 'job:h', 0, ARGV[1])";
    on_each(Host::legacy(), |host| {
        let source = host.config().module("expiry-streams job:=due").start();
        source.client().ok(TIMER);
        let forged = as_in_an_rdb(&source.client().get::<Vec<u8>>("DUMP job:h"));

        let mut server = host.config().with_aof().with("lua-replicate-commands no").start();
        server.client().call(&[b"EVAL", SCRIPT.as_bytes(), b"0", &forged]);
        server.restart();
        let mut client = server.client();
        client.expect("KEYS *", "['a']");
        assert_rules(&mut client, "");
    });
}
