//! `hashttl-rdb import` and `verify`, beside the pipe of RESTORE commands.

use crate::data::{ROUNDS, config, interleave};
use crate::rdb::{run_measured, save_hashes};
use crate::report::{Table, ratios};
use std::path::Path;
use std::time::Instant;
use testkit::cluster::start_cluster;
use testkit::{Config, manual};

const TARGET: &str = "valkey-9.1";

#[derive(Clone, Copy)]
enum Way {
    Pipe,
    Direct,
    /// Through a relay that delays each reply by this many milliseconds.
    Relayed(u64),
    Cluster,
}

/// The seconds and the most memory in MB, of the import and then of `verify`.
fn import(file: &Path, way: Way) -> [f64; 4] {
    let stock =
        Config { has_relay: matches!(way, Way::Relayed(_)), ..config(TARGET).without_module() };
    let servers = match way {
        Way::Cluster => start_cluster(&stock.with("cluster-enabled yes"), 0),
        _ => vec![stock.start()],
    };
    let port = servers[0].public_port().to_string();
    match way {
        Way::Pipe => {
            let line = format!(
                "$ hashttl-rdb convert --to {TARGET} --commands {file:?} - | redis-cli -p {port} --pipe"
            );
            let start = Instant::now();
            manual::run_in(Path::new("/"), &line, &[]);
            return [start.elapsed().as_secs_f64(), f64::NAN, f64::NAN, f64::NAN];
        }
        Way::Relayed(delay) => servers[0].set_delay(delay),
        Way::Direct | Way::Cluster => {}
    }
    let file = file.to_str().unwrap();
    let [seconds, memory] = run_measured(&["import", "-p", &port, file]);
    if !matches!(way, Way::Direct) {
        return [seconds, memory, f64::NAN, f64::NAN];
    }
    let [verify_seconds, verify_memory] = run_measured(&["verify", "-p", &port, file]);
    [seconds, memory, verify_seconds, verify_memory]
}

pub fn run() -> Table {
    let mut table =
        Table::with_columns("hashttl-rdb with a server, on 1M hashes of ten", &["Valkey 9.1"]);
    let mut source = save_hashes(10);
    source.kill();
    let file = source.path("dump.rdb");
    let ways = [Way::Pipe, Way::Direct, Way::Relayed(0), Way::Relayed(20), Way::Cluster];
    let [seconds, memory, verify_seconds, verify_memory] =
        interleave(ROUNDS, &ways, |way| import(&file, *way));
    let [pipe, direct, relayed, delayed, cluster] = &seconds[..] else { unreachable!() };
    for (measure, samples) in [
        ("import, s", direct.clone()),
        ("That time ÷ the time of `convert --commands` and a pipe", ratios(direct, pipe)),
        ("import with 20 ms of delay ÷ without", ratios(delayed, relayed)),
        ("import into three shards, s", cluster.clone()),
        ("verify, s", verify_seconds[1].clone()),
        ("Most memory of import, MB", memory[1].clone()),
        ("Most memory of verify, MB", verify_memory[1].clone()),
    ] {
        table.add(measure, &[samples]);
    }
    table
}
