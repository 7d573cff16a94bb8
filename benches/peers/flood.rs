//! Whether expiry keeps pace with clients that set short TTLs as fast as the server takes them.

use crate::data::{ROUNDS, configs, expired_fields, interleave, load, ping_ms, quantile, stop};
use crate::report::Table;
use std::time::{Duration, Instant};
use testkit::{Client, Config};

const LENGTH: Duration = Duration::from_secs(6);

const CALL: &str = "-P 16 HSETEX job:__rand_int__ PX 100 FIELDS 1 f v";

/// The due ones too.
fn fields_in_memory(client: &mut Client) -> i64 {
    match client.info("hashttl_fields_with_ttl").parse() {
        Ok(count) => count,
        Err(_) => client.get("DBSIZE"),
    }
}

/// The seconds of writes that are left at the end, the writes in thousands a second, and the p99 of a PING in ms.
fn flood(config: &Config, connections: usize) -> [f64; 3] {
    let server = config.clone().start();
    let mut client = server.client();
    let traffic = load(&server, connections, 100_000_000, 1_000_000_000, CALL).spawn().unwrap();
    let start = Instant::now();
    let mut waits = Vec::new();
    while start.elapsed() < LENGTH {
        waits.push(ping_ms(&mut client));
    }
    let left = fields_in_memory(&mut client) as f64;
    let rate = (left + expired_fields(&mut client) as f64) / start.elapsed().as_secs_f64();
    stop(traffic);
    [left / rate, rate / 1000.0, quantile(waits, 0.99)]
}

pub fn run() -> Table {
    let mut table = Table::new("Six seconds of HSETEX on new keys, with a TTL of 100 ms");
    for connections in [50, 1000] {
        let [left, rates, waits] =
            interleave(ROUNDS, &configs(), |config| flood(config, connections));
        table.compare(&format!("{connections} connections: seconds of writes left"), &left);
        table.add("Thousands of writes a second (higher is better)", &rates);
        table.compare("Another client's p99, ms", &waits);
    }
    table
}
