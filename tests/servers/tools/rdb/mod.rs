//! hashttl-rdb, with real servers on both sides.

pub mod data;
mod files;
pub mod import;
mod inspect;
mod losses;
pub mod pairs;
pub mod recipes;
mod records;
mod restore;
pub mod snapshot;

use std::io::{Seek, Write};
use std::process::{Command, Output};
use tempfile::TempDir;
use testkit::manual::rdb_tool;
use testkit::{Config, Host, Server, wait_until};

/// A deadline that no test reaches.
pub const FAR: i64 = 9_000_000_000_000;

/// The host's name after `--to`.
pub fn target(host: &Host) -> String {
    let product = if host.is_valkey { "valkey" } else { "redis" };
    format!("{product}-{}.{}", host.version.0, host.version.1)
}

/// A server that can hold field TTLs: by itself, or else with the module.
pub fn with_field_ttls(host: &Host) -> Config {
    if host.has_field_ttls() { host.config().without_module() } else { host.config() }
}

pub fn saved(server: &Server) -> Vec<u8> {
    wait_until("it has saved", || server.client().run("SAVE") == "+OK");
    std::fs::read(server.path("dump.rdb")).unwrap()
}

pub fn start_from(config: Config, file: &[u8]) -> Server {
    let dir = TempDir::new().unwrap();
    std::fs::write(dir.path().join("dump.rdb"), file).unwrap();
    config.start_in(dir)
}

/// Runs the tool with `input` as its standard input.
pub fn run(args: &str, input: &[u8]) -> Output {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(input).unwrap();
    file.rewind().unwrap();
    Command::new(rdb_tool()).args(args.split_whitespace()).stdin(file).output().unwrap()
}

pub fn messages(output: &Output) -> String {
    String::from_utf8(output.stderr.clone()).unwrap()
}

/// Returns the output and the summary.
#[track_caller]
pub fn convert(file: &[u8], host: &Host, flags: &str) -> (Vec<u8>, String) {
    let output = run(&format!("convert --to {} {flags} - -", target(host)), file);
    let summary = messages(&output);
    assert!(output.status.success(), "{summary}");
    (output.stdout, summary)
}

/// The conversion must fail without output, and say all of `texts`.
#[track_caller]
pub fn assert_refused(file: &[u8], flags: &str, texts: &[&str]) {
    let output = run(&format!("convert {flags} - -"), file);
    let message = messages(&output);
    assert_eq!(output.status.code(), Some(1), "{message}");
    assert!(output.stdout.is_empty());
    for text in texts {
        assert!(message.contains(text), "{message}");
    }
}
