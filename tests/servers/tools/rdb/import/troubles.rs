//! What may happen to a single server, or to the program, during an import.

use super::{Backups, stock};
use std::fs::File;
use std::sync::LazyLock;
use testkit::{Process, Server, wait_until};

/// Many more than are sent ahead of their replies.
pub const KEYS: usize = 150_000;

pub static MANY: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let source = stock("redis-6.2").start();
    source.client().ok(&format!("DEBUG POPULATE {KEYS}"));
    crate::tools::rdb::saved(&source)
});

/// An import that stands still after its first keys.
pub struct Halfway {
    pub backups: Backups,
    process: Process,
    said: tempfile::NamedTempFile,
}

impl Halfway {
    pub fn into(server: &Server) -> Self {
        let backups = Backups::from_files(std::slice::from_ref(&MANY));
        let said = tempfile::NamedTempFile::new().unwrap();
        let output = File::options().append(true).open(said.path()).unwrap();
        let mut command = backups.command(&format!("import -p {}", server.port));
        let mut client = server.client();
        let process = Process::start(command.stderr(output.try_clone().unwrap()).stdout(output));
        // `wait_until` would ask ever more seldom.
        let start = std::time::Instant::now();
        while client.run("DBSIZE") == "0" {
            assert!(start.elapsed() < testkit::patience(), "no key arrives");
        }
        process.signal(libc::SIGSTOP);
        Self { backups, process, said }
    }

    /// Lets it go on to its success, and gives what it has said.
    #[track_caller]
    pub fn finish(&mut self) -> String {
        self.process.signal(libc::SIGCONT);
        let status = self.process.0.wait().unwrap();
        let said = std::fs::read_to_string(self.said.path()).unwrap();
        assert!(status.success(), "{said}");
        said
    }
}

#[test]
fn after_a_kill_it_is_simply_run_again() {
    let server = stock("valkey-9.1").start();
    let Halfway { backups, process, .. } = Halfway::into(&server);
    drop(process);
    let mut client = server.client();
    wait_until("the server has read it all", || client.number("connected_clients") == 1);
    let arrived: usize = client.get("DBSIZE");
    assert!(arrived < KEYS);
    backups.expect("import", &server, 0, &[&format!("found {arrived} there already")]);
    client.expect("DBSIZE", &KEYS.to_string());
}

#[test]
fn the_keys_that_a_restart_has_lost_are_sent_again() {
    let mut server = stock("redis-7.0").start();
    let mut import = Halfway::into(&server);
    server.restart();
    assert!(import.finish().contains("all keys were sent again"));
    server.client().expect("DBSIZE", &KEYS.to_string());
}

#[test]
fn a_full_server_is_no_success_whether_it_refuses_or_evicts() {
    let backups = Backups::from_files(std::slice::from_ref(&MANY));
    for (policy, text) in
        [("noeviction", "keys with the error OOM"), ("allkeys-random", "keys missing")]
    {
        let server =
            stock("redis-8.2").with(&format!("maxmemory 8mb\nmaxmemory-policy {policy}")).start();
        let said = backups.expect("import", &server, 1, &[text, "(\"key:", "Not all of"]);
        assert!(said.lines().count() < 20, "{said}");
    }
}

#[test]
fn a_server_that_is_silent_or_gone_ends_in_an_error() {
    let backups = Backups::after("SET k v");
    let mut server = stock("redis-7.0").start();
    server.client().ok("CLIENT PAUSE 90000 WRITE");
    backups.expect("import -t 1", &server, 1, &["gives up", "\"k\"", "no reply in time", "again"]);
    server.freeze();
    backups.expect("verify -t 1", &server, 1, &["no reply in time"]);
    server.kill();
    backups.expect("import", &server, 1, &["cannot be reached"]);
}
