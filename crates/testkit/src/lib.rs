//! Starts real servers on loopback, and talks to them. The tests and the benchmark use it.

mod client;
mod clock;
pub mod cluster;
mod host;
pub mod manual;
mod ports;
mod product;
mod relay;
pub mod sentinel;
mod server;
#[allow(unsafe_code, reason = "it calls the C library")]
mod signals;

pub use client::{Client, Monitor, Subscriber, show};
pub use clock::Clock;
pub use host::{Host, on_each};
pub use ports::free_port;
pub use server::{Config, Server, fixture};

use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};
use std::{io::Write, path::Path};

/// The folder of the whole project.
pub const ROOT: &str = env!("HASHTTL_ROOT");

/// Ends the whole run, since every other test would fail alike.
fn give_up(reason: &str) -> ! {
    // The lock is never given back, so only one thread says it. The test runner would swallow the
    // output of `eprintln!`.
    let mut stderr = std::io::stderr().lock();
    writeln!(stderr, "\n{reason}").unwrap();
    std::process::exit(1);
}

fn require(path: &Path) {
    if !path.exists() {
        give_up(&format!("There is no {}. Run `make test-setup` first.", path.display()));
    }
}

pub fn under_valgrind() -> bool {
    std::env::var_os("HASHTTL_VALGRIND").is_some()
}

/// How long anything may take before a test gives up on it.
pub fn patience() -> Duration {
    Duration::from_secs(if under_valgrind() { 240 } else { 40 })
}

#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < patience(), "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(2).max(start.elapsed() / 20));
    }
}

pub fn now_ms() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_millis() as i64
}

/// Waits until every deadline that is up to `millis` away has passed.
pub fn outlast(millis: i64) {
    let end = now_ms() + millis;
    wait_until("the deadline has passed", || now_ms() > end);
}

/// A program that is stopped when the test ends.
pub struct Process(pub std::process::Child);

impl Process {
    pub fn start(command: &mut std::process::Command) -> Self {
        Self(command.spawn().unwrap())
    }

    pub fn signal(&self, signal: i32) {
        assert!(signals::send(self.0.id(), signal));
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.0.kill().unwrap();
        self.0.wait().unwrap();
    }
}
