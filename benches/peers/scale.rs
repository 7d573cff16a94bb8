//! Very large hashes.

use crate::data::{RANDOM_TTL, cpu_nanos_a_call, fields, key, measure, quantile, slowest_ms};
use crate::report::Table;

pub fn run() -> Table {
    const SIZES: [(usize, &str); 2] = [(1_000_000, "1M"), (10_000_000, "10M")];
    let rows: [_; 7] = measure(|server| {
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
        std::array::from_fn(|row| if row == 6 { slowest } else { figures[row % 2][row / 2] })
    });
    let mut table = Table::new("One growing hash");
    for (row, values) in rows[..6].iter().enumerate() {
        let measure = ["Bytes a field", "HGET, CPU ns,", "HPEXPIRE, CPU ns,"][row / 2];
        table.compare(&format!("{measure} at {} fields", SIZES[row % 2].1), values);
    }
    table.compare("Slowest command on the way to 10M, ms", &rows[6]);
    table
}
