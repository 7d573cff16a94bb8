//! The first TTL on a plain hash, beside a DUMP of the same hash.

use crate::data::{HOSTS, SUBJECTS, config, fill_plain, quantile, slowest_ms};
use crate::harness::{Client, outlast};
use crate::report::Table;
use std::time::Instant;

const FIRST_TTL: &str = "HEXPIRE h 900 FIELDS 1 000000000000";

/// The medians of the DUMP and of the conversion, in ms.
fn times(client: &mut Client, fields: usize, at_once: &str) -> [f64; 2] {
    client.ok(&format!("HASHTTL.CONFIG SET convert-at-once {at_once}"));
    let runs = [(); 5].map(|()| {
        client.ok("FLUSHALL");
        fill_plain(client, "h", fields);
        client.ok("SLOWLOG RESET; DUMP h");
        let (dump, start) = (slowest_ms(client), Instant::now());
        client.ok(FIRST_TTL);
        let conversion = start.elapsed().as_secs_f64() * 1000.0;
        client.await_number("lazyfree_pending_objects", 0);
        [dump, conversion]
    });
    [0, 1].map(|figure| quantile(runs.map(|run| run[figure]).into(), 0.5))
}

pub fn run() -> Table {
    let mut table = Table::with_columns("The first TTL on a plain hash", &SUBJECTS[..2]);
    let servers = HOSTS.map(|host| config(host).with("slowlog-log-slower-than 0").start());
    outlast(300);
    for (label, fields, at_once) in [
        ("One step, 50,000 fields", 50_000, "always"),
        ("One step, 100,000 fields", 100_000, "always"),
        ("One step, 1M fields", 1_000_000, "always"),
        ("A waiting caller, 100,000 fields", 100_000, "0"),
        ("A waiting caller, 1M fields", 1_000_000, "0"),
    ] {
        let times = servers.each_ref().map(|server| times(&mut server.client(), fields, at_once));
        table.add(&format!("{label}, ms"), &times.map(|[_, conversion]| conversion));
        table.add("In DUMPs", &times.map(|[dump, conversion]| conversion / dump));
    }
    table
}
