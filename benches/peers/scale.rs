//! Very large hashes.

use crate::data::{
    HOSTS, RANDOM_TTL, VALUE, config, cpu_nanos_a_call, fields, key, measure, names, quantile,
};
use crate::harness::Client;
use crate::report::Table;
use redis::Value;

/// By the server's slow log, which this empties.
fn slowest_ms(client: &mut Client) -> f64 {
    let entries: Vec<Vec<Value>> = client.get("SLOWLOG GET 100000");
    client.ok("SLOWLOG RESET");
    let micros = entries
        .into_iter()
        .map(|mut entry| redis::from_redis_value::<f64>(entry.swap_remove(2)).unwrap());
    micros.fold(0.0, f64::max) / 1000.0
}

pub fn run() -> Table {
    const SIZES: [(usize, &str); 3] = [(100_000, "100K"), (1_000_000, "1M"), (10_000_000, "10M")];
    let rows: [_; 10] = measure(|server| {
        let mut client = server.client();
        client.ok("CONFIG SET slowlog-log-slower-than 100; CONFIG SET slowlog-max-len 100000");
        let (empty, mut len, mut slowest) = (client.number("used_memory"), 0, 0.0_f64);
        let figures = SIZES.map(|(size, _)| {
            client.ok("SLOWLOG RESET");
            client.load(fields(key(0), std::mem::replace(&mut len, size)..size));
            slowest = slowest.max(slowest_ms(&mut client));
            let bytes = (client.number("used_memory") - empty) as f64 / size as f64;
            let cost = |call: String| {
                quantile(
                    [(); 3].map(|()| cpu_nanos_a_call(server, 200_000, size, &call)).into(),
                    0.5,
                )
            };
            [
                bytes,
                cost(format!("HGET {} __rand_int__", key(0))),
                cost(format!("HPEXPIRE {} {RANDOM_TTL} FIELDS 1 __rand_int__", key(0))),
            ]
        });
        std::array::from_fn(|row| if row == 9 { slowest } else { figures[row % 3][row / 3] })
    });
    let mut table = Table::new("One growing hash");
    for (row, values) in rows[..9].iter().enumerate() {
        let measure = ["Bytes a field", "HGET, CPU ns,", "HPEXPIRE, CPU ns,"][row / 3];
        table.add(&format!("{measure} at {} fields", SIZES[row % 3].1), values);
    }
    table.add("Slowest command on the way to 10M, ms", &rows[9]).at_most(5.0, 2);
    table
}

pub fn conversion() -> Table {
    let times = HOSTS.map(|host| {
        let server = config(host).start();
        let mut client = server.client();
        let runs = [(); 3].map(|()| {
            client.ok("FLUSHALL");
            client.load(
                (0..1000).map(|n| format!("HSET h{}", names(n * 1000..n * 1000 + 1000, VALUE))),
            );
            ["SLOWLOG RESET; HGETALL h", "HEXPIRE h 900 FIELDS 1 000000000000"].map(|calls| {
                client.ok(calls);
                slowest_ms(&mut client)
            })
        });
        [0, 1].map(|figure| quantile(runs.map(|run| run[figure]).into(), 0.5))
    });
    let mut table =
        Table::with_columns("Converting a plain hash of 1M fields", &["Redis 7.0", "Valkey 8.1"]);
    table.add("Native HGETALL, ms", &times.map(|[read, _]| read));
    table.add("First HEXPIRE, ms", &times.map(|[_, convert]| convert));
    table.add("Ratio", &times.map(|[read, convert]| convert / read)).at_most(2.0, 2);
    table
}
