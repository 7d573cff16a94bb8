//! A server deletes by its own clock only where the host would.

use testkit::cluster::{await_ok, id, node, start_alone};
use testkit::{Client, Clock, Config, Host, Server, on_each, outlast, wait_until};

fn start_shard(node: Config) -> [Server; 2] {
    let config = node.with("save 86400 1000000000");
    let nodes = [start_alone(config.clone()), config.start()];
    let mut client = nodes[1].client();
    client.ok(&format!("CLUSTER MEET 127.0.0.1 {}", nodes[0].port));
    client.eventually(&format!("CLUSTER REPLICATE {}", id(&nodes[0])), "+OK");
    nodes[1].catch_up(&nodes[0]);
    await_ok(&nodes);
    nodes
}

#[test]
fn a_restarted_cluster_replica_keeps_what_its_primary_has_extended() {
    on_each(Host::each(), |host| {
        let clock = Clock::default();
        let [primary, mut replica] = start_shard(node(&host).with_clock(&clock));
        replica.await_stream(&primary);
        let mut client = primary.client();
        let deadline = clock.later();
        client.load((0..2000).map(|n| format!("HSETEX k{n} PXAT {deadline} FIELDS 1 f v")));
        replica.catch_up(&primary);
        replica.shut_down();
        client.load((0..2000).map(|n| format!("HEXPIRE k{n} 600 FIELDS 1 f")));
        clock.step_to(deadline + 1);
        replica.start();
        replica.catch_up(&primary);
        assert_eq!(client.number("sync_partial_ok"), 1);
        replica.client().expect("DBSIZE", "2000");
        assert_eq!(replica.client().run("DEBUG DIGEST"), client.run("DEBUG DIGEST"));
    });
}

/// Hashes that wait to be freed make the counts differ. That must not send the timer through every
/// database.
#[test]
fn a_cluster_never_propagates_another_database() {
    on_each(Host::each(), |host| {
        let [primary, replica] = start_shard(node(&host));
        let mut client = primary.client();
        let pairs: String = (0..3000).map(|n| format!(" f{n} v")).collect();
        for round in 0..10 {
            client.load((0..20).map(|n| format!("HSETEX large{n} EX 900 FIELDS 3000{pairs}")));
            client.ok("FLUSHALL ASYNC; HASHTTL.CHECK");
            client.load(
                (0..200).map(|n| format!("HSETEX k{n} PX {} FIELDS 1 f v", 1 + n * round / 20)),
            );
            client.eventually("DBSIZE", "0");
        }
        replica.catch_up(&primary);
        assert!(!replica.log().contains("SELECT is not allowed"));
        assert_eq!(replica.client().run("DEBUG DIGEST"), client.run("DEBUG DIGEST"));
    });
}

fn hosts_with_import_mode() -> impl Iterator<Item = Host> {
    Host::since(8, 1).filter(|host| host.is_valkey)
}

fn importer(server: &Server) -> Client {
    let mut client = server.client();
    client.ok("CLIENT IMPORT-SOURCE ON");
    client
}

#[test]
fn import_mode_holds_expiry_back_until_it_ends() {
    on_each(hosts_with_import_mode(), |host| {
        for disabled in ["KEYS", "CONFIG"] {
            let server = host.config().disable(disabled).with("import-mode yes").start();
            let mut tool = importer(&server);
            tool.ok("HSETEX h PX 50 FIELDS 1 f 5; HSETEX late PX 50 FIELDS 1 f 5");
            outlast(50);
            tool.await_ticks(2);
            tool.check("HPEXPIRE h 100000 FIELDS 1 f -> [1]\n DBSIZE -> 2");
            tool.expect("EVAL \"return redis.call('HGET', 'late', 'f')\" 1 late", "'5'");
            server.client().check("HGET h f -> '5'\n HGET late f -> nil");
            if disabled != "CONFIG" {
                tool.ok("CONFIG SET import-mode no");
                tool.eventually("DBSIZE", "1");
            }
        }
    });
}

#[test]
fn import_mode_is_that_of_valkey_9() {
    let calls = [
        "HGET h f",
        "HGETALL h",
        "HTTL h FIELDS 1 f",
        "HPTTL h FIELDS 1 f",
        "HPEXPIREAT h 9000000000000 FIELDS 1 f",
        "HINCRBY h f 1",
        "HMSET h f 9",
        "HSETNX h f 9",
        "HDEL h f",
        "HPERSIST h FIELDS 1 f",
        "HSET h new 1",
        "HGETDEL h FIELDS 1 f",
        "HSETEX h FNX FIELDS 1 f 7",
        "HSETEX h PXAT 7 FIELDS 1 new 1",
        "HSET h new 1; HPEXPIREAT h 7 FIELDS 1 new",
        "HSET h new 1; HGETEX h PXAT 7 FIELDS 1 new",
    ];
    on_each(hosts_with_import_mode(), |host| {
        let servers = [host.config(), Host::named("valkey-9.1").config().without_module()]
            .map(|config| config.with("import-mode yes").start());
        let replica = servers[0].start_replica();
        for (calls, by_tool) in calls.iter().flat_map(|calls| [(calls, true), (calls, false)]) {
            let [ours, theirs] = servers.each_ref().map(|server| {
                let mut tool = importer(server);
                tool.ok("DEL h; HSETEX h PXAT 5 FIELDS 1 f 5");
                let mut caller = if by_tool { importer(server) } else { server.client() };
                let replies: Vec<_> = calls.split(';').map(|call| caller.run(call)).collect();
                (replies, tool.run("HMGET h f new"), tool.run("HPEXPIRETIME h FIELDS 2 f new"))
            });
            assert_eq!(ours, theirs, "{calls}, by the importing tool: {by_tool}");
            replica.catch_up(&servers[0]);
            assert_eq!(
                replica.client().run("DEBUG DIGEST"),
                servers[0].client().run("DEBUG DIGEST")
            );
        }
    });
}

#[test]
fn an_import_that_cannot_be_confirmed_makes_the_timer_wait() {
    on_each(hosts_with_import_mode(), |host| {
        let server = host
            .config()
            .disable("CONFIG")
            .with("rename-command CLIENT SECRET\nimport-mode yes")
            .start();
        let mut tool = server.client();
        let mut other = server.client();
        tool.ok("SECRET IMPORT-SOURCE ON; HSETEX h PX 20 FIELDS 1 f v");
        outlast(20);
        other.await_ticks(2);
        other.expect("DBSIZE", "1");
        drop(tool);
        other.eventually("DBSIZE", "0");
    });
}

/// A stale entry must not make up for one that is missing.
#[test]
fn a_hidden_key_stays_in_a_replicas_catalog() {
    on_each(Host::each(), |host| {
        let clock = Clock::default();
        // The step of the clock must not end the link.
        let config = host.config().with("repl-timeout 9000").with_clock(&clock);
        let primary = config.clone().start();
        let replica = config.with("replica-read-only no").start();
        replica.follow(&primary);
        let mut client = primary.client();
        let mut reader = replica.client();
        client.load((0..8000).map(|n| format!("HSETEX k{n} EX 900 FIELDS 1 f v")));
        replica.await_stream(&primary);
        let deadline = clock.later();
        client.ok(&format!("PEXPIREAT k0 {deadline}; SET k1 text"));
        replica.catch_up(&primary);
        replica.lose_link();
        client.ok("PERSIST k0");
        clock.step_to(deadline + 1);
        // So many overwrites send the sweep round the whole catalog while `k0` looks expired.
        reader.load((2..1000).map(|n| format!("SET k{n} text")));
        wait_until("the stale entries have gone", || {
            reader.number("hashttl_scheduled_keys") <= 7001
        });
        reader.assert_sound();
        replica.follow(&primary);
        assert_eq!(client.number("sync_full"), 1);
        reader
            .check("HGET k0 f -> 'v'\n REPLICAOF NO ONE -> +OK\n HPEXPIRE k0 1 FIELDS 1 f -> [1]");
        reader.eventually("EXISTS k0", "0");
    });
}

#[test]
fn a_renamed_rename_is_followed() {
    on_each(Host::each(), |host| {
        let server =
            host.config().with("rename-command RENAME RELABEL\nrename-command MOVE SHIFT").start();
        let mut client = server.client();
        client.ok("HSETEX a EX 900 FIELDS 1 f v; RELABEL a b; SHIFT b 1; SELECT 1");
        client.expect("HGET b f", "'v'");
        client.assert_sound();
    });
}

/// The one way that is left to get a TTL hash past the catalog.
#[test]
fn the_checker_finds_a_hash_that_is_not_listed() {
    on_each(hosts_with_import_mode(), |host| {
        let server = host.config().without_module().start();
        let mut early = server.client();
        let mut client = server.client();
        early.ok("MULTI; RENAME a b");
        client.ok(&format!(
            "MODULE LOAD \"{}\"; HSETEX a EX 900 FIELDS 1 f v",
            Server::library().display()
        ));
        early.ok("EXEC");
        client.expect("HASHTTL.CHECK", "['\\\"b\\\" in database 0 is not in the catalog']");
    });
}
