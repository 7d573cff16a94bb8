//! `report-version`, for software that looks at INFO before it tries a field TTL.

use crate::single::acl::user;
use redis::Value;
use testkit::{Config, Host, on_each, wait_until};

#[test]
fn info_is_not_routed_without_the_setting() {
    on_each(Host::each(), |host| {
        let server = host.start();
        let mut client = server.client();
        client.ok("MULTI; INFO; EXEC");
        assert_eq!(client.infos(["cmdstat_hashttl.info", "expired_subkeys"]), ["", ""]);
        for bad in ["7", "7.4", "7.4.x", "7.4.0.1", "7.4.-1"] {
            client
                .expect_error(&format!("HASHTTL.CONFIG SET report-version {bad}"), "such as 7.4.0");
        }
        let real = client.info("redis_version");
        let mut reader = user(&server, "+auth +info");
        client.ok("HASHTTL.CONFIG SET report-version 8.0.0");
        assert_eq!(reader.info("redis_version"), "8.0.0");
        client.ok("HASHTTL.CONFIG SET report-version none");
        assert_eq!(reader.info("redis_version"), real);
    });
}

#[test]
fn only_the_version_and_one_count_change() {
    on_each(Host::each(), |host| {
        let servers = [host.config().module("report-version 7.4.0").start(), host.start()];
        let mut clients = servers.each_ref().map(|server| server.client().resp3());
        assert_eq!(clients[0].info("redis_version"), "7.4.0");
        assert_eq!(
            clients[0].info("hashttl_server_version"),
            clients[1].info("hashttl_server_version")
        );
        for call in ["INFO", "INFO server", "INFO stats", "INFO hashttl", "INFO nothing"] {
            let [ours, theirs] = clients.each_mut().map(|client| match client.value(call) {
                Value::VerbatimString { text, .. } => text
                    .lines()
                    .map(|line| line.split(':').next().unwrap().to_string())
                    .collect::<Vec<_>>(),
                other => panic!("{call} gave {other:?}"),
            });
            assert_eq!(
                ours.iter().filter(|name| *name != "expired_subkeys").collect::<Vec<_>>(),
                Vec::from_iter(&theirs)
            );
        }
        assert!(
            clients[0]
                .run("EVAL \"return redis.call('INFO', 'server')\" 0")
                .contains("redis_version:7.4.0")
        );
        user(&servers[0], "+@all -@dangerous").expect_error("INFO", "NOPERM");
    });
}

#[test]
fn expired_subkeys_counts_as_redis_8_does() {
    on_each(Host::each(), |host| {
        let servers = [
            host.config().module("report-version 7.4.0").start(),
            Host::named("redis-8.2").config().without_module().start(),
        ];
        let mut clients = servers.each_ref().map(|server| server.client());
        for calls in [
            "HSET h a 1 b 1 c 1 d 1 e 1 f 1; HEXPIRE h 0 FIELDS 3 a b nope",
            "HGETEX h PXAT 1 FIELDS 1 c",
            "HSETEX h PXAT 1 FIELDS 2 d 1 new 1",
            "HGETDEL h FIELDS 1 e; HDEL h f",
            "HSETEX g PX 1 FIELDS 2 a 1 b 1",
            "CONFIG RESETSTAT",
        ] {
            let [ours, theirs] = clients.each_mut().map(|client| {
                client.ok(calls);
                client.eventually("EXISTS g", "0");
                client.number("expired_subkeys")
            });
            assert_eq!(ours, theirs, "{calls}");
        }
    });
}

#[test]
fn a_loading_server_and_a_stale_replica_answer() {
    on_each(Host::each(), |host| {
        let server = host
            .config()
            .module("report-version 7.4.0")
            .with("rdbcompression no\nreplica-serve-stale-data no")
            .start();
        let mut client = server.client();
        let mut loader = server.client();
        let value = "x".repeat(20_000);
        client.load((0..600).map(|n| format!("SET k{n} {value}")));
        client.ok("CONFIG SET key-load-delay 2000");
        loader.send("DEBUG RELOAD");
        wait_until("INFO shows the load", || {
            client.infos(["loading", "redis_version"]) == ["1", "7.4.0"]
        });
        loader.receive().extract_error().unwrap();
        let mut gone = host.start();
        gone.kill();
        client.ok(&format!("REPLICAOF 127.0.0.1 {}", gone.port));
        assert_eq!(client.infos(["master_link_status", "redis_version"]), ["down", "7.4.0"]);
    });
}

#[test]
fn sentinel_with_a_confined_user_finds_the_replica() {
    on_each(Host::each(), |host| {
        let primary = host
            .config()
            .module("report-version 7.4.0")
            .with("user watcher on >p +info +ping +role +client +auth")
            .start();
        let _replica = primary.start_replica();
        let sentinel = Config { sentinel: true, ..host.config().without_module() }
            .with(&format!("sentinel monitor main 127.0.0.1 {} 1", primary.port))
            .with("sentinel auth-user main watcher\nsentinel auth-pass main p")
            .start();
        wait_until("Sentinel knows the replica", || {
            sentinel.client().run("SENTINEL REPLICAS main").contains("'master-link-status', 'ok'")
        });
    });
}

#[test]
fn valkey_reports_a_version_from_9_on_as_its_own_too() {
    let server = Host::named("valkey-8.1").start();
    let mut client = server.client();
    let real = client.info("valkey_version");
    client.ok("HASHTTL.CONFIG SET report-version 7.4.0");
    assert_eq!(client.info("valkey_version"), real);
    client.ok("HASHTTL.CONFIG SET report-version 9.0.0");
    assert_eq!(client.infos(["valkey_version", "redis_version"]), ["9.0.0", "9.0.0"]);

    let output = testkit::manual::check(&format!("-p {}", server.port));
    let printed = String::from_utf8(output.stdout).unwrap();
    assert!(printed.contains(&real) && !printed.contains("9.0.0"), "{printed}");
}

#[test]
fn each_database_counts_its_hashes_with_ttls() {
    on_each(Host::each_and_newer(), |host| {
        let server = host.config().module("report-version 7.4.0 expiry-streams job:=due").start();
        let mut client = server.client();
        client.ok("HSETEX h EX 900 FIELDS 2 a 1 b 2; HSETEX job:h EX 900 FIELDS 1 f v");
        client.ok("HSET plain f v; SELECT 3; SET text v");
        let [first, other] = client.infos(["db0", "db3"]);
        assert!(
            first.starts_with("keys=3,expires=0") && first.ends_with(",subexpiry=2"),
            "{first}"
        );
        assert_eq!(first.matches("subexpiry").count(), 1);
        assert!(other.ends_with(",subexpiry=0"), "{other}");
    });
}
