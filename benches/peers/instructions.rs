//! What the module costs the commands that do not need it, counted by callgrind.

use crate::data::{HOSTS, VALUE, fields, interleave, load, names};
use crate::rates::FIFTH_FIELD;
use crate::report::Table;
use std::process::Command;
use testkit::{Config, Host, Server, outlast};

const HASHES: usize = 1000;
const CALLS: usize = 8000;
/// In some processes a new command's name collides with the measured one in the command table.
const PROCESSES: usize = 5;

fn control(server: &Server, action: &str) {
    assert!(
        Command::new("callgrind_control")
            .args([action, &server.pid().to_string()])
            .output()
            .unwrap()
            .status
            .success()
    );
}

const MEASURES: [&str; 5] = [
    "GET",
    "HGET on a plain hash",
    "HGET on a plain hash that is named like the TTL hashes",
    "HGET on a plain hash, in MULTI",
    "HSET on a plain hash, in MULTI",
];

/// Counts without the module and then with it. One process serves for both, with the TTL hashes in
/// another database, so that its hash seed and the layout of its keys stay the same.
fn percent_added(host: &str) -> [f64; MEASURES.len()] {
    let wrapper =
        ["valgrind", "--tool=callgrind", "--callgrind-out-file=counts"].map(String::from).into();
    let server =
        Config { wrapper, ..Host::named(host).config().without_module() }.with("hz 1").start();
    let mut client = server.client();
    client.load((0..HASHES).map(|n| format!("HSET p{n:012}{}", names(0..10, VALUE))));
    client.load((0..HASHES).map(|n| format!("SET s{n:012} {VALUE}")));
    client.load((0..HASHES).map(|n| format!("HSET {n:012}p{}", names(0..10, VALUE))));
    let without = count_calls(&server, 0);
    client.ok(&format!("MODULE LOAD \"{}\"; SELECT 1", Server::library().display()));
    client.load((0..HASHES).flat_map(|n| fields(format!("{n:012}"), 0..10)));
    // The module remembers what it may only after a few ticks.
    outlast(3500);
    let with = count_calls(&server, without.len());
    std::array::from_fn(|nth| 100.0 * (with[nth] / without[nth] - 1.0))
}

fn send_bare(server: &Server, call: &str) {
    assert!(load(server, 1, CALLS, HASHES, call).status().unwrap().success());
}

fn send_in_transactions(server: &Server, name: &str, rest: &str) {
    let mut calls = Vec::new();
    for first in (0..CALLS).step_by(10) {
        calls.push("MULTI".to_string());
        for n in first..first + 10 {
            calls.push(format!("{name} p{:012} {FIFTH_FIELD} {rest}", n % HASHES));
        }
        calls.push("EXEC".to_string());
    }
    server.client().load(calls);
}

/// The instructions a call in the `nth` dump of the counters.
fn read_dump(server: &Server, nth: usize) -> f64 {
    let dump = std::fs::read_to_string(server.path(&format!("counts.{nth}"))).unwrap();
    let total = dump.lines().find_map(|line| line.strip_prefix("summary: ")).unwrap();
    total.parse::<f64>().unwrap() / CALLS as f64
}

/// GET, HGET twice, and then HGET and HSET in transactions of ten.
fn count_calls(server: &Server, earlier_dumps: usize) -> Vec<f64> {
    let runs: [&dyn Fn(); 5] = [
        &|| send_bare(server, "GET s__rand_int__"),
        &|| send_bare(server, &format!("HGET p__rand_int__ {FIFTH_FIELD}")),
        &|| send_bare(server, &format!("HGET __rand_int__p {FIFTH_FIELD}")),
        &|| send_in_transactions(server, "HGET", ""),
        &|| send_in_transactions(server, "HSET", VALUE),
    ];
    let mut counts = Vec::new();
    for (nth, run) in runs.iter().enumerate() {
        // The first run only warms the server up.
        run();
        control(server, "--zero");
        run();
        control(server, "--dump");
        counts.push(read_dump(server, earlier_dumps + nth + 1));
    }
    counts
}

pub fn run() -> Table {
    let mut table = Table::with_columns(
        "Instructions that the module adds to commands on other keys, in %",
        &["Redis 7.0", "Valkey 8.1"],
    );
    let rows = interleave(PROCESSES, &HOSTS, |host| percent_added(host));
    for (measure, row) in MEASURES.iter().zip(rows) {
        table.add(measure, &row);
    }
    table
}
