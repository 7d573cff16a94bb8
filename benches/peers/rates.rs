//! Server CPU time for each command, in shuffled rounds.

use crate::data::{
    HOSTS, RANDOM_TTL, VALUE, config, configs, cpu_nanos_a_call, fields, key, names, quantile,
};
use crate::harness::{Config, Server};
use crate::report::Table;

const ROUNDS: usize = 7;
const CALLS: usize = 200_000;
const LARGE: usize = 500_000;
const SMALL_HASHES: usize = 100_000;
pub const FIFTH_FIELD: &str = "000000000004";

/// The median cost of each call on its server.
fn medians(calls: &[(&Server, &str)], range: usize) -> Vec<f64> {
    let mut samples = vec![Vec::new(); calls.len()];
    let mut order: Vec<_> = (0..calls.len()).collect();
    for _ in 0..ROUNDS {
        fastrand::shuffle(&mut order);
        order.iter().for_each(|&nth| {
            samples[nth].push(cpu_nanos_a_call(calls[nth].0, CALLS, range, calls[nth].1))
        });
    }
    samples.into_iter().map(|samples| quantile(samples, 0.5)).collect()
}

pub fn run() -> Table {
    let mut table = Table::new("Server CPU time a command, in ns");
    let (servers, bare) =
        (configs().map(Config::start), HOSTS.map(|host| config(host).without_module().start()));
    for server in &servers {
        server.client().load(fields(key(0), 0..LARGE));
        server.client().load((0..SMALL_HASHES).flat_map(|n| fields(format!("{n:012}"), 0..10)));
    }
    for server in &bare {
        server
            .client()
            .load((0..SMALL_HASHES).map(|n| format!("HSET {n:012}{}", names(0..10, VALUE))));
    }
    let on_all =
        |call: &str, range| medians(&servers.each_ref().map(|server| (server, call)), range);
    for (name, rest) in [
        ("HPEXPIRE", format!("{RANDOM_TTL} FIELDS 1 __rand_int__")),
        ("HGET", "__rand_int__".into()),
        ("HTTL", "FIELDS 1 __rand_int__".into()),
        ("HSET", format!("__rand_int__ {VALUE}")),
    ] {
        table.compare(
            &format!("{name}, hash of 500,000"),
            &on_all(&format!("{name} {} {rest}", key(0)), LARGE),
        );
    }
    for (name, rest) in [
        ("HPEXPIRE", format!("{RANDOM_TTL} FIELDS 1 {FIFTH_FIELD}")),
        ("HSETEX", format!("PX {RANDOM_TTL} FIELDS 1 {FIFTH_FIELD} {VALUE}")),
        ("HSET", format!("000000000005 {VALUE}")),
        ("HGETALL", String::new()),
    ] {
        table.compare(
            &format!("{name}, 100,000 hashes of 10"),
            &on_all(&format!("{name} __rand_int__ {rest}"), SMALL_HASHES),
        );
    }
    let call = format!("HGET __rand_int__ {FIFTH_FIELD}");
    let costs = medians(
        &servers.iter().chain(&bare).map(|server| (server, &*call)).collect::<Vec<_>>(),
        SMALL_HASHES,
    );
    table.compare("HGET, 100,000 hashes of 10", &costs[..4]);
    table.add("The same HGET on plain hashes, without the module", &costs[4..]);
    table
}
