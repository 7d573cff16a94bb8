//! Small TTL hashes beside plain ones on the same server without the module.

use crate::data::{VALUE, config, fields, load, names};
use crate::harness::{Config, Server};
use crate::rates::FIFTH_FIELD;
use crate::report::Table;

const ROUNDS: usize = 9;
const HASHES: usize = 100_000;
const LARGE: usize = 500_000;

fn main_thread_nanos(server: &Server) -> f64 {
    let stats = std::fs::read_to_string(format!("/proc/{}/schedstat", server.pid())).unwrap();
    stats.split(' ').next().unwrap().parse().unwrap()
}

/// The least time that a call takes on each server, in interleaved rounds.
fn best(servers: &[Server], pipeline: usize, range: usize, call: &str) -> Vec<f64> {
    let (calls, mut best) =
        (if pipeline == 1 { 25_000 } else { 200_000 }, vec![f64::MAX; servers.len()]);
    for (server, nth) in (0..ROUNDS).flat_map(|_| servers.iter().zip(0..)) {
        let before = main_thread_nanos(server);
        let mut traffic = load(server, 8, calls, range, &format!("-P {pipeline} {call}"));
        assert!(traffic.status().unwrap().success(), "{call}");
        best[nth] = best[nth].min((main_thread_nanos(server) - before) / calls as f64);
    }
    best
}

fn start(config: Config) -> Server {
    let server = config.start();
    let mut client = server.client();
    if server.config.module.is_some() {
        client.load(
            (0..HASHES)
                .map(|n| format!("HSETEX {n:012} EX 900000 FIELDS 10{}", names(0..10, VALUE))),
        );
    } else {
        client.load((0..HASHES).map(|n| format!("HSET {n:012}{}", names(0..10, VALUE))));
    }
    server
}

pub fn run() -> Table {
    let columns = ["With hashttl", "Without", "Ratio", "Ratio with another module loaded"];
    let mut table = Table::with_columns("Main-thread CPU time on Redis 7.0, in ns", &columns);
    let host = config("redis-7.0");
    let servers =
        [host.clone(), host.clone().without_module(), host.clone().with_neighbour()].map(start);
    for (pipeline, how) in [(32, "pipelined"), (1, "not pipelined")] {
        for (name, rest) in
            [("HGET", FIFTH_FIELD.into()), ("HSET", format!("000000000005 {VALUE}"))]
        {
            let costs = best(&servers, pipeline, HASHES, &format!("{name} __rand_int__ {rest}"));
            let row = [costs[0], costs[1], costs[0] / costs[1], costs[2] / costs[1]];
            table.add(&format!("{name} in 100,000 hashes of 10, {how}"), &row);
        }
    }
    drop(servers);
    let servers = [host.clone(), config("redis-8.2").without_module(), host.with_neighbour()]
        .map(Config::start);
    servers.iter().for_each(|server| server.client().load(fields("large".into(), 0..LARGE)));
    let costs = best(&servers, 32, LARGE, "HGET large __rand_int__");
    let row = [costs[0], costs[1], costs[0] / costs[1], costs[2] / costs[1]];
    table.add("HGET in one hash of 500,000, pipelined; without is Redis 8.2", &row);
    table
}
