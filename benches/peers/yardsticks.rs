//! The instructions for work on TTL hashes, each divided by those of a yardstick.

use crate::data::{RANDOM_TTL, ROUNDS, VALUE, config, fields, interleave, key, load, names};
use crate::rates::FIFTH_FIELD;
use crate::report::{Table, ratios};
use crate::{backlog, callgrind};
use std::time::Duration;
use testkit::{Config, Server, fixture, outlast};

const HASHES: usize = 1000;
const CALLS: usize = 8000;
const TIMERS: usize = 50_000;

fn count_calls(server: &Server, call: &str) -> f64 {
    // The module remembers what it may only after a few ticks.
    outlast(3500);
    callgrind::count_warm(server, || {
        assert!(load(server, 1, CALLS, HASHES, call).status().unwrap().success());
    })
}

fn count_hgets(server: &Server) -> f64 {
    count_calls(server, &format!("HGET __rand_int__ {FIFTH_FIELD}"))
}

fn hget(config: &Config) -> f64 {
    let server = callgrind::start(config.clone());
    server.client().load((0..HASHES).flat_map(|n| fields(format!("{n:012}"), 0..10)));
    count_hgets(&server)
}

fn hget_of_floor() -> f64 {
    let floor = format!("loadmodule \"{}\"", fixture("floor").display());
    let server = callgrind::start(config("redis-7.0").without_module().with(&floor));
    server.client().load((0..HASHES).map(|n| format!("FLOOR.FILL {n:012}")));
    count_hgets(&server)
}

fn load_rdb(config: &Config) -> f64 {
    let server = callgrind::start(config.clone().with("appendonly no"));
    let mut client = server.client();
    // The values are random, since a constant one would flatter compression.
    let calls = (0..5 * HASHES).flat_map(|hash| fields(key(hash), 0..10));
    client.load(calls.map(|call| call.replace(VALUE, &format!("{:016x}", fastrand::u64(..)))));
    client.ok("SAVE; FLUSHALL");
    callgrind::count(&server, || client.ok("DEBUG RELOAD NOSAVE"))
}

/// Each call gives one field a new deadline. The others have none, one that is near, or one that is
/// thirty years earlier.
fn slides(config: &Config, each: usize) -> [f64; 3] {
    let server = callgrind::start(config.clone());
    let pairs = names(0..each, VALUE);
    let for_all = ["", "PX 1000000000000", "EX 90000"];
    for_all.map(|ttl| {
        let mut client = server.client();
        client.ok("FLUSHALL");
        client.load((0..HASHES).map(|n| format!("HSETEX {n:012} {ttl} FIELDS {each}{pairs}")));
        let middle_field = format!("{:012}", each / 2);
        count_calls(&server, &format!("HPEXPIRE __rand_int__ {RANDOM_TTL} FIELDS 1 {middle_field}"))
    })
}

/// XADDs, the timers of large hashes, and those of hashes of one field.
fn deliveries(config: &Config) -> [f64; 3] {
    let server = callgrind::start(config.clone().module("expiry-streams job:=due"));
    let xadd =
        format!("XADD plain * key job:7 field __rand_int__ value {VALUE} deadline 1797840005000");
    let xadds = callgrind::count(&server, || {
        assert!(load(&server, 1, TIMERS, TIMERS, &xadd).status().unwrap().success());
    });
    [xadds, timers(&server, 1000), timers(&server, 1)]
}

fn timers(server: &Server, each: usize) -> f64 {
    backlog::load(server, TIMERS / each, each);
    let mut client = server.client();
    client.ok("HASHTTL.CONFIG SET expire-cpu-percent 100");
    callgrind::count(server, || {
        client.ok("HASHTTL.CONFIG SET active-expire yes");
        while client.get::<usize>("XLEN due") < TIMERS {
            std::thread::sleep(Duration::from_millis(200));
        }
    })
}

pub fn run() -> Table {
    let mut table =
        Table::with_columns("Instructions on TTL hashes, divided by a yardstick's", &["Ratio"]);
    let ours = config("redis-7.0");
    let with_peer = [ours.clone(), config("redis-8.2").without_module()];

    let [loads] = interleave(1, &with_peer, |config| [load_rdb(config)]);
    table.add("Loading hashes of 10 ÷ Redis 8.2", &[ratios(&loads[0], &loads[1])]);

    let others = ["have no TTL", "are due within minutes of it", "are due years before it"];
    for each in [10, 200] {
        let rows = interleave(1, &with_peer, |config| slides(config, each));
        for (others, row) in others.iter().zip(rows) {
            let measure =
                format!("HPEXPIRE in hashes of {each} whose other fields {others} ÷ Redis 8.2");
            table.add(&measure, &[ratios(&row[0], &row[1])]);
        }
    }

    let [xadds, large, tiny] = interleave(1, &[&ours], |config| deliveries(config));
    let timer = "A due timer with a random deadline";
    table.add(&format!("{timer}, in hashes of 1,000 ÷ an XADD"), &[ratios(&large[0], &xadds[0])]);
    table.add(&format!("{timer}, in hashes of 1 ÷ an XADD"), &[ratios(&tiny[0], &xadds[0])]);

    let [hgets, floor] = interleave(ROUNDS, &[&ours], |config| [hget(config), hget_of_floor()]);
    table.add(
        "HGET in hashes of 10 ÷ a module that only opens the key",
        &[ratios(&hgets[0], &floor[0])],
    );

    let alone = config("valkey-8.1");
    let beside = alone.clone().with_neighbour();
    let trusting = beside.clone().module("trusted-modules search");
    let [hgets] = interleave(ROUNDS, &[alone, beside, trusting], |config| [hget(config)]);
    table.add("HGET on Valkey 8.1 beside another module ÷ alone", &[ratios(&hgets[1], &hgets[0])]);
    table.add("The same, if that module is trusted", &[ratios(&hgets[2], &hgets[0])]);
    table
}
