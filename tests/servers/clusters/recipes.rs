//! The manual's recipes on each kind of deployment, while clients write and the replicas lag.

use super::site::{Kind, Pace, Site};
use super::writers::{KEYS, Writers};
use std::path::Path;
use std::thread;
use testkit::cluster::id;
use testkit::manual::{check, follow, follow_lines, lines_of, run_in, without_the_module};
use testkit::{Config, Host, Server, on_each, wait_until};

const LAG_MS: u64 = 2000;
const TO_REDIS_8: &str = "To Redis 8 or Valkey 9";

fn config(host: &str) -> Config {
    let mut config = Host::named(host).config().with("save 3600 1\nuser app on >p ~* +hget");
    if host == "redis-8.2" {
        // A full sync over two connections never ends through a relay that delays only one of them.
        config = config.with("repl-rdb-channel no");
    }
    Config { has_relay: true, ..config }
}

fn start_lagging(kind: Kind, config: Config, pace: Pace) -> Site {
    let site = Site { pace, ..Site::start(kind, config) };
    if let Some(sentinels) = &site.sentinels {
        sentinels.set("down-after-milliseconds", pace.down_after_ms());
        // A Sentinel gives up a promotion after this time, and the recipe does not try a second one.
        sentinels.set("failover-timeout", 30_000);
    }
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

/// The lines of a step, for a library that is installed at this path.
fn lines_for(library: &Path, heading: &str, step: usize) -> Vec<String> {
    let here = library.to_str().unwrap();
    lines_of(heading, step)
        .iter()
        .map(|line| line.replace("/usr/lib/hashttl/libhashttl.so", here))
        .collect()
}

/// The running servers must go on with the file that they have loaded.
fn install(library: &Path) {
    let line = lines_for(library, "A new version", 1).concat();
    let line = line.replacen(" libhashttl.so", &format!(" {}", Server::library().display()), 1);
    run_in(library.parent().unwrap(), &line, &[]);
}

fn roll_out(site: &mut Site, library: &Path, by_module_load: bool) {
    let line = lines_for(library, "Rolling it out", 2).concat();
    let add_line = |file: &str| format!("{file}\n{line}\n");
    install(library);
    assert_verdict(site, "", false, "The recipe is \"Rolling it out\" in deploying.md");
    if by_module_load {
        follow_lines(&lines_for(library, "Rolling it out", 1), &named(site));
        site.pace.wait();
        assert_verdict(site, "", false, "A restart would lose the module");
        for server in site.servers() {
            server.edit_file(add_line);
        }
    } else {
        site.restart_replicas(add_line);
        assert_verdict(site, "", false, "Next step: Load the module on the primary");
        site.restart_primaries(add_line);
    }
    site.pace.wait();
    follow("Rolling it out", 3, &[("any-server", &site.shards[0][1])]);
}

fn upgrade_the_module(site: &mut Site, library: &Path) {
    install(library);
    site.pace.wait();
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

fn roll_out_upgrade_and_leave(kind: Kind, host: &str, pace: Pace) {
    let dir = tempfile::TempDir::new().unwrap();
    let library = dir.path().join("libhashttl.so");
    let mut site = start_lagging(kind, config(host).without_module(), pace);
    let mut writers = Writers::start(&site);
    roll_out(&mut site, &library, host != "redis-7.0");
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
            builder
                .spawn_scoped(scope, move || roll_out_upgrade_and_leave(kind, host, Pace::Brisk))
                .unwrap();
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

fn replacing(kind: Kind) -> &'static str {
    match kind {
        Kind::Sentinel => "Replacing the servers under Sentinel",
        Kind::Cluster => "Replacing the servers in a cluster",
        Kind::Bare => "Replacing the servers without either",
    }
}

fn add_new_servers(site: &mut Site, shard: usize, config: &Config, count: usize) {
    for _ in 0..count {
        let mut config = site.kind.config(config.clone());
        if site.kind == Kind::Cluster {
            config = config.with(&lines_of(replacing(site.kind), 1).concat());
        }
        let new = config.start();
        new.set_lag(LAG_MS);
        if site.kind == Kind::Cluster {
            site.add_cluster_replica(shard, new);
        } else {
            follow(replacing(site.kind), 1, &[("old", &site.shards[shard][0]), ("new", &new)]);
            site.shards[shard].push(new);
        }
    }
    site.catch_up();
    if site.kind == Kind::Cluster {
        site.await_cluster();
    }
}

fn reset_the_sentinels(site: &Site, replicas: usize) {
    let Some(sentinels) = &site.sentinels else { return };
    for sentinel in &sentinels.0 {
        follow(replacing(site.kind), 3, &[("sentinel", sentinel)]);
        let mut client = sentinel.client();
        wait_until("the Sentinel knows the others again", || {
            let primary = client.run("SENTINEL MASTER main");
            primary.contains("'num-other-sentinels', '2'")
                && primary.contains(&format!("'num-slaves', '{replicas}'"))
        });
    }
    site.pace.wait();
}

fn forget_in_every_shard(site: &Site, ids: &[String]) {
    wait_until("no node knows the old ones", || {
        let mut is_known = false;
        for server in site.servers() {
            for id in ids {
                is_known |=
                    server.client().run("CLUSTER NODES").contains(&format!("{id} 127.0.0.1"));
                server.client().value(&format!("CLUSTER FORGET {id}"));
            }
        }
        !is_known
    });
}

fn replace_servers(site: &mut Site, shard: usize, new: &Config, count: usize, writers: &Writers) {
    let mut check = lines_of(replacing(site.kind), 2);
    if new.module.is_none() {
        check[0] += " --leaving";
    }
    let old_replicas = 1..site.shards[shard].len();
    let old_ids: Vec<_> =
        site.shards[shard].iter().filter(|_| site.kind == Kind::Cluster).map(id).collect();
    add_new_servers(site, shard, new, count);
    writers.learn_servers(site);
    site.pace.wait();
    follow_lines(&check, &[("any-server", &site.shards[shard][0])]);

    for mut replica in site.shards[shard].drain(old_replicas) {
        replica.shut_down();
    }
    site.pace.wait();
    reset_the_sentinels(site, count);
    site.fail_over(shard, count);
    assert_eq!(site.shards[shard][0].config.host.path, new.host.path);
    writers.await_more();

    site.pace.wait();
    reset_the_sentinels(site, count - 1);
    forget_in_every_shard(site, &old_ids);
    site.catch_up();
    follow_lines(&check, &[("any-server", site.nodes().last().unwrap())]);
}

/// The final servers never have the module.
fn move_to_a_newer_server(kind: Kind, from: &str, to: &str, pace: Pace) {
    let mut site = start_lagging(kind, config(from), pace);
    let mut writers = Writers::start(&site);
    writers.begin_ttls();
    let first_with_ttl = writers.acknowledged();
    for shard in 0..site.shards.len() {
        replace_servers(&mut site, shard, &config(to), 1, &writers);
    }
    follow(TO_REDIS_8, 2, &named(&site));
    follow(TO_REDIS_8, 3, &named(&site));
    follow("Taking the module out", 1, &named(&site));
    follow("Taking the module out", 2, &[("any-server", &site.shards[0][0])]);
    for shard in 0..site.shards.len() {
        replace_servers(&mut site, shard, &config(to).without_module(), 2, &writers);
    }
    writers.stop();
    site.restart_all_at_once(str::to_string);
    writers.assert_nothing_is_lost(&site, Some(first_with_ttl));
}

const MOVES: [(Kind, &str, &str); 3] = [
    (Kind::Sentinel, "redis-7.0", "redis-8.2"),
    (Kind::Cluster, "valkey-8.1", "valkey-9.1"),
    (Kind::Bare, "redis-6.2", "redis-8.2"),
];

#[test]
fn the_move_to_stock_servers_over_a_bridge_loses_no_write_and_no_deadline() {
    thread::scope(|scope| {
        for (kind, from, to) in MOVES {
            let builder = thread::Builder::new().name(format!("{kind:?} from {from} to {to}"));
            builder
                .spawn_scoped(scope, move || move_to_a_newer_server(kind, from, to, Pace::Brisk))
                .unwrap();
        }
    });
}

#[test]
#[ignore = "`make soak` runs it"]
fn no_write_is_lost_with_half_a_minute_for_each_step() {
    thread::scope(|scope| {
        for (kind, from, to) in MOVES {
            scope.spawn(move || roll_out_upgrade_and_leave(kind, from, Pace::HalfAMinute));
            scope.spawn(move || move_to_a_newer_server(kind, from, to, Pace::HalfAMinute));
        }
    });
}
