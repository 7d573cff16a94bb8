//! hashttl-rdb, beside the way through a temporary server that has the module.

use crate::data::{Samples, key};
use crate::report::Table;
use std::path::Path;
use std::process::Command;
use std::time::Instant;
use tempfile::TempDir;
use testkit::manual::rdb_tool;
use testkit::{Host, Server, now_ms, outlast};

const TARGETS: [&str; 2] = ["redis-8.2", "valkey-9.1"];
const FIELDS: usize = 10_000_000;

/// Every field has a random value and a deadline of its own.
pub fn save_hashes(each: usize) -> Server {
    let server = Host::named("redis-7.0").start();
    let soonest = now_ms() + 86_400_000;
    server.client().load((0..FIELDS).step_by(10).map(|first| {
        let mut call = format!("HASHTTL.V1.SET {}", key(first / each));
        for n in first..first + 10 {
            let deadline = soonest + fastrand::i64(0..86_400_000);
            call += &format!(" {:012} {:016x} {deadline}", n % each, fastrand::u64(..));
        }
        call
    }));
    server.client().in_background("BGSAVE");
    server
}

fn megabytes(file: &Path) -> f64 {
    file.metadata().unwrap().len() as f64 / 1e6
}

/// The seconds that it takes to load, release and save, and the size of the result.
fn through_a_server(file: &Path, target: &str) -> [f64; 2] {
    let dir = TempDir::new().unwrap();
    std::fs::copy(file, dir.path().join("dump.rdb")).unwrap();
    let start = Instant::now();
    let server = Host::named(target).config().module("expire-cpu-percent 100").start_in(dir);
    // One large hash holds up the server for longer than a client waits for a reply.
    let mut caller = server.client();
    caller.send("HASHTTL.RELEASE");
    while !server.log().contains("release finished") {
        outlast(20);
    }
    server.client().in_background("BGSAVE");
    [start.elapsed().as_secs_f64(), megabytes(&server.path("dump.rdb"))]
}

/// Runs hashttl-rdb. Gives the seconds, and the most memory in MB, which GNU time measures.
pub fn run_measured(args: &[&str]) -> [f64; 2] {
    let mut command = Command::new("time");
    command.args(["--format", "%M"]).arg(rdb_tool()).args(args);
    let start = Instant::now();
    let output = command.output().unwrap();
    let seconds = start.elapsed().as_secs_f64();
    let messages = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.success(), "{messages}");
    let kilobytes: f64 = messages.lines().last().unwrap().parse().unwrap();
    [seconds, kilobytes * 1024.0 / 1e6]
}

/// The seconds, the size of the result, and the most memory.
fn through_the_tool(file: &Path, target: &str) -> [f64; 3] {
    let dir = TempDir::new().unwrap();
    let result = dir.path().join("dump.rdb");
    let [from, to] = [file, &result].map(|path| path.to_str().unwrap());
    let [seconds, memory] = run_measured(&["convert", "--to", target, from, to]);
    [seconds, megabytes(&result), memory]
}

pub fn run() -> Table {
    let mut table = Table::with_columns(
        "hashttl-rdb on a file of 10M fields",
        &["To Redis 8.2", "To Valkey 9.1"],
    );
    for (shape, each) in [("1M hashes of ten", 10), ("One hash", FIELDS)] {
        let mut source = save_hashes(each);
        source.kill();
        let file = source.path("dump.rdb");
        let mut rows: [Vec<Samples>; 4] = Default::default();
        for target in TARGETS {
            let [server_seconds, own_size] = through_a_server(&file, target);
            let [seconds, size, memory] = through_the_tool(&file, target);
            let figures = [seconds, seconds / server_seconds, size / own_size, memory];
            for (row, figure) in rows.iter_mut().zip(figures) {
                row.push(vec![figure]);
            }
        }
        table.add(&format!("{shape}, {:.0} MB: time, s", megabytes(&file)), &rows[0]);
        table.add("That time ÷ the time through a temporary server", &rows[1]);
        table.add("The output's size ÷ that of the server's own file", &rows[2]);
        table.add("Most memory, MB", &rows[3]);
    }
    table
}
