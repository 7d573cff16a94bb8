//! What it costs an application to give its small hashes TTLs: they are compared with plain ones on the
//! same server without the module.

use crate::data::{
    HOSTS, MANY_ROUNDS, SUBJECTS, VALUE, config, cpu_nanos_a_call, interleave, names,
};
use crate::rates::{FIFTH_FIELD, SMALL_HASHES, fill_small_hashes};
use crate::report::{Table, ratios};
use testkit::{Config, Server};

fn start(config: Config) -> Server {
    let server = config.start();
    if server.config.module.is_some() {
        fill_small_hashes(&server);
    } else {
        let pairs = names(0..10, VALUE);
        server.client().load((0..SMALL_HASHES).map(|n| format!("HSET {n:012}{pairs}")));
    }
    server
}

/// The plain hashes without the module, and then each column's server.
fn servers_on(host: &str) -> [Server; 4] {
    let alone = config(host);
    let beside = alone.clone().with_neighbour();
    let trusting = beside.clone().module("trusted-modules search");
    [alone.clone().without_module(), alone, beside, trusting].map(start)
}

pub fn run() -> Table {
    let mut table = Table::with_columns(
        "CPU time on TTL hashes of 10, divided by that on plain ones without the module",
        &["hashttl alone", "Beside another module", "Beside a trusted module"],
    );
    let commands = [("HGET", FIFTH_FIELD.into()), ("HSET", format!("000000000005 {VALUE}"))];
    for (host, label) in [("redis-7.0", "Redis 7.0"), ("valkey-8.1", "Valkey 8.1")] {
        let servers = servers_on(host);
        for (pipeline, calls, how) in [(32, 200_000, "pipelined"), (1, 25_000, "not pipelined")] {
            for (name, rest) in &commands {
                let call = format!("-P {pipeline} {name} __rand_int__ {rest}");
                let [costs] = interleave(MANY_ROUNDS, &servers, |server| {
                    [cpu_nanos_a_call(server, calls, SMALL_HASHES, &call)]
                });
                let row: Vec<_> = costs[1..].iter().map(|cost| ratios(cost, &costs[0])).collect();
                table.add(&format!("{name} on {label}, {how}"), &row);
            }
        }
    }
    table
}

/// The filter stops guessing if one key in fifty is missing. A missing key costs less, so the true gain is larger.
pub fn guessing() -> Table {
    let mut table = Table::with_columns(
        "CPU time while the filter guesses, divided by that while it looks up each key",
        &SUBJECTS[..HOSTS.len()],
    );
    let call = format!("HGET __rand_int__ {FIFTH_FIELD}");
    let ranges = [SMALL_HASHES, SMALL_HASHES + SMALL_HASHES / 50];
    let mut row = Vec::new();
    for host in HOSTS {
        let server = start(config(host));
        let [costs] = interleave(MANY_ROUNDS, &ranges, |range| {
            [cpu_nanos_a_call(&server, 300_000, *range, &call)]
        });
        row.push(ratios(&costs[0], &costs[1]));
    }
    table.add("HGET on 100,000 hashes of 10, pipelined", &row);
    table
}
