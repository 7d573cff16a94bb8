//! A crash can tear the AOF inside a transaction that the module began, and no client asked for.

use crate::harness::{Config, Host, Server, outlast};
use crate::single::replay;
use std::fs;

const MULTI: &str = "*1\r\n$5\r\nMULTI\r\n";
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
            server.stop_excusing(1);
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
fn a_whole_aof_gets_at_most_an_empty_transaction() {
    const SELECT: &str = "*2\r\n$6\r\nSELECT\r\n$1\r\n0\r\n";
    for host in Host::each() {
        let mut server = host.config().with_aof().start();
        server.client().ok("MULTI; HSET h f v; SET a 1; EXEC");
        let before = server.aof();
        server.restart();
        server.client().check("HGET h f -> 'v'\n GET a -> '1'");
        server.shut_down();
        let added = String::from_utf8(server.aof().strip_prefix(&before[..]).unwrap().into());
        let empty = if host.version < (7, 0) { "".into() } else { [MULTI, EXEC].concat() };
        assert_eq!(added.unwrap().replace(SELECT, ""), empty);
    }
}

/// The ends of the commands in a log whose words have no line break.
pub fn boundaries(log: &[u8]) -> Vec<usize> {
    (2..log.len()).filter(|&at| log[at - 2..].starts_with(b"\r\n*")).chain([log.len()]).collect()
}

/// Starts a server whose AOF is `log`.
pub fn start_from(config: &Config, log: &[u8]) -> Server {
    let mut server = config.clone().start();
    server.kill();
    fs::write(server.aof_path(), log).unwrap();
    server.start();
    server
}

#[test]
fn wherever_the_file_is_cut_the_later_writes_survive() {
    let mut rng = fastrand::Rng::with_seed(15);
    for host in Host::each() {
        let mut config = host.config().module("active-expire no").with_aof();
        if host.version >= (7, 0) {
            config = config.with("propagation-error-behavior panic");
        }
        let source = config.clone().start();
        let (mut client, pairs) = (source.client(), (0..5000).map(|n| format!(" f{n} v")));
        client.ok(&format!("HSETEX h PX 1 FIELDS 5000{}", pairs.collect::<String>()));
        let first = source.aof().len();
        outlast(1);
        client.ok("HSET h f1 again; MULTI; SET a 1; HEXPIRE h 900 FIELDS 1 f1; EXEC");
        let log = source.aof();
        let mut cuts = [boundaries(&log), vec![first - 30]].concat();
        cuts.extend((0..8).map(|nth| rng.usize(if nth < 2 { 1 } else { first }..log.len())));
        for cut in cuts {
            let mut server = start_from(&config, &log[..cut]);
            server.client().ok("SET later 1");
            server.restart();
            assert_eq!(server.client().run("GET later"), "'1'", "cut at {cut}");
            if host.version >= (7, 0) {
                assert!(
                    server.client().run("CONFIG GET propagation-error-*").ends_with("'panic']")
                );
            }
            server.stop_excusing(1);
        }
    }
}

#[test]
fn a_real_error_in_the_aof_still_stops_a_server_that_is_told_to_panic() {
    for host in Host::since(7, 0) {
        let mut server = host.config().with_aof().with("propagation-error-behavior panic").start();
        server.client().ok("SET text v");
        server.kill();
        let failing = b"*2\r\n$4\r\nINCR\r\n$4\r\ntext\r\n";
        fs::write(server.aof_path(), [&server.aof()[..], failing].concat()).unwrap();
        assert!(!server.launch() && server.log().contains("is panic: exiting"));
        server.bury();
    }
}
