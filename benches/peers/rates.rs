//! Server CPU time for each command, in shuffled rounds.

use crate::data::{
    HOSTS, RANDOM_TTL, VALUE, config, configs, cpu_nanos_a_call, fields, key, names, quantile,
};
use crate::harness::{Config, Server};
use crate::report::Table;

const ROUNDS: usize = 7;
const CALLS: usize = 200_000;
const LARGE: usize = 500_000;
const SMALL_HASHES: usize = 10_000;
pub const FIFTH_FIELD: &str = "000000000004";

/// Hashes of ten fields, named as redis-benchmark's random numbers; `p` marks the plain ones.
pub fn fill_small(server: &Server, hashes: usize) {
    let mut client = server.client();
    client.load((0..hashes).map(|n| format!("HSET p{n:012}{}", names(0..10, VALUE))));
    if client.run("COMMAND INFO hsetex") != "[nil]" {
        client.load((0..hashes).flat_map(|n| fields(format!("{n:012}"), 0..10)));
    }
}

fn small_calls() -> [(&'static str, String, f64); 6] {
    [
        ("HPEXPIRE", format!("HPEXPIRE __rand_int__ {RANDOM_TTL} FIELDS 1 {FIFTH_FIELD}"), 1.0),
        (
            "HSETEX",
            format!("HSETEX __rand_int__ PX {RANDOM_TTL} FIELDS 1 {FIFTH_FIELD} {VALUE}"),
            1.0,
        ),
        ("HGET", format!("HGET __rand_int__ {FIFTH_FIELD}"), 0.95),
        ("HSET", format!("HSET __rand_int__ 000000000005 {VALUE}"), 0.95),
        ("HTTL", format!("HTTL __rand_int__ FIELDS 1 {FIFTH_FIELD}"), 0.95),
        ("HGETALL", "HGETALL __rand_int__".into(), 0.95),
    ]
}

fn medians(servers: &[Server], range: usize, call: &str) -> Vec<f64> {
    let mut samples = vec![Vec::new(); servers.len()];
    let mut order: Vec<_> = (0..servers.len()).collect();
    for _ in 0..ROUNDS {
        fastrand::shuffle(&mut order);
        order.iter().for_each(|&nth| {
            samples[nth].push(cpu_nanos_a_call(&servers[nth], CALLS, range, call))
        });
    }
    samples.into_iter().map(|samples| quantile(samples, 0.5)).collect()
}

pub fn run() -> Table {
    let mut table = Table::new("Server CPU time a command, in ns");
    let servers = configs().map(Config::start);
    for server in &servers {
        server.client().load(fields(key(0), 0..LARGE));
        fill_small(server, SMALL_HASHES);
    }
    let large = |table: &mut Table, name: &str, rest: &str, ratio| {
        let costs = medians(&servers, LARGE, &format!("{name} {} {rest}", key(0)));
        table.add(&format!("{name}, hash of 500,000"), &costs).rate_at_least(ratio);
    };
    large(&mut table, "HPEXPIRE", &format!("{RANDOM_TTL} FIELDS 1 __rand_int__"), 1.3);
    for (name, call, ratio) in small_calls() {
        table
            .add(&format!("{name}, hashes of 10"), &medians(&servers, SMALL_HASHES, &call))
            .rate_at_least(ratio);
    }
    large(&mut table, "HGET", "__rand_int__", 0.95);
    large(&mut table, "HTTL", "FIELDS 1 __rand_int__", 0.95);
    large(&mut table, "HSET", &format!("__rand_int__ {VALUE}"), 0.95);

    for server in &servers {
        server.client().ok("CONFIG SET appendfsync no; CONFIG SET auto-aof-rewrite-percentage 0; CONFIG SET appendonly yes");
        server.client().await_number("aof_rewrite_in_progress", 0);
    }
    for (name, call, ratio) in small_calls()
        .into_iter()
        .filter(|(name, _, _)| ["HPEXPIRE", "HSETEX", "HSET"].contains(name))
    {
        table
            .add(
                &format!("{name}, hashes of 10, with an AOF"),
                &medians(&servers, SMALL_HASHES, &call),
            )
            .rate_at_least(ratio);
    }

    let [_, _, third, fourth] = servers;
    let [first, second] = HOSTS.map(|host| config(host).without_module().start());
    [&first, &second].iter().for_each(|server| fill_small(server, SMALL_HASHES));
    let plain = medians(
        &[first, second, third, fourth],
        SMALL_HASHES,
        &format!("HGET p__rand_int__ {FIFTH_FIELD}"),
    );
    table.add("For scale: HGET on plain hashes of 10, without the module", &plain);
    table
}
