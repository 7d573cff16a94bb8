//! A crash can tear the AOF inside a transaction that the module began, and no client asked for.

use crate::harness::{Config, Host, Server, outlast};
use crate::replay;
use std::fs;

const EXEC: &str = "*1\r\n$4\r\nEXEC\r\n";
/// Bytes that the crash takes off the end: some of EXEC, and some of the command before it.
const CUTS: [usize; 2] = [3, EXEC.len() + 3];

fn configs(host: &Host) -> [Config; 2] {
    let hardened = replay::config(host, "off").disable("CONFIG INFO BGREWRITEAOF PING");
    [host.config().with_aof(), hardened]
}

fn crash_and_start(server: &mut Server, cut: usize) {
    server.kill();
    let aof = server.aof();
    assert!(aof.ends_with(EXEC.as_bytes()), "{}", aof.escape_ascii());
    fs::write(server.aof_path(), &aof[..aof.len() - cut]).unwrap();
    server.start();
    assert!(server.has_cut_its_aof());
}

/// A write to a due field is a deletion and a write, in one transaction. The timer is off, so that
/// it begins no further one.
fn tear_a_write(config: Config, cut: usize) -> Server {
    let mut server = config.module("active-expire no").start();
    let mut client = server.client();
    client.ok("HSET h kept 1; HSETEX h PX 100 FIELDS 1 f v");
    outlast(100);
    client.ok("HSET h f torn");
    crash_and_start(&mut server, cut);
    server.client().expect("HGETALL h", "['kept', '1']");
    server
}

/// The soak found this.
#[test]
fn the_writes_after_the_crash_survive_the_next_restart() {
    for host in Host::each() {
        for (config, cut) in configs(&host).into_iter().zip(CUTS) {
            let mut server = tear_a_write(config, cut);
            server.client().ok("SET later 1");
            server.restart();
            server.client().check("GET later -> '1'\n HGET h kept -> '1'");
            // The next MULTI is inside the one that the host has left open.
            server.stop_excusing_one_error();
        }
    }
}

#[test]
fn redis_6_is_rid_of_the_torn_transaction_even_if_it_was_the_first() {
    for host in Host::legacy() {
        for (config, cut) in configs(&host).into_iter().zip(CUTS) {
            let mut server = config.start();
            server.client().ok("HSET h f acknowledged; HSETEX h EX 900 FIELDS 1 f torn");
            crash_and_start(&mut server, cut);
            server.client().ok("SET later 1");
            server.await_log("Background AOF rewrite finished successfully");
            server.restart();
            server.client().check("GET later -> '1'\n HGET h f -> 'acknowledged'");
        }
    }
}

/// "After a crash" in docs/operations.md.
#[test]
fn a_rewrite_removes_the_torn_transaction_on_any_host() {
    for host in Host::each() {
        let mut server = tear_a_write(host.config().with_aof(), CUTS[0]);
        server.client().in_background("BGREWRITEAOF");
        let digest = server.client().run("DEBUG DIGEST");
        server.restart();
        server.client().expect("DEBUG DIGEST", &digest);
    }
}

#[test]
fn a_whole_aof_without_ttl_hashes_is_left_alone() {
    for host in Host::each() {
        let mut server = host.config().with_aof().start();
        server.client().ok("MULTI; HSET h f v; SET a 1; EXEC");
        let before = server.aof();
        server.restart();
        server.client().check("HGET h f -> 'v'\n GET a -> '1'");
        server.shut_down();
        assert_eq!(server.aof(), before);
    }
}
