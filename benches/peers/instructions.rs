//! What the module costs the commands that do not need it, counted by callgrind.

use crate::data::{HOSTS, VALUE, load};
use crate::harness::{Config, Host, Server};
use crate::rates::{FIFTH_FIELD, fill_small};
use crate::report::Table;
use std::process::Command;

const HASHES: usize = 1000;
const CALLS: usize = 32_000;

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

/// GET, HGET, and then HGET and HSET in transactions of ten.
fn counts(config: Config) -> Vec<f64> {
    let wrapper =
        ["valgrind", "--tool=callgrind", "--callgrind-out-file=counts"].map(String::from).into();
    let server = Config { wrapper, ..config }.with("hz 1").start();
    fill_small(&server, HASHES);
    server.client().load((0..HASHES).map(|n| format!("SET s{n:012} {VALUE}")));
    let bare =
        |call: &str| assert!(load(&server, 1, CALLS, HASHES, call).status().unwrap().success());
    let queued = |name: &str, rest: &str| {
        let call = |n: usize| format!("{name} p{:012} {FIFTH_FIELD} {rest}", n % HASHES);
        let transaction = |n: usize| {
            ["MULTI".into()].into_iter().chain((n..n + 10).map(call)).chain(["EXEC".into()])
        };
        server.client().load((0..CALLS).step_by(10).flat_map(transaction));
    };
    let runs: [&dyn Fn(); 4] = [
        &|| bare("GET s__rand_int__"),
        &|| bare(&format!("HGET p__rand_int__ {FIFTH_FIELD}")),
        &|| queued("HGET", ""),
        &|| queued("HSET", VALUE),
    ];
    let count = |(nth, run): (usize, &&dyn Fn())| {
        run();
        control(&server, "--zero");
        run();
        control(&server, "--dump");
        let dump = std::fs::read_to_string(server.path(&format!("counts.{}", nth + 1))).unwrap();
        dump.lines()
            .find_map(|line| line.strip_prefix("summary: "))
            .unwrap()
            .parse::<f64>()
            .unwrap()
            / CALLS as f64
    };
    runs.iter().enumerate().map(count).collect()
}

pub fn run() -> Table {
    let columns =
        ["% added on Redis 7.0", "% added on Valkey 8.1", "Redis 7.0 alone", "Valkey 8.1 alone"];
    let mut table = Table::with_columns(
        "Instructions a command on other keys, while TTL hashes exist",
        &columns,
    );
    let with = HOSTS.map(|host| counts(Host::named(host).config()));
    let without = HOSTS.map(|host| counts(Host::named(host).config().without_module()));
    let measures = [
        ("GET", 3.0),
        ("HGET, plain hash", 3.0),
        ("HGET, plain hash, in MULTI", 50.0),
        ("HSET, plain hash, in MULTI", 50.0),
    ];
    for (nth, (measure, limit)) in measures.into_iter().enumerate() {
        let added = [0, 1].map(|host| 100.0 * (with[host][nth] / without[host][nth] - 1.0));
        table
            .add(measure, &[added[0], added[1], without[0][nth], without[1][nth]])
            .at_most(limit, 2);
    }
    table
}
