//! A replica is safe only if it has been found, and has been shown to have its primary's data.

use super::{at, expect, run};
use crate::clusters::site::{Kind, Site};
use crate::clusters::writers::Writers;
use testkit::{Config, Host, Server, on_each, wait_until};

fn write_200_hashes(primary: &Server, field: &str) {
    primary.client().load((0..200).map(|n| format!("HSETEX h{n} EX 900 FIELDS 1 {field} v")));
}

/// The replica resumes its primary's stream from its RDB, and forgets what it has dropped.
pub fn restart_with_the_module(replica: &mut Server, primary: &Server) {
    replica.catch_up(primary);
    replica.client().ok("SAVE");
    replica.stop_excusing(usize::MAX);
    replica.config.module.clone_from(&primary.config.module);
    replica.start();
    replica.catch_up(primary);
}

fn replica_without_the_module(primary: &Server) -> Server {
    let line = format!("replicaof 127.0.0.1 {}", primary.public_port());
    let replica = primary.config.host.config().without_module().with(&line).start();
    replica.await_stream(primary);
    replica
}

#[test]
fn a_replica_that_lacks_the_module_or_has_dropped_writes_is_not_safe() {
    on_each(Host::each(), |host| {
        let primary = host.start();
        let mut replica = host.config().without_module().start();
        replica.follow(&primary);
        let mut client = primary.client();
        client.ok("HSETEX a EX 900 FIELDS 1 f v; HSETEX b EX 900 FIELDS 1 f v");
        client.expect("WAIT 1 0", "1");
        // 6.2 also counts the EXEC that each write is wrapped in.
        let count = format!("{} commands", if host.version == (6, 2) { 4 } else { 2 });
        for server in [&primary, &replica] {
            expect(&at(server), 1, &[" missing - NOT SAFE", &format!("dropped {count}"), " 2 ok"]);
        }
        replica.client().ok(&format!("MODULE LOAD \"{}\"", Server::library().display()));
        expect(
            &at(&primary),
            1,
            &[&format!("dropped {count}"), &format!("DOCTOR: {count}"), "do a full sync"],
        );

        // It forgets that at a restart, from which it resumes.
        replica.client().ok("SAVE");
        replica.config = host.config().with(&format!("replicaof 127.0.0.1 {}", primary.port));
        replica.stop_excusing(usize::MAX);
        replica.start();
        replica.catch_up(&primary);
        expect(&at(&primary), 1, &["It has 0 TTL hashes, and its primary has 2"]);
        replica.kill();
        std::fs::remove_file(replica.path("dump.rdb")).unwrap();
        replica.start();
        replica.catch_up(&primary);
        let before = client.run("DEBUG DIGEST");
        expect(&format!("-u redis://localhost:{}", replica.port), 0, &["SAFE: every server"]);
        assert_eq!(run(&at(&primary)).1.matches(" ok").count(), 2);
        client.expect("DEBUG DIGEST", &before);
    });
}

#[test]
fn lag_excuses_no_missing_hash() {
    on_each(Host::each(), |host| {
        let primary = Config { has_relay: true, ..host.config() }.start();
        let mut replica = replica_without_the_module(&primary);
        write_200_hashes(&primary, "f");
        restart_with_the_module(&mut replica, &primary);
        primary.set_lag(2000);
        primary.client().ok(&format!("SET padding {}", "x".repeat(4096)));
        expect(
            &format!("{} -t 1", at(&primary)),
            1,
            &["could not be compared", "allow for its lag"],
        );
        expect(
            &at(&replica),
            1,
            &["It has 0 TTL hashes, and its primary has 200", "do a full sync"],
        );
    });
}

#[test]
fn missing_fields_show_when_the_hashes_are_all_there() {
    on_each(Host::each(), |host| {
        let primary = host.start();
        let mut replica = replica_without_the_module(&primary);
        write_200_hashes(&primary, "dropped");
        expect(&at(&primary), 1, &["add the loadmodule line, and move its RDB file away"]);
        restart_with_the_module(&mut replica, &primary);
        write_200_hashes(&primary, "kept");
        let difference = "It has 200 fields with a TTL, and its primary has 400";
        expect(&at(&primary), 1, &[difference, "do a full sync"]);
    });
}

#[test]
fn under_writes_and_lag_one_missing_field_shows_and_an_equal_replica_is_safe() {
    let site =
        Site::start(Kind::Bare, Config { has_relay: true, ..Host::named("redis-7.0").config() });
    let [primary, replica, _] = &site.shards[0][..] else { unreachable!() };
    let writers = Writers::start(&site);
    writers.begin_ttls();
    primary.client().ok("HSETEX h EX 900 FIELDS 1 a v");
    site.catch_up();
    primary.set_lag(1500);
    expect(&at(primary), 0, &["SAFE: every server"]);
    replica.client().ok("CONFIG SET replica-read-only no; DEL h");
    expect(&at(primary), 1, &[&format!("Make 127.0.0.1:{} do a full sync", replica.public_port())]);
}

#[test]
fn a_replica_that_is_listed_by_another_servers_address_is_unaccounted_for() {
    on_each(Host::each(), |host| {
        let primary = host.start();
        let honest = primary.start_replica();
        for port in [primary.port, honest.port] {
            let line = format!("replica-announce-port {port}");
            let hidden = host.config().without_module().with(&line).start();
            hidden.follow(&primary);
            for start in [&primary, &honest, &hidden] {
                expect(&at(start), 1, &["A replica is unaccounted for", "replica-announce-port"]);
            }
            drop(hidden);
            primary.client().await_number("connected_slaves", 1);
        }
        expect(&at(&primary), 0, &["SAFE"]);
    });
}

#[test]
fn a_replica_that_is_loading_is_waited_for() {
    on_each(Host::each(), |host| {
        let primary = host.config().with("rdbcompression no").start();
        primary.client().ok("DEBUG POPULATE 3000 key 20000");
        let line = format!("replicaof 127.0.0.1 {}\nkey-load-delay 3000", primary.port);
        let replica = host.config().with(&line).start();
        wait_until("the replica is loading", || replica.client().info("loading") == "1");
        let (status, output) = run(&at(&primary));
        assert!(status == 1 && output.contains("Next step: Wait until"), "{output}");
        assert!(output.contains("It is loading its data") && !output.contains("login"), "{output}");
    });
}

#[test]
fn an_old_server_behind_a_newer_primary_is_to_be_stopped_and_keeps_its_files() {
    on_each([("redis-7.0", "redis-8.2"), ("valkey-8.1", "valkey-9.1")], |(from, to)| {
        let mut old = Host::named(from).start();
        let new = Host::named(to).start();
        write_200_hashes(&old, "f");
        new.follow(&old);
        new.await_stream(&old);
        expect(&at(&old), 0, &["SAFE"]);
        old.client().ok(&format!("FAILOVER TO 127.0.0.1 {}", new.port));
        wait_until("the roles have changed", || new.client().info("role") == "master");
        new.client().ok("HSET native f v; HEXPIRE native 900 FIELDS 1 f");
        old.catch_up(&new);
        for start in [&old, &new] {
            let (status, output) = run(&at(start));
            let advice =
                format!("Next step: Stop 127.0.0.1:{} and the other old servers", old.port);
            assert!(
                status == 1 && output.contains(&advice) && !output.contains("RDB file"),
                "{output}"
            );
        }
        old.stop_excusing(usize::MAX);
    });
}

#[test]
fn the_order_of_the_rules_is_no_difference() {
    on_each(Host::each(), |host| {
        let primary = host.config().module("expiry-streams a=x,b=y key-prefixes a,b").start();
        let replica = host.config().module("expiry-streams b=y,a=x key-prefixes b,a").start();
        replica.follow(&primary);
        expect(&at(&replica), 0, &["Next step: None."]);
    });
}
