//! What it costs an application to give its small hashes TTLs: they are compared with plain ones on the
//! same server without the module.

use crate::data::{MANY_ROUNDS, VALUE, config, cpu_nanos_a_call, interleave, names};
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

pub fn run() -> Table {
    let mut table = Table::with_columns(
        "CPU time on TTL hashes of 10, divided by that on plain ones without the module, on Redis 7.0",
        &["hashttl alone", "Beside another module"],
    );
    let host = config("redis-7.0");
    let servers = [host.clone().without_module(), host.clone(), host.with_neighbour()].map(start);
    for (pipeline, calls, how) in [(32, 200_000, "pipelined"), (1, 25_000, "not pipelined")] {
        for (name, rest) in
            [("HGET", FIFTH_FIELD.into()), ("HSET", format!("000000000005 {VALUE}"))]
        {
            let call = format!("-P {pipeline} {name} __rand_int__ {rest}");
            let [costs] = interleave(MANY_ROUNDS, &servers, |server| {
                [cpu_nanos_a_call(server, calls, SMALL_HASHES, &call)]
            });
            let row = [ratios(&costs[1], &costs[0]), ratios(&costs[2], &costs[0])];
            table.add(&format!("{name}, {how}"), &row);
        }
    }
    table
}
