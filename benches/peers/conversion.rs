//! What can hold up the server on a large hash: its first TTL, and the first count of its due fields.

use crate::data::{
    HOSTS, ROUNDS, SUBJECTS, config, fill_plain, interleave, names, ping_ms, slowest_ms,
};
use crate::report::Table;
use std::time::Instant;
use testkit::{Server, now_ms, outlast};

const MILLION: usize = 1_000_000;
const FIRST_TTL: &str = "HEXPIRE h 900 FIELDS 1 000000000000";

/// A conversion in one step, in ms.
fn one_step(server: &Server, fields: usize) -> f64 {
    let mut client = server.client();
    client.ok("FLUSHALL; HASHTTL.CONFIG SET convert-at-once always");
    fill_plain(&mut client, "h", fields);
    let start = Instant::now();
    client.ok(FIRST_TTL);
    let millis = start.elapsed().as_secs_f64() * 1000.0;
    client.await_number("lazyfree_pending_objects", 0);
    millis
}

/// For a call on a plain hash of this many fields: its caller's wait, and the longest of another client,
/// in ms. The other is watched for a second longer, while the server frees the plain hash.
fn waits(server: &Server, fields: usize, call: &str) -> [f64; 2] {
    let mut caller = server.client();
    let mut other = server.client();
    caller.ok("FLUSHALL");
    fill_plain(&mut caller, "h", fields);
    outlast(300);
    let mut longest = 0.0_f64;
    let waited = std::thread::scope(|scope| {
        let calling = scope.spawn(|| {
            let start = Instant::now();
            caller.ok(call);
            let waited = start.elapsed();
            outlast(1000);
            waited
        });
        while !calling.is_finished() {
            longest = longest.max(ping_ms(&mut other));
        }
        calling.join().unwrap()
    });
    [waited.as_secs_f64() * 1000.0, longest]
}

/// The first HLEN on a hash in which all fields but one are due, in ms.
fn first_count(server: &Server) -> f64 {
    let mut client = server.client();
    client.ok("FLUSHALL; HASHTTL.CONFIG SET active-expire no; HSETEX h EX 9000 FIELDS 1 lasting v");
    fill_plain(&mut client, "h", MILLION);
    let deadline = now_ms() + 8000;
    for first in (0..MILLION).step_by(1000) {
        client
            .ok(&format!("HPEXPIREAT h {deadline} FIELDS 1000{}", names(first..first + 1000, "")));
    }
    assert!(now_ms() < deadline, "the set-up was too slow");
    outlast(deadline - now_ms());
    client.ok("CONFIG SET slowlog-log-slower-than 0; SLOWLOG RESET; HLEN h");
    slowest_ms(&mut client)
}

pub fn run() -> Table {
    let mut table = Table::with_columns("Large hashes, in ms", &SUBJECTS[..HOSTS.len()]);
    let rows = interleave(ROUNDS, &HOSTS, |host| {
        let server = config(host).start();
        let [small_caller, _] = waits(&server, 70_000, FIRST_TTL);
        let small_stall = server.client().number("hashttl_slowest_conversion_us") as f64 / 1000.0;
        let [caller, other] = waits(&server, MILLION, FIRST_TTL);
        let [_, other_during_unlink] = waits(&server, MILLION, "UNLINK h");
        let [small, large] = [65_000, MILLION].map(|fields| one_step(&server, fields));
        let count = first_count(&server);
        [small, small_caller, small_stall, large, caller, other, other_during_unlink, count]
    });
    let measures = [
        "The first TTL on 65,000 fields, in one step",
        "The first TTL on 70,000 fields, in the background: its caller's wait",
        "The longest that it holds up the server",
        "The first TTL on 1M fields, in one step",
        "The first TTL on 1M fields, in the background: its caller's wait",
        "Longest wait of another client meanwhile",
        "The same wait during an UNLINK of that plain hash",
        "The first HLEN among 1M due fields",
    ];
    for (measure, row) in measures.iter().zip(rows) {
        table.add(measure, &row);
    }
    table
}
