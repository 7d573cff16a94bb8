//! How punctual expiry is, and what it costs other clients.

use crate::data::{
    ROUNDS, VALUE, configs, expired_fields, interleave, key, load, names, ping_ms, quantile, stop,
};
use crate::report::Table;
use std::time::{Instant, SystemTime, UNIX_EPOCH};
use testkit::{Client, Server, now_ms, outlast, patience};

const HASHES: usize = 1000;

fn lateness_ms(server: &Server) -> f64 {
    let mut events = server.client().events();
    let start = now_ms() + 1000;
    let deadlines: Vec<_> = (0..1000).map(|_| start + fastrand::i64(0..3000)).collect();
    server.client().load(
        deadlines
            .iter()
            .enumerate()
            .map(|(n, time)| format!("HSETEX {n} PXAT {time} FIELDS 1 f {VALUE}")),
    );
    let expired = std::iter::repeat_with(|| events.receive().unwrap()).filter_map(|event| {
        let deadline = deadlines[event.strip_suffix(" hexpired")?.parse::<usize>().unwrap()];
        Some(
            SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs_f64() * 1000.0
                - deadline as f64,
        )
    });
    quantile(expired.take(deadlines.len()).collect(), 0.99)
}

fn longest_wait(client: &mut Client, pings: usize) -> f64 {
    (0..pings).map(|_| ping_ms(client)).fold(0.0, f64::max)
}

/// Seconds to clear a million due fields under load, and the longest wait of a PING in ms, meanwhile and
/// afterwards. Each hash keeps one field, so that none can go whole.
fn mass_expiry(server: &Server) -> [f64; 3] {
    let mut client = server.client();
    client.ok("FLUSHALL");
    let pairs = names(0..1001, VALUE);
    client.load((0..HASHES).map(|n| format!("HSET {}{pairs}", key(n))));
    let deadline = now_ms() + 4000;
    let fields = names(0..1000, "");
    client
        .load((0..HASHES).map(|n| format!("HPEXPIREAT {} {deadline} FIELDS 1000{fields}", key(n))));
    assert!(now_ms() < deadline - 300, "the set-up was too slow");
    outlast(deadline - now_ms() - 200);

    let traffic = load(server, 4, 100_000_000, 1000, "GET __rand_int__").spawn().unwrap();
    let goal = expired_fields(&mut client) + 1_000_000;
    outlast(deadline - now_ms() - 20);
    let start = Instant::now();
    let mut longest = 0.0_f64;
    while expired_fields(&mut client) < goal {
        assert!(start.elapsed() < 3 * patience(), "the fields did not expire");
        longest = longest.max(longest_wait(&mut client, 20));
    }
    let seconds = (now_ms() - deadline) as f64 / 1000.0;
    let afterwards = longest_wait(&mut client, 1500);
    stop(traffic);
    [seconds, longest, afterwards]
}

pub fn run() -> Table {
    let mut table = Table::new("Expiry");
    let [lateness, seconds, wait, afterwards] = interleave(ROUNDS, &configs(), |config| {
        let server = config.clone().start();
        let lateness = lateness_ms(&server);
        let [seconds, wait, afterwards] = mass_expiry(&server);
        [lateness, seconds, wait, afterwards]
    });
    table.compare("From the deadline to `hexpired` on an idle server, p99, ms", &lateness);
    table.compare("Clearing 1M fields that fall due at once, under load, s", &seconds);
    table.compare("Longest wait of another client meanwhile, ms", &wait);
    table.add("The same wait under that load with nothing due, ms", &afterwards);
    table
}
