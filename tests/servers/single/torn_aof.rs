//! A crash can tear the AOF inside a transaction that the module began, and no client asked for.

use crate::single::replay;
use std::fs;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use testkit::{Client, Config, Host, Server, on_each, outlast};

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

#[test]
fn the_writes_after_the_crash_survive_the_next_restart() {
    on_each(Host::each(), |host| {
        for (config, cut) in configs(&host).into_iter().zip(CUTS) {
            let mut server = tear_a_write(config, cut);
            server.client().ok("SET later 1");
            server.restart();
            server.client().check("GET later -> '1'\n HGET h kept -> '1'");
            // The next MULTI is inside the one that the host has left open.
            server.stop_excusing(1);
        }
    });
}

#[test]
fn the_torn_transaction_never_runs_even_if_it_was_the_first() {
    on_each(Host::each(), |host| {
        for (config, cut) in configs(&host).into_iter().zip(CUTS) {
            let mut server = config.start();
            server
                .client()
                .ok("HSET h f acknowledged; MULTI; SET a 1; HSET h f torn; SET c 1; EXEC");
            crash_and_start(&mut server, cut);
            server.client().ok("SET later 1");
            if host.version < (7, 0) {
                server.await_log("Background AOF rewrite finished successfully");
            }
            server.restart();
            server
                .client()
                .check("GET later -> '1'\n HGET h f -> 'acknowledged'\n EXISTS a c -> 0");
        }
    });
}

#[test]
fn a_torn_aof_is_rewritten_unasked() {
    on_each(Host::each_and_newer(), |host| {
        let mut server = host.config().with_aof().start();
        server.client().ok("SET kept 1; MULTI; SET a 1; SET b 1; SET c 1; EXEC");
        crash_and_start(&mut server, CUTS[1]);
        server.await_log("Background AOF rewrite finished successfully");
        server.restart();
        server.client().expect("KEYS *", "['kept']");
    });
}

#[test]
fn a_kill_before_the_rewrite_has_ended_loses_no_write() {
    on_each(Host::each(), |host| {
        let mut server = host.config().with_aof().with("rdb-key-save-delay 900000").start();
        server.client().ok("SET kept 1; MULTI; SET a 1; SET b 1; SET c 1; EXEC");
        crash_and_start(&mut server, CUTS[1]);
        let mut client = server.client();
        client.ok("SET later 1");
        assert_eq!(client.number("aof_rewrite_in_progress"), 1);
        server.restart();
        server.client().expect("EXISTS kept later", "2");
        if host.version >= (7, 0) {
            server.client().expect("EXISTS a b c", "0");
        } else {
            // The second MULTI is inside the one that the host has left open.
            server.stop_excusing(1);
        }
    });
}

#[test]
fn a_whole_aof_gets_nothing_and_need_not_be_able_to_grow() {
    on_each(Host::each(), |host| {
        let mut server = host.config().with_aof().disable("MULTI").start();
        server.client().ok(&format!("SET a {}", "x".repeat(100_000)));
        let before = server.aof();
        server.config.wrapper = vec!["prlimit".into(), format!("--fsize={}", before.len())];
        for _ in 0..2 {
            server.restart();
            outlast(5);
            server.client().check("STRLEN a -> 100000\n PING -> +PONG");
            assert!(server.aof() == before);
        }
    });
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
    on_each(Host::each(), |host| {
        let mut config = host.config().module("active-expire no").with_aof();
        if host.version >= (7, 0) {
            config = config.with("propagation-error-behavior panic");
        }
        let source = config.clone().start();
        let mut client = source.client();
        let pairs = (0..5000).map(|n| format!(" f{n} v"));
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
    });
}

/// Version 0.3 closed a torn transaction by a second MULTI.
#[test]
fn a_server_that_is_told_to_panic_stops_for_a_real_error_and_not_for_an_old_closing() {
    const FAILING: &str = "*2\r\n$4\r\nINCR\r\n$4\r\ntext\r\n";
    let closing = [MULTI, MULTI, EXEC].concat();
    on_each(Host::since(7, 0), |host| {
        // The memory test of a crash report overwrites valgrind's own memory, and then never ends.
        let config = replay::config(&host, "on nopass ~* +ping")
            .with("propagation-error-behavior panic\nkey-load-delay 100")
            .with("crash-memcheck-enabled no");
        let source = config.clone().start();
        source.client().load((0..2000).map(|_| "SET text v".into()));
        let log = source.aof();

        let mut server = start_from(&config, &[&log[..], closing.as_bytes()].concat());
        server.client().expect("GET text", "'v'");
        server.stop_excusing(1);

        for (end, message) in [("", "panic"), (&closing, "is panic: exiting")] {
            fs::write(server.aof_path(), [&log, end.as_bytes(), FAILING.as_bytes()].concat())
                .unwrap();
            let port = server.port;
            let is_over = AtomicBool::new(false);
            std::thread::scope(|scope| {
                // A client's NOPERM must not pass for one of the errors that are excused.
                scope.spawn(|| {
                    while !is_over.load(Relaxed) {
                        if let Ok(mut client) = Client::connect(port) {
                            drop(client.attempt(&["INFO".into()]));
                        }
                    }
                });
                let has_started = server.launch();
                is_over.store(true, Relaxed);
                assert!(!has_started && server.log().contains(message));
            });
            server.bury();
        }
    });
}

#[test]
fn a_copy_of_the_folder_is_left_alone_and_does_not_keep_the_aof_from_being_mended() {
    on_each(Host::since(7, 0), |host| {
        let mut server = host.config().with_aof().disable("CONFIG BGREWRITEAOF").start();
        server.client().ok("SET kept 1; MULTI; SET a 1; SET b 1; EXEC");
        server.kill();
        let log = server.aof();
        let torn = &log[..log.len() - CUTS[1]];
        fs::write(server.aof_path(), torn).unwrap();
        fs::create_dir(server.path("a-copy")).unwrap();
        for file in fs::read_dir(server.path("appendonlydir")).unwrap() {
            let file = file.unwrap();
            fs::copy(file.path(), server.path("a-copy").join(file.file_name())).unwrap();
        }

        server.start();
        server.client().ok("SET later 1");
        server.restart();
        server.client().expect("EXISTS kept later", "2");
        assert_eq!(fs::read(server.path("a-copy/appendonly.aof.1.incr.aof")).unwrap(), torn);
    });
}
