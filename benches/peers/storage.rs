//! The size of the RDB, and the time to save and to load it.

use crate::data::{ROUNDS, VALUE, configs, fields, interleave, key};
use crate::report::Table;
use std::cell::RefCell;
use std::time::Instant;
use testkit::{Config, Server};

fn start(config: Config, hashes: usize, each: usize) -> RefCell<Server> {
    let server = config.with("appendonly no").start();
    // The values are random, since a constant one would flatter compression.
    let calls = (0..hashes).flat_map(|hash| fields(key(hash), 0..each));
    let calls = calls.map(|call| call.replace(VALUE, &format!("{:016x}", fastrand::u64(..))));
    server.client().load(calls);
    RefCell::new(server)
}

/// The size in MB, and the seconds to save and to load.
fn save_and_load(server: &mut Server) -> [f64; 3] {
    let start = Instant::now();
    server.client().ok("SAVE");
    let save = start.elapsed().as_secs_f64();
    server.restart();
    let log = server.log();
    let load = log.split_once("DB loaded from disk: ").unwrap().1.split(' ').next().unwrap();
    let size = std::fs::metadata(server.path("dump.rdb")).unwrap().len();
    [size as f64 / 1e6, save, load.parse().unwrap()]
}

pub fn run() -> Table {
    let mut table = Table::new("The RDB of a million fields");
    for (hashes, each) in [(1000, 1000), (100_000, 10)] {
        let servers: Vec<_> =
            configs().into_iter().map(|config| start(config, hashes, each)).collect();
        let [size, save, load] =
            interleave(ROUNDS, &servers, |server| save_and_load(&mut server.borrow_mut()));
        table.compare(&format!("Size with hashes of {each}, MB"), &size);
        table.compare("Time to save it, s", &save);
        table.compare("Time to load it, s", &load);
    }
    table
}
