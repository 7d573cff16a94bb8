//! Server CPU time for each command on a hash with TTLs.

use crate::data::{
    MANY_ROUNDS, RANDOM_TTL, VALUE, configs, cpu_nanos_a_call, fields, interleave, names,
};
use crate::report::Table;
use testkit::{Config, Server};

const CALLS: usize = 100_000;
const LARGE: usize = 1_000_000;
pub const SMALL_HASHES: usize = 100_000;
pub const FIFTH_FIELD: &str = "000000000004";

/// Each has ten fields with a TTL, and a name that redis-benchmark can draw.
pub fn fill_small_hashes(server: &Server) {
    let pairs = names(0..10, VALUE);
    server
        .client()
        .load((0..SMALL_HASHES).map(|n| format!("HSETEX {n:012} EX 900000 FIELDS 10{pairs}")));
}

fn add_row(table: &mut Table, servers: &[Server], label: String, range: usize, call: String) {
    let [costs] =
        interleave(MANY_ROUNDS, servers, |server| [cpu_nanos_a_call(server, CALLS, range, &call)]);
    table.compare(&label, &costs);
}

pub fn run() -> Table {
    let mut table = Table::new("Server CPU time a command, in ns");
    let servers: Vec<_> = configs().into_iter().map(Config::start).collect();
    for server in &servers {
        server.client().load(fields("large".into(), 0..LARGE));
        fill_small_hashes(server);
    }

    let script = "return(redis.call('HINCRBY',KEYS[1],'count',1))";
    let label = "HINCRBY in a script, hashes of 10".into();
    add_row(&mut table, &servers, label, SMALL_HASHES, format!("EVAL {script} 1 __rand_int__"));
    for server in &servers {
        server.client().load((0..SMALL_HASHES).map(|n| format!("HDEL {n:012} count")));
    }

    // HSET takes TTLs away, so in each group it comes last.
    for (name, rest) in [
        ("HPEXPIRE", format!("{RANDOM_TTL} FIELDS 1 __rand_int__")),
        ("HGET", "__rand_int__".into()),
        ("HSET", format!("__rand_int__ {VALUE}")),
    ] {
        add_row(
            &mut table,
            &servers,
            format!("{name}, one hash of 1M"),
            LARGE,
            format!("{name} large {rest}"),
        );
    }
    for (name, rest) in [
        ("HPEXPIRE", format!("{RANDOM_TTL} FIELDS 1 {FIFTH_FIELD}")),
        ("HSETEX", format!("PX {RANDOM_TTL} FIELDS 1 {FIFTH_FIELD} {VALUE}")),
        ("HGET", FIFTH_FIELD.into()),
        ("HGETALL", String::new()),
        ("HSET", format!("000000000005 {VALUE}")),
    ] {
        add_row(
            &mut table,
            &servers,
            format!("{name}, hashes of 10"),
            SMALL_HASHES,
            format!("{name} __rand_int__ {rest}"),
        );
    }
    table
}
