//! Memory, and the RDB.

use crate::data::{VALUE, fill, key, load, measure, names};
use crate::harness::{Client, outlast, wait_until};
use crate::report::Table;
use std::time::Instant;

/// Waits out rehashing, lazy freeing and the shrinking of client buffers.
fn settled_memory(client: &mut Client) -> f64 {
    outlast(2500);
    client.number("used_memory") as f64
}

pub fn run() -> Table {
    let mut table = Table::new("Memory");
    for (hashes, each, limit) in
        [(1, 1_000_000, 70.0), (1000, 1000, 70.0), (100_000, 10, 55.0), (250_000, 1, 190.0)]
    {
        let [bytes] = measure(|server| {
            let mut client = server.client();
            let empty = settled_memory(&mut client);
            fill(&mut server.client(), hashes, each);
            [(settled_memory(&mut client) - empty) / (hashes * each) as f64]
        });
        table.add(&format!("Bytes a field, {hashes} × {each} fields"), &bytes).at_most(limit, 1);
    }
    let [refreshed, left, churned] = measure(|server| {
        let mut client = server.client();
        let empty = settled_memory(&mut client);
        fill(&mut server.client(), 1, 1_000_000);
        let full = settled_memory(&mut client) - empty;
        let refresh = format!("HPEXPIRE {} 1__rand_int__ FIELDS 1 __rand_int__", key(0));
        load(server, 8, 3_000_000, 1_000_000, &refresh).status().unwrap();
        let refreshed = settled_memory(&mut client) - empty;

        server.client().load((0..900).map(|n| {
            format!("HPEXPIRE {} 1 FIELDS 1000{}", key(0), names(n * 1000..n * 1000 + 1000, ""))
        }));
        wait_until("the fields have expired", || {
            client.run(&format!("HLEN {}", key(0))) == "100000"
        });
        wait_until("they are deleted", || {
            ["", "0"].contains(&client.info("hashttl_expiry_lag_ms").as_str())
        });
        let left = settled_memory(&mut client) - empty;

        client.ok("FLUSHALL");
        let [early, late] = [500_000, 1_500_000].map(|calls| {
            load(
                server,
                8,
                calls,
                1_000_000_000,
                &format!("HSETEX __rand_int__ PX 20 FIELDS 1 field {VALUE}"),
            )
            .status()
            .unwrap();
            wait_until("the keys have expired", || client.run("DBSIZE") == "0");
            settled_memory(&mut client)
        });
        [100.0 * refreshed / full, 100.0 * left / full, (late - early) / 1024.0]
    });
    table.add("% of the memory after 3M refreshes of 1M fields", &refreshed);
    table.add("% of the memory after 90% of them have expired", &left);
    table.add("KiB left by 1.5M more short-lived keys", &churned);
    table
}

pub fn storage() -> Table {
    let mut table = Table::new("RDB");
    for (hashes, each) in [(1000, 1000), (100_000, 10)] {
        let [size, save, load] = measure(|server| {
            // Random values, since a constant one would flatter compression.
            let random = |line: String| line.replace(VALUE, &format!("{:016x}", fastrand::u64(..)));
            server.client().load(
                (0..hashes).flat_map(|hash| crate::data::fields(key(hash), 0..each)).map(random),
            );
            let start = Instant::now();
            server.client().ok("SAVE");
            let save = start.elapsed().as_secs_f64();
            server.restart();
            let log = server.log();
            let load =
                log.split_once("DB loaded from disk: ").unwrap().1.split(' ').next().unwrap();
            [
                std::fs::metadata(server.path("dump.rdb")).unwrap().len() as f64 / 1e6,
                save,
                load.parse().unwrap(),
            ]
        });
        table.add(&format!("Size in MB, {hashes} × {each} fields"), &size);
        table.add("SAVE, s", &save);
        table.add("Load, s", &load);
    }
    table
}
