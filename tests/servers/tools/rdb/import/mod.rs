//! `import` and `verify`.

mod clusters;
mod refusals;
mod troubles;
mod verify;

use super::{FAR, data, saved, snapshot, with_field_ttls};
use crate::tools::checker::tls::Certificates;
use std::process::{Command, Stdio};
use tempfile::TempDir;
use testkit::manual::{lines_of, rdb_tool};
use testkit::{Clock, Config, Host, Server, free_port, on_each, outlast};

/// Some files, which are the inputs of each command.
pub struct Backups(TempDir);

impl Backups {
    pub fn of(servers: &[&Server]) -> Self {
        Self::from_files(&servers.iter().map(|server| saved(server)).collect::<Vec<_>>())
    }

    pub fn from_files(files: &[Vec<u8>]) -> Self {
        let dir = TempDir::new().unwrap();
        for (nth, file) in files.iter().enumerate() {
            std::fs::write(dir.path().join(format!("{nth}.rdb")), file).unwrap();
        }
        Self(dir)
    }

    /// The backup of a Redis 7.0 with the module, after these commands.
    fn after(commands: &str) -> Self {
        let source = Host::named("redis-7.0").start_passive();
        source.client().ok(commands);
        Self::of(&[&source])
    }

    /// `words` are the subcommand and its flags.
    fn command(&self, words: &str) -> Command {
        let mut command = Command::new(rdb_tool());
        command.args(words.split_whitespace()).env_remove("REDISCLI_AUTH").stdin(Stdio::null());
        for file in std::fs::read_dir(&self.0).unwrap() {
            command.arg(file.unwrap().path());
        }
        command
    }

    /// It must end with this status, and say all of `texts`. Returns all that it has said.
    #[track_caller]
    pub fn expect(&self, words: &str, server: &Server, status: i32, texts: &[&str]) -> String {
        self.expect_at(&format!("{words} -p {}", server.port), status, texts)
    }

    #[track_caller]
    fn expect_at(&self, words: &str, status: i32, texts: &[&str]) -> String {
        let output = self.command(words).output().unwrap();
        let said = String::from_utf8([output.stderr, output.stdout].concat()).unwrap();
        assert_eq!(output.status.code(), Some(status), "{said}");
        for text in texts {
            assert!(said.contains(text), "{text} is not in: {said}");
        }
        said
    }
}

fn stock(name: &str) -> Config {
    Host::named(name).config().without_module()
}

/// Each file is imported, found there, imported again, and verified against the server that wrote it.
pub fn assert_each_import_agrees(sources: impl Iterator<Item = Host>, targets: &[Host]) {
    on_each(sources.zip(20..), |(source, seed)| {
        let source = with_field_ttls(&source).start();
        data::fill(&source, seed, 300);
        data::add_ambiguous_entries(&source);
        data::add_odd_streams(&source);
        let expected = snapshot::take(&source);
        let backups = Backups::of(&[&source]);
        backups.expect("verify", &source, 0, &["no differences"]);
        on_each(targets, |host| {
            // As on a managed service.
            let server = with_field_ttls(host).disable("CONFIG MODULE DEBUG").start();
            let count = expected.len();
            backups.expect("import", &server, 0, &[&format!("All of {count} keys")]);
            snapshot::assert_equal(&snapshot::take(&server), &expected);
            backups.expect("verify", &server, 0, &[&format!("Compared {count} keys")]);
            backups.expect("import", &server, 0, &[&format!("Restored 0 keys, and found {count}")]);
        });
    });
}

#[test]
fn every_key_arrives_on_each_server_and_is_found_there() {
    let sources = ["redis-6.2", "redis-8.2", "valkey-9.1"].into_iter().map(Host::named);
    assert_each_import_agrees(sources, &Host::each_and_newer().collect::<Vec<_>>());
}

#[test]
fn a_reported_version_does_not_fool_it() {
    let backups = Backups::after(&format!("HSETEX h PXAT {FAR} FIELDS 1 f v"));
    on_each(Host::each(), |host| {
        let server = host.config().module("report-version 9.0.0").start();
        backups.expect("import", &server, 0, &[&format!("are in {host:?}")]);
        assert!(server.client().is_ttl_hash("h"));
    });
}

#[test]
fn a_key_with_another_value_stays_unless_it_is_to_be_replaced() {
    let backups = Backups::after("SET same v; SET other old; SET new v; SET brief old PX 1");
    on_each(Host::each_and_newer(), |host| {
        let server = host.config().without_module().start();
        let mut client = server.client();
        client.ok("SET same v; SET other new; SET brief new");
        let texts =
            ["1 key with another value (\"other\")", "--replace", "Restored 1 key, and found 1"];
        backups.expect("import", &server, 1, &texts);
        client.expect("MGET other new", "['new', 'v']");
        backups.expect("import --replace", &server, 0, &[]);
        client.expect("MGET other brief", "['old', 'new']");
    });
}

#[test]
fn a_dry_run_writes_nothing_and_a_pipe_serves_as_an_input() {
    let backups = Backups::after("SET a v; SET b v; SELECT 3; SET c v; SET d v");
    let server = stock("valkey-9.1").start();
    backups.expect("import --dry-run", &server, 0, &["would import 4 keys", "Nothing was written"]);
    assert_eq!(server.client().number("rdb_changes_since_last_save"), 0);

    let file = backups.0.path().join("0.rdb");
    let flags = format!("-p {} --db 3 --to-db 5 --match c -", server.port);
    let script = format!(
        "$ for what in import verify; do gzip -c {file:?} | hashttl-rdb $what {flags} || exit 1; done"
    );
    assert!(testkit::manual::run_in(backups.0.path(), &script, &[]).contains("Compared 1 key "));
    server.client().check("DBSIZE -> 0\n SELECT 5 -> +OK\n KEYS * -> ['c']");
}

#[test]
fn what_has_expired_is_for_the_targets_clock_to_say() {
    let clock = Clock::default();
    let deadline = clock.later();
    let backups =
        Backups::after(&format!("SET k v PXAT {deadline}; HSETEX h PXAT {deadline} FIELDS 1 f v"));
    let server = Host::named("redis-7.0").config().with_clock(&clock).start();
    clock.step_to(deadline + 1);
    backups.expect("import", &server, 0, &["Left out 2 expired keys"]);
}

#[test]
fn overdue_timers_are_announced_and_fire_into_the_files_own_stream() {
    let ruled =
        |host: &Host, more: &str| host.config().module(&format!("expiry-streams job:=due {more}"));
    let source = ruled(&Host::named("redis-7.0"), "active-expire no").start();
    let mut client = source.client();
    client.ok("XADD due 1-0 key old field f value v deadline 1; XGROUP CREATE due workers 0");
    client.load((0..2000).map(|n| format!("HSETEX job:{n} PX 1 FIELDS 1 f v")));
    outlast(2);
    let backups = Backups::of(&[&source]);
    on_each(Host::each_and_newer(), |host| {
        let server = ruled(&host, "").start();
        let texts = ["2000 timers are overdue in 2000 hashes", "a second time"];
        let said = backups.expect("import --keep-stream-rules", &server, 0, &texts);
        assert!(!said.contains("lacks the stream rule"), "{said}");
        server.client().eventually("XLEN due", "2001");
        server.client().ok("XPENDING due workers");

        let server = host.start();
        server.client().ok("HSET job:7 other v");
        let texts = ["lacks the stream rule \"job:=due\"", "1 key with another value (\"job:7\")"];
        backups.expect("import --keep-stream-rules", &server, 1, &texts);
    });
}

#[test]
fn functions_are_loaded_once_and_another_code_is_named() {
    let source = stock("redis-7.0").start();
    let load = |server: &Server, result: u8| {
        let code =
            format!("#!lua name=lib\nredis.register_function('f', function() return {result} end)");
        server.client().call(&["FUNCTION", "LOAD", "REPLACE", &code]).extract_error().unwrap();
    };
    load(&source, 1);
    let backups = Backups::of(&[&source, &source]);
    let server = stock("valkey-9.1").start();
    for _ in 0..2 {
        backups.expect("import", &server, 0, &[]);
        server.client().expect("FCALL f 0", "1");
    }
    load(&server, 2);
    backups.expect("import", &server, 1, &["name=lib", "already exists"]);
    Backups::of(&[&source, &server]).expect("import --replace", &server, 1, &["different code"]);
    server.client().expect("FCALL f 0", "2");
}

#[test]
fn the_manuals_user_has_enough_rights_and_no_password_is_printed() {
    let backups = Backups::after(&format!("SET k v PXAT {FAR}; SELECT 1; SET k v"));
    on_each(Host::each_and_newer(), |host| {
        let server = host.config().without_module().start();
        let mut admin = server.client();
        let line = lines_of("A user for the import", 1).concat();
        let lacking = if host.version < (7, 0) { " +pexpiretime" } else { "" };
        admin.ok(line.split_once("> ").unwrap().1.strip_suffix(lacking).unwrap());
        admin.ok("ACL SETUSER default off");
        for words in ["import", "import", "verify"] {
            backups.expect(&format!("{words} --user importer -a secret"), &server, 0, &[]);
        }

        admin.ok("ACL SETUSER importer -restore");
        let texts = ["2 keys with the error NOPERM", "\"k\" in database 1"];
        backups.expect("import --replace --user importer -a secret", &server, 1, &texts);
        let uri = format!("redis://importer:hunter2@127.0.0.1:{}", server.port);
        for (words, status, text) in [
            (format!("import -u {uri}"), 1, "NOAUTH"),
            (format!("import -u {uri}/3"), 2, "--to-db"),
            (format!("import {uri}"), 2, "-u"),
            ("verify --password hunter2".into(), 2, "not known"),
            ("-a hunter2 import".into(), 2, "not known"),
        ] {
            assert!(!backups.expect_at(&words, status, &[text]).contains("hunter2"));
        }
    });
}

#[test]
fn it_takes_the_checks_flags_for_tls() {
    let certificates = Certificates::make();
    let port = free_port();
    let server = certificates.config("node", port).start();
    let backups =
        Backups::after(&format!("HSETEX h PXAT {FAR} FIELDS 1 f {}", "x".repeat(100_000)));
    backups.expect_at(
        &format!("import -p {port} {}", certificates.flags("stranger", "node")),
        1,
        &["certificate"],
    );
    server.client().expect("DBSIZE", "0");
    for words in ["import", "verify"] {
        backups.expect_at(
            &format!("{words} -p {port} {}", certificates.flags("ca", "node")),
            0,
            &["1 key"],
        );
    }
}
