//! The manual's recipes on each kind of deployment, while clients write and the replicas lag.

use super::site::{Kind, Site};
use super::writers::{KEYS, Writers};
use std::thread;
use testkit::cluster::id;
use testkit::manual::{check, follow, lines_of, without_the_module};
use testkit::{Config, Host, Server, on_each, wait_until};

const LAG_MS: u64 = 2000;
const TO_REDIS_8: &str = "To Redis 8 or Valkey 9";

fn config(host: &str) -> Config {
    let config = Host::named(host).config().with("save 3600 1\nuser app on >p ~* +hget");
    Config { has_relay: true, ..config }
}

fn start_lagging(kind: Kind, config: Config) -> Site {
    let site = Site::start(kind, config);
    for server in site.servers() {
        server.set_lag(LAG_MS);
    }
    site
}

#[track_caller]
fn assert_verdict(site: &Site, flags: &str, is_safe: bool, text: &str) {
    let output = check(format!("-p {} {flags}", site.nodes().last().unwrap().port).trim());
    let printed = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success() == is_safe && printed.contains(text), "{printed}");
}

fn named(site: &Site) -> Vec<(&str, &Server)> {
    let mut named = Vec::new();
    for shard in &site.shards {
        named.push(("primary", &shard[0]));
        named.extend(shard[1..].iter().map(|replica| ("replica", replica)));
    }
    named
}

/// A package replaces the file, and a running server keeps the old one.
fn install(library: &std::path::Path) {
    std::fs::copy(Server::library(), library.with_extension("new")).unwrap();
    std::fs::rename(library.with_extension("new"), library).unwrap();
}

fn roll_out(site: &mut Site, library: &std::path::Path) {
    let line = &lines_of("Rolling it out", 1)[0];
    let line = line.replace("/usr/lib/hashttl/libhashttl.so", library.to_str().unwrap());
    install(library);
    assert_verdict(site, "", false, "lacks the module");
    site.restart_replicas(|file| format!("{file}\n{line}\n"));
    assert_verdict(site, "", false, "Next step: Fail over from");
    site.restart_primaries(|file| format!("{file}\n{line}\n"));
    follow("Rolling it out", 2, &[("any-server", &site.shards[0][1])]);
}

fn upgrade_the_module(site: &mut Site, library: &std::path::Path) {
    install(library);
    site.restart_replicas(str::to_string);
    follow("A new version", 2, &[("any-server", &site.shards[0][0])]);
    site.restart_primaries(str::to_string);
    follow("A new version", 3, &[("any-server", site.nodes().last().unwrap())]);
}

fn take_the_module_out(site: &mut Site) {
    assert_verdict(site, "--leaving", false, "BGSAVE");
    follow("Taking the module out", 1, &named(site));
    follow("Taking the module out", 2, &[("any-server", site.nodes().last().unwrap())]);
    site.restart_replicas(without_the_module);
    site.restart_primaries(without_the_module);
    for server in site.servers() {
        assert!(!server.client().run("MODULE LIST").contains("hashttl"));
    }
}

fn roll_out_upgrade_and_leave(kind: Kind, host: &str) {
    let dir = tempfile::TempDir::new().unwrap();
    let library = dir.path().join("libhashttl.so");
    let mut site = start_lagging(kind, config(host).without_module());
    let mut writers = Writers::start(&site);
    roll_out(&mut site, &library);
    writers.begin_ttls();
    let first_with_ttl = writers.acknowledged();
    upgrade_the_module(&mut site, &library);
    writers.assert_nothing_is_lost(&site, Some(first_with_ttl));
    let hashes = 2 * KEYS / site.shards.len();
    assert_verdict(&site, "--leaving", false, &format!("There are {hashes} TTL hashes"));

    writers.end_ttls();
    follow("Staying on the old server", 2, &named(&site));
    take_the_module_out(&mut site);
    writers.await_more();
    writers.stop();
    site.restart_all_at_once(str::to_string);
    writers.assert_nothing_is_lost(&site, None);
}

/// These mostly wait, so the hosts run side by side.
fn on_three_hosts(kind: Kind) {
    thread::scope(|scope| {
        on_each(["redis-6.2", "redis-7.0", "valkey-8.1"], |host| {
            let builder = thread::Builder::new().name(format!("{kind:?} on {host}"));
            builder.spawn_scoped(scope, move || roll_out_upgrade_and_leave(kind, host)).unwrap();
        });
    });
}

#[test]
fn no_write_is_lost_under_sentinel() {
    on_three_hosts(Kind::Sentinel);
}

#[test]
fn no_write_is_lost_in_a_cluster() {
    on_three_hosts(Kind::Cluster);
}

#[test]
fn no_write_is_lost_without_either() {
    on_three_hosts(Kind::Bare);
}

/// Step 1, with two new servers for each shard.
fn add_new_servers(site: &mut Site, host: &str) {
    for shard in 0..site.shards.len() {
        for _ in 0..2 {
            let new = site.kind.config(config(host)).start();
            new.set_lag(LAG_MS);
            if site.kind == Kind::Cluster {
                site.add_cluster_replica(shard, new);
            } else {
                follow(TO_REDIS_8, 1, &[("old", &site.shards[shard][0]), ("new", &new)]);
                site.shards[shard].push(new);
            }
        }
    }
    site.catch_up();
    if site.kind == Kind::Cluster {
        site.await_cluster();
    }
}

/// Step 2.
fn keep_old_replicas_from_promotion(site: &Site) {
    let Some(sentinels) = &site.sentinels else { return };
    let servers = &site.shards[0];
    follow(TO_REDIS_8, 2, &[("old-replica", &servers[1]), ("old-replica", &servers[2])]);
    sentinels.await_replicas(4);
    let mut client = sentinels.0[0].client();
    wait_until("Sentinel has the priorities", || {
        client.run("SENTINEL REPLICAS main").matches("'slave-priority', '0'").count() == 2
    });
}

/// Step 4. `forgotten` has the cluster's ids of the old servers.
fn stop_old_servers(site: &mut Site, forgotten: &[String]) {
    for shard in &mut site.shards {
        let new_host = shard[0].config.host.path.clone();
        for old in shard.iter_mut().filter(|server| server.config.host.path != new_host) {
            // It has met commands that only the new servers have.
            old.stop_excusing(usize::MAX);
        }
        shard.retain(Server::is_running);
    }
    for server in site.servers() {
        for id in forgotten {
            server.client().value(&format!("CLUSTER FORGET {id}"));
        }
    }
    if let Some(sentinels) = &site.sentinels {
        for sentinel in &sentinels.0 {
            sentinel.client().ok("SENTINEL RESET main");
        }
        sentinels.await_replicas(1);
    }
}

fn move_to_a_newer_server(kind: Kind, from: &str, to: &str) {
    let mut site = start_lagging(kind, config(from));
    let mut writers = Writers::start(&site);
    writers.begin_ttls();
    let first_with_ttl = writers.acknowledged();
    let old_ids: Vec<_> = site.servers().filter(|_| kind == Kind::Cluster).map(id).collect();
    add_new_servers(&mut site, to);
    writers.learn_servers(&site);
    keep_old_replicas_from_promotion(&site);
    follow(TO_REDIS_8, 3, &[("any-server", &site.shards[0][0])]);
    for shard in 0..site.shards.len() {
        site.fail_over(shard, site.shards[shard].len() - 1);
        assert_eq!(site.shards[shard][0].config.host.path, Host::named(to).path);
    }
    writers.await_more();
    stop_old_servers(&mut site, &old_ids);
    follow(TO_REDIS_8, 5, &named(&site));
    follow(TO_REDIS_8, 6, &named(&site));
    follow("Taking the module out", 1, &named(&site));
    follow("Taking the module out", 2, &[("any-server", &site.shards[0][1])]);
    writers.stop();
    site.restart_all_at_once(without_the_module);
    writers.assert_nothing_is_lost(&site, Some(first_with_ttl));
}

#[test]
fn the_move_to_a_newer_server_loses_no_write_and_no_deadline() {
    let moves = [
        (Kind::Sentinel, "redis-7.0", "redis-8.2"),
        (Kind::Cluster, "valkey-8.1", "valkey-9.1"),
        (Kind::Bare, "redis-6.2", "redis-8.2"),
    ];
    thread::scope(|scope| {
        for (kind, from, to) in moves {
            let builder = thread::Builder::new().name(format!("{kind:?} from {from} to {to}"));
            builder.spawn_scoped(scope, move || move_to_a_newer_server(kind, from, to)).unwrap();
        }
    });
}
