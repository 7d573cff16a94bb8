//! The AOF replays whole, however the user `default` is restricted.

use crate::single::acl::rules_of;
use crate::workload::{Workload, settle, state};
use testkit::{Config, Host, Server, now_ms, on_each, show, wait_until};

/// A server with an AOF, whose clients log in as another user than `default`.
pub fn config(host: &Host, default_user: &str) -> Config {
    Config { login: Some("AUTH app p".into()), ..host.config() }
        .with_aof()
        .with(&format!("user default {default_user}\nuser app on >p ~* +@all"))
}

fn default_user(server: &Server) -> String {
    rules_of(server, "default")
}

#[test]
fn the_timers_transactions_replay_with_default_off() {
    on_each(Host::each(), |host| {
        let mut server = config(&host, "off").start();
        let mut client = server.client();
        let deadline = now_ms() + 100;
        let before = default_user(&server);
        client.ok(&format!(
            "HSETEX a PXAT {deadline} FIELDS 1 f v; HSETEX b PXAT {deadline} FIELDS 1 f v"
        ));
        client.eventually("DBSIZE", "0");
        client.ok("HSET a cart 3");
        server.restart();
        server.client().check("HGETALL a -> ['cart', '3']\n DBSIZE -> 1");
        assert_eq!(default_user(&server), before);
    });
}

#[test]
fn a_clients_transaction_keeps_its_ttl() {
    on_each(Host::each(), |host| {
        let mut server =
            config(&host, "on nopass ~* +@read +@write +@connection +@transaction").start();
        server.client().ok("MULTI; HSET h f v; HEXPIREAT h 9000000000 FIELDS 1 f; EXEC");
        server.restart();
        server.client().expect("HEXPIRETIME h FIELDS 1 f", "[9000000000]");
    });
}

#[test]
fn default_may_be_restricted_after_the_writes() {
    on_each(Host::each(), |host| {
        let selector = if host.version >= (7, 0) { "(%R~k* +hget)" } else { "" };
        for (rules, disabled) in
            [("off".into(), "KEYS"), (format!("on nopass ~other +ping {selector}"), "CONFIG")]
        {
            let mut server = config(&host, "on nopass ~* +@all").start();
            Workload::new(14, &server).run(1000);
            settle(&server);
            let expected = state(&server);
            server.config = config(&host, &rules);
            server.restart();
            assert_eq!(state(&server), expected);
            let restricted = default_user(&server);
            assert!(!restricted.contains("@write"), "{restricted}");
            server.client().ok("DEBUG LOADAOF");
            assert_eq!((state(&server), default_user(&server)), (expected.clone(), restricted));
            server.config = config(&host, &rules).disable(disabled).disable("ACL");
            server.restart();
            server.client().expect("DEBUG DIGEST", &expected.1);
        }
    });
}

#[test]
fn the_lent_rights_serve_no_client_and_reach_no_file() {
    on_each(Host::since(7, 0), |host| {
        let server = config(&host, "on nopass ~* +@read +@connection +@transaction").start();
        let mut admin = server.client();
        let mut loader = server.client();
        let mut nobody = testkit::Client::connect(server.port).unwrap();
        admin.load((0..8000).map(|n| format!("HSETEX k{n} EX 900 FIELDS 1 f v")));
        admin.ok("CONFIG SET key-load-delay 300");
        loader.send("DEBUG LOADAOF");
        wait_until("the replay runs", || admin.number("loading") == 1);
        admin.send("CONFIG REWRITE");
        let writes = ["SET a 1", "HSET a f 1", "FLUSHALL", "HASHTTL.V1.DEL k1 f"].map(String::from);
        for reply in nobody.attempt(&writes).unwrap().into_iter().chain([admin.receive()]) {
            assert!(show(&reply).starts_with("-LOADING"), "{reply:?}");
        }
        loader.receive().extract_error().unwrap();
        nobody.expect_error("SET a 1", "NOPERM");
        admin.ok("CONFIG REWRITE");
        let file = std::fs::read_to_string(server.path("server.conf")).unwrap();
        assert!(!file.contains("@write") && !file.contains("+hashttl"), "{file}");
    });
}

#[test]
fn a_transaction_with_another_modules_command_replays_whole() {
    on_each(Host::since(6, 2), |host| {
        let mut server = config(&host, "off").with_neighbour().start();
        server.client().ok("MULTI; HSET h f 1; NEIGHBOUR.VERBATIM HINCRBY h f 1; EXEC");
        server.restart();
        server.client().expect("HGET h f", "'2'");
    });
}

#[test]
fn a_key_that_is_named_like_a_subcommand_is_replayed() {
    on_each(Host::each(), |host| {
        let mut server = config(&host, "off").with_neighbour().start();
        server.client().ok("NEIGHBOUR.VERBATIM INCR save; NEIGHBOUR.VERBATIM SET restart 1");
        server.client().ok("NEIGHBOUR.VERBATIM INCR deluser");
        server.restart();
        server.client().expect("MGET save restart deluser", "['1', '1', '1']");
    });
}

#[test]
fn default_may_be_restricted_to_a_database() {
    for databases in ["db=0", "resetdbs"] {
        let rules = format!("on nopass ~* &* {databases} +@all");
        let config = config(&Host::named("valkey-9.1"), &rules);
        let mut server = config.module("expiry-streams job:=due").start();
        let before = default_user(&server);
        server.client().ok("SELECT 1; HSETEX job:h EXAT 9000000000 FIELDS 1 f v");
        server.restart();
        server.client().check("SELECT 1 -> +OK\n HEXPIRETIME job:h FIELDS 1 f -> [9000000000]");
        assert_eq!(default_user(&server), before);
    }
}
