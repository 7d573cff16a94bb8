//! How punctual expiry is, and what it costs other clients.

use crate::data::{
    VALUE, cpu_seconds, expired_fields, fill, key, load, measure, names, ping_ms, quantile, stop,
};
use crate::harness::{Client, Server, now_ms, outlast, patience};
use crate::report::Table;
use std::time::{Instant, SystemTime, UNIX_EPOCH};

const HASHES: usize = 1000;
/// One stall of a shared machine would decide a single run's longest wait.
const RUNS: usize = 3;

fn lateness_ms(server: &mut Server) -> [f64; 1] {
    let (mut events, start) = (server.client().events(), now_ms() + 1000);
    let deadlines: Vec<_> = (0..1000).map(|_| start + fastrand::i64(0..5000)).collect();
    server.client().load(
        deadlines
            .iter()
            .enumerate()
            .map(|(n, time)| format!("HSETEX {n} PXAT {time} FIELDS 1 f {VALUE}")),
    );
    let expired = std::iter::repeat_with(|| events.next().unwrap()).filter_map(|event| {
        let deadline = deadlines[event.strip_suffix(" hexpired")?.parse::<usize>().unwrap()];
        Some(
            SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs_f64() * 1000.0
                - deadline as f64,
        )
    });
    [quantile(expired.take(deadlines.len()).collect(), 0.99)]
}

/// Not a number for the peers, which do not count field expiry apart.
fn timer_seconds(client: &mut Client) -> f64 {
    client.info("hashttl_timer_cpu_ms").parse().unwrap_or(f64::NAN) / 1000.0
}

fn longest_wait(client: &mut Client, pings: usize) -> f64 {
    (0..pings).map(|_| ping_ms(client)).fold(0.0, f64::max)
}

/// Seconds to clear; the longest wait of a PING in ms, meanwhile and afterwards; and the share
/// of the time that went into expiry, in %.
fn mass_expiry(server: &Server, under_load: bool) -> [f64; 4] {
    let mut client = server.client();
    client.ok("FLUSHALL");
    client
        .load((0..HASHES).map(|n| {
            format!("HSET {}{}", key(n), names(0..1000 + usize::from(under_load), VALUE))
        }));
    let (deadline, fields) = (now_ms() + 4000, names(0..1000, ""));
    client
        .load((0..HASHES).map(|n| format!("HPEXPIREAT {} {deadline} FIELDS 1000{fields}", key(n))));
    assert!(now_ms() < deadline - 300, "the set-up was too slow");
    outlast(deadline - now_ms() - 200);
    let traffic =
        under_load.then(|| load(server, 4, 100_000_000, 1000, "GET __rand_int__").spawn().unwrap());
    let (goal, timer_before) =
        (expired_fields(&mut client) + 1_000_000, timer_seconds(&mut client));
    outlast(deadline - now_ms() - 20);
    let (start, mut longest) = (Instant::now(), 0.0_f64);
    while expired_fields(&mut client) < goal {
        assert!(start.elapsed() < 3 * patience(), "the fields did not expire");
        longest = longest.max(longest_wait(&mut client, 20));
    }
    let seconds = (now_ms() - deadline) as f64 / 1000.0;
    let share = 100.0 * (timer_seconds(&mut client) - timer_before) / seconds;
    let afterwards = longest_wait(&mut client, 1500);
    traffic.into_iter().for_each(stop);
    [seconds, longest, afterwards, share]
}

fn median_mass_expiry(server: &Server, under_load: bool) -> [f64; 4] {
    let runs = [(); RUNS].map(|()| mass_expiry(server, under_load));
    [0, 1, 2, 3].map(|figure| quantile(runs.map(|run| run[figure]).into(), 0.5))
}

pub fn run() -> Table {
    let mut table = Table::new("Expiry");
    let [lateness] = measure(lateness_ms);
    table.compare("Deadline to `hexpired`, idle server, p99, ms", &lateness);

    let [seconds, wait, _, _] = measure(|server| median_mass_expiry(server, false));
    table.compare("1M fields in 1000 hashes due at once: time to clear, s", &seconds);
    table.compare("Longest wait of another client, ms", &wait);

    let [seconds, wait, afterwards, share] = measure(|server| median_mass_expiry(server, true));
    table.compare(
        "The same under load, with a persistent field in each: time to clear, s",
        &seconds,
    );
    table.compare("Longest wait of another client, ms", &wait);
    table.add("For scale: the same wait under that load with nothing due, ms", &afterwards);
    table.add("% of the time spent on expiry", &share);

    let [empty, filled] = measure(|server| {
        [0, 1000].map(|hashes| {
            fill(&mut server.client(), hashes, 100);
            outlast(1000);
            let before = cpu_seconds(server);
            outlast(5000);
            (cpu_seconds(server) - before) / 5.0 * 100.0
        })
    });
    table.add("% CPU when idle and empty", &empty);
    table.add("% CPU when idle with 100,000 TTLs, none due", &filled);
    table
}
