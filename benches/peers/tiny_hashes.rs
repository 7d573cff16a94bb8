//! The life of the commonest object: a hash of one field that is made with a TTL, and expires whole.

use crate::callgrind;
use crate::data::{MANY_ROUNDS, VALUE, config, cpu_seconds, interleave, key, load};
use crate::report::{Table, ratios};
use std::time::Duration;
use testkit::{Client, Clock, Config, ROOT, Server, outlast};

const HASHES: usize = 2000;
const FLOOD: usize = 400_000;
const COMMANDS_AND_EXPIRY: [&str; 3] =
    ["processCommand", "moduleTimerHandler", "activeExpireCycle"];

/// `KEY` stands for a new key. The TTL ends by a step of the clock.
const LIVES: [&[&str]; 2] = [
    &["HSETEX KEY PX 300000 FIELDS 1 f VALUE"],
    &["HSET KEY f VALUE", "HPEXPIRE KEY 300000 FIELDS 1 f"],
];

/// It asks seldom, since its questions are counted too.
fn await_no_keys(client: &mut Client) {
    while client.get::<usize>("DBSIZE") > 0 {
        std::thread::sleep(Duration::from_millis(500));
    }
}

/// The instructions of `counted`, which is `primary` or its replica.
fn count_lives(primary: &Server, counted: &Server, clock: &Clock, life: &[&str]) -> f64 {
    // The module remembers what it may only after a few ticks.
    outlast(3500);
    callgrind::count_warm(counted, || {
        let mut calls = Vec::new();
        for n in 0..HASHES {
            for call in life {
                calls.push(call.replace("KEY", &key(n)).replace("VALUE", VALUE));
            }
        }
        let mut client = primary.client();
        client.load(calls);
        clock.step_to(clock.later() + 1);
        await_no_keys(&mut client);
        await_no_keys(&mut counted.client());
    })
}

/// Each of [`LIVES`] on a primary, and the first on a replica.
fn instructions(config: &Config) -> [f64; 3] {
    let clock = Clock::default();
    let config = config.clone().with_clock(&clock);
    let server = callgrind::start_counting_within(config.clone(), &COMMANDS_AND_EXPIRY);
    let [at_once, in_two_calls] = LIVES.map(|life| count_lives(&server, &server, &clock, life));
    let primary = config.start();
    server.follow(&primary);
    server.await_stream(&primary);
    [at_once, count_lives(&primary, &server, &clock, LIVES[0]), in_two_calls]
}

/// The server's CPU time for a flood, until all of it has expired.
fn flood(config: &Config) -> [f64; 1] {
    let server = config.clone().start();
    outlast(500);
    let before = cpu_seconds(&server);
    let call = "-P 16 HSETEX job:__rand_int__ PX 100 FIELDS 1 f v";
    assert!(load(&server, 50, FLOOD, 1_000_000_000, call).status().unwrap().success());
    await_no_keys(&mut server.client());
    [cpu_seconds(&server) - before]
}

pub fn run() -> Table {
    let mut table = Table::with_columns("The life of a hash of one field", &["Ratio"]);
    let ours = config("redis-7.0");
    let with_peer = [ours.clone(), config("redis-8.2").without_module()];
    let measures = [
        "Instructions for HSETEX on a new key, and its expiry ÷ Redis 8.2",
        "The same, on a replica",
        "Instructions for HSET, HPEXPIRE, and the expiry ÷ Redis 8.2",
    ];
    for (measure, row) in measures.iter().zip(interleave(1, &with_peer, instructions)) {
        table.add(measure, &[ratios(&row[0], &row[1])]);
    }

    let library = Some(format!("{ROOT}/target/releases/b6579da.so").into());
    let [times] = interleave(MANY_ROUNDS, &[ours.clone(), Config { library, ..ours }], flood);
    table
        .add("CPU time for each write of a flood ÷ hashttl 0.5.0", &[ratios(&times[0], &times[1])]);
    table
}
