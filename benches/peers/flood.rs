//! Whether expiry keeps pace with clients that set short TTLs as fast as the server takes them.

use crate::data::{
    HOSTS, ROUNDS, configs, expired_fields, interleave, load, ping_ms, quantile, stop,
};
use crate::report::Table;
use std::time::{Duration, Instant};
use testkit::{Client, Config};

const LENGTH: Duration = Duration::from_secs(6);

/// A name, and the call without its pipeline's length.
const SHAPES: [(&str, &str); 2] = [
    ("tiny hashes", "HSETEX job:__rand_int__ PX 100 FIELDS 1 f v"),
    ("one large hash", "HSETEX job:large PX 100 FIELDS 1 __rand_int__ v"),
];

/// The due ones too. The peers count those in HLEN.
fn fields_in_memory(client: &mut Client) -> i64 {
    match client.info("hashttl_fields_with_ttl").parse() {
        Ok(count) => count,
        Err(_) => client.get::<i64>("DBSIZE").max(client.get("HLEN job:large")),
    }
}

/// The seconds of writes that are left at the end, the writes in thousands a second, and the p99 of a PING in ms.
fn flood(config: &Config, connections: usize, call: &str) -> [f64; 3] {
    let server = config.clone().start();
    let mut client = server.client();
    let call = format!("-P 16 {call}");
    let traffic = load(&server, connections, 100_000_000, 1_000_000_000, &call).spawn().unwrap();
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
    let mut table = Table::new("Six seconds of HSETEX with a TTL of 100 ms");
    let mut with_stream = configs();
    with_stream.truncate(HOSTS.len());
    for config in &mut with_stream {
        config.module = Some("expiry-streams job:=due".into());
    }
    let subjects = [configs(), with_stream].concat();

    let mut rows: [Vec<_>; 3] = Default::default();
    for (shape, call) in SHAPES {
        for connections in [50, 1000] {
            let figures = interleave(ROUNDS, &subjects, |config| flood(config, connections, call));
            for (row, mut cells) in rows.iter_mut().zip(figures) {
                let streamed = cells.split_off(configs().len());
                row.push((format!("{shape}, {connections} connections"), cells, streamed));
            }
        }
    }

    let [left, rates, waits] = rows;
    for (case, cells, streamed) in left {
        table.compare(&format!("Seconds of writes left: {case}"), &cells);
        table.add("The same, into a stream", &streamed);
    }
    for (case, cells, streamed) in rates {
        table.add(&format!("Thousands of writes a second (higher is better): {case}"), &cells);
        table.add("The same, into a stream", &streamed);
    }
    for (case, cells, streamed) in waits {
        table.compare(&format!("Another client's p99, ms: {case}"), &cells);
        table.add("The same, into a stream", &streamed);
    }
    table
}
