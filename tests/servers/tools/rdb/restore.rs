//! Some keys of a backup, by `--match` and `--db`, and into a running server, by `--commands`.

use super::{FAR, convert, data, saved, snapshot, start_from, with_field_ttls};
use std::io::{Seek, Write};
use std::process::Command;
use testkit::{Host, Server, on_each, outlast};

/// Whether every command has succeeded.
pub fn pipe(server: &Server, commands: &[u8]) -> bool {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(commands).unwrap();
    file.rewind().unwrap();
    let mut cli = Command::new("redis-cli");
    cli.args(["-p", &server.port.to_string(), "--pipe"]).stdin(file);
    cli.output().unwrap().status.success()
}

#[test]
fn the_commands_restore_every_key_on_each_server() {
    on_each(["redis-6.2", "valkey-9.1"], |name| {
        let source = with_field_ttls(&Host::named(name)).start();
        data::fill(&source, 7, 300);
        data::add_ambiguous_entries(&source);
        let expected = snapshot::take(&source);
        let file = saved(&source);
        on_each(Host::each_and_newer(), |host| {
            let server = with_field_ttls(&host).start();
            assert!(pipe(&server, &convert(&file, &host, "--commands").0));
            snapshot::assert_equal(&snapshot::take(&server), &expected);
        });
    });
}

#[test]
fn a_key_that_exists_is_replaced_only_when_asked_and_never_by_an_expired_one() {
    let source = Host::named("redis-7.0").start_passive();
    source.client().ok(&format!(
        "DEBUG SET-ACTIVE-EXPIRE 0; HSETEX h PXAT {FAR} FIELDS 1 f old; SET brief old PX 1; HSETEX due PX 1 FIELDS 1 f v"
    ));
    outlast(2);
    let file = saved(&source);
    on_each(Host::each_and_newer(), |host| {
        let server = with_field_ttls(&host).start();
        let mut client = server.client();
        client.ok("HSET h f new; SET brief new; SET due new");
        assert!(!pipe(&server, &convert(&file, &host, "--commands").0));
        client.expect("HGET h f", "'new'");
        assert!(pipe(&server, &convert(&file, &host, "--commands --replace").0));
        client.check("HGET h f -> 'old'\n MGET brief due -> ['new', 'new']");
    });
}

#[test]
fn a_restored_timer_reaches_its_stream() {
    on_each(Host::each(), |host| {
        let source = host.config().module("expiry-streams job:=due active-expire no").start();
        source.client().ok("HSETEX job:h PX 1 FIELDS 1 f v");
        outlast(2);
        let server = host.config().module("expiry-streams job:=due").start();
        assert!(pipe(&server, &convert(&saved(&source), &host, "--commands").0));
        server.client().eventually("XLEN due", "1");
    });
}

#[test]
fn a_pattern_and_a_database_pick_the_keys() {
    let host = Host::named("redis-7.0");
    let source = host.start();
    source
        .client()
        .ok("SET a:0 v; SELECT 1; SET a:skipped v EX 900; SELECT 2; SET a:2 v; SET b:2 v EX 900");
    let file = saved(&source);
    for (flags, expected) in [
        ("--match a:?", &["0 a:0 -1", "2 a:2 -1"][..]),
        ("--db 0", &["0 a:0 -1"]),
        ("--db 2 --match a*", &["2 a:2 -1"]),
        ("--match *:0 --match a:2", &["0 a:0 -1", "2 a:2 -1"]),
        ("--db 9", &[]),
        ("--match c*", &[]),
    ] {
        let (converted, summary) = convert(&file, &host, flags);
        assert_eq!(summary.contains("Warning: no key"), expected.is_empty(), "{summary}");
        let loaded = start_from(host.config(), &converted);
        let restored = host.start();
        assert!(pipe(&restored, &convert(&file, &host, &format!("{flags} --commands")).0));
        for server in [loaded, restored] {
            let mut found = Vec::new();
            for ((db, key), contents) in snapshot::take(&server) {
                found.push(format!("{db} {} {}", key.escape_ascii(), contents.deadline));
            }
            assert_eq!(found, expected, "{flags}");
        }
    }
}

#[test]
fn the_summary_warns_of_what_a_pipe_cannot_notice() {
    let host = Host::named("redis-7.0");
    let source = host.start();
    source.client().ok("SET user production");
    assert!(!convert(&saved(&source), &host, "--commands").1.contains("Warning"));
    source.client().ok("HSETEX h EX 900 FIELDS 1 f v; SELECT 1; SET user staging");
    let (_, summary) = convert(&saved(&source), &host, "--commands");
    for text in ["databases 0, 1", "Redis 6.0 exits", "hashttl-rdb import"] {
        assert!(summary.contains(text), "{summary}");
    }
}
