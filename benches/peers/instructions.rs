//! What the module costs the commands that do not need it, counted by callgrind.

use crate::callgrind;
use crate::data::{HOSTS, VALUE, fields, interleave, load, names};
use crate::rates::FIFTH_FIELD;
use crate::report::Table;
use testkit::{Host, Server, outlast};

const HASHES: usize = 1000;
const CALLS: usize = 8000;
/// In some processes a new command's name collides with the measured one in the command table.
const PROCESSES: usize = 5;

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
    let server = callgrind::start(Host::named(host).config().without_module());
    let mut client = server.client();
    client.load((0..HASHES).map(|n| format!("HSET p{n:012}{}", names(0..10, VALUE))));
    client.load((0..HASHES).map(|n| format!("SET s{n:012} {VALUE}")));
    client.load((0..HASHES).map(|n| format!("HSET {n:012}p{}", names(0..10, VALUE))));
    let without = count_calls(&server);
    client.ok(&format!("MODULE LOAD \"{}\"; SELECT 1", Server::library().display()));
    client.load((0..HASHES).flat_map(|n| fields(format!("{n:012}"), 0..10)));
    // The module remembers what it may only after a few ticks.
    outlast(3500);
    let with = count_calls(&server);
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

/// GET, HGET twice, and then HGET and HSET in transactions of ten.
fn count_calls(server: &Server) -> [f64; MEASURES.len()] {
    let runs: [&dyn Fn(); 5] = [
        &|| send_bare(server, "GET s__rand_int__"),
        &|| send_bare(server, &format!("HGET p__rand_int__ {FIFTH_FIELD}")),
        &|| send_bare(server, &format!("HGET __rand_int__p {FIFTH_FIELD}")),
        &|| send_in_transactions(server, "HGET", ""),
        &|| send_in_transactions(server, "HSET", VALUE),
    ];
    runs.map(|run| callgrind::count_warm(server, run))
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
