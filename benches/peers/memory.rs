//! Memory, and the RDB.

use crate::data::{VALUE, fields, fill, key, load, measure, names};
use crate::harness::{Client, Server, outlast, wait_until};
use crate::report::Table;
use std::time::Instant;

/// They include both sides of each size at which one of the subjects changes its encoding.
pub const SIZES: [usize; 17] =
    [1, 2, 5, 10, 30, 64, 128, 129, 200, 300, 512, 513, 1000, 3000, 10_000, 100_000, 1_000_000];

/// Waits out rehashing, lazy freeing and the shrinking of client buffers.
fn settled_memory(client: &mut Client) -> f64 {
    outlast(500);
    let [used, clients, aof] = client
        .infos(["used_memory", "mem_clients_normal", "mem_aof_buffer"])
        .map(|bytes| bytes.parse::<f64>().unwrap());
    used - clients - aof
}

fn bytes_a_field(server: &Server, count: usize, calls: impl Iterator<Item = String>) -> f64 {
    let mut client = server.client();
    client.ok("FLUSHALL");
    let empty = settled_memory(&mut client);
    server.client().load(calls);
    (settled_memory(&mut client) - empty) / count as f64
}

/// The server allocates some things for good on a command's first use.
fn warm_up(server: &Server) {
    server.client().ok("HSET a f v; HPEXPIRE a 900000 FIELDS 1 f; HSETEX a EX 900 FIELDS 1 f v; FLUSHALL; INFO everything");
}

fn all_timed(server: &Server, hashes: usize, each: usize, value: &str) -> f64 {
    let calls = (0..hashes).flat_map(|hash| fields(key(hash), 0..each));
    bytes_a_field(server, hashes * each, calls.map(|call| call.replace(VALUE, value)))
}

pub fn by_size() -> Table {
    let mut table = Table::new("Bytes a field, by the size of the hash");
    let rows = measure(|server| {
        warm_up(server);
        SIZES.map(|each| all_timed(server, 250_000_usize.div_ceil(each), each, VALUE))
    });
    SIZES
        .iter()
        .zip(rows)
        .for_each(|(each, bytes)| table.compare(&format!("Hashes of {each}"), &bytes));
    table
}

pub fn run() -> Table {
    const ONE_TTL: [(usize, usize); 2] = [(20_000, 10), (1000, 200)];
    const LONG: [(usize, usize, usize); 4] =
        [(10_000, 10, 200), (100, 1000, 200), (50, 1000, 1024), (2, 150, 1 << 20)];
    let mut table = Table::new("Other shapes of data");
    let [bytes] = measure(|server| [all_timed(server, 100_000, 10, VALUE)]);
    table.compare("Bytes a field, 100000 × 10 fields", &bytes);
    let rows = measure(|server| {
        warm_up(server);
        ONE_TTL.map(|(hashes, each)| {
            let calls = |hash| {
                [format!("HSET {}{}", key(hash), names(1..each, VALUE))]
                    .into_iter()
                    .chain(fields(key(hash), 0..1))
            };
            bytes_a_field(server, hashes * each, (0..hashes).flat_map(calls))
        })
    });
    for ((hashes, each), bytes) in ONE_TTL.iter().zip(rows) {
        table.compare(&format!("Bytes a field, {hashes} × {each} fields, one TTL each"), &bytes);
    }
    let rows = measure(|server| {
        LONG.map(|(hashes, each, size)| all_timed(server, hashes, each, &"x".repeat(size)))
    });
    for ((hashes, each, size), bytes) in LONG.iter().zip(rows) {
        table.compare(&format!("Bytes a field, {hashes} × {each} values of {size} bytes"), &bytes);
    }
    let [refreshed, left, churned] = measure(|server| {
        let mut client = server.client();
        let empty = settled_memory(&mut client);
        fill(&mut server.client(), 1, 1_000_000);
        let full = settled_memory(&mut client) - empty;
        let refresh = format!("HPEXPIRE {} 1__rand_int__ FIELDS 1 __rand_int__", key(0));
        load(server, 8, 1_000_000, 1_000_000, &refresh).status().unwrap();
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
        let [early, late] = [200_000, 500_000].map(|calls| {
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
    table.add("% of the memory after 1M refreshes of 1M fields", &refreshed);
    table.add("% of the memory after 90% of them have expired", &left);
    table.add("KiB left by 500,000 more short-lived keys", &churned);
    table
}

pub fn storage() -> Table {
    let mut table = Table::new("RDB");
    for (hashes, each) in [(1000, 1000), (100_000, 10)] {
        let [size, save, load] = measure(|server| {
            server.config.lines.push("appendonly no".into());
            server.restart();
            // Random values, since a constant one would flatter compression.
            let random = |line: String| line.replace(VALUE, &format!("{:016x}", fastrand::u64(..)));
            server
                .client()
                .load((0..hashes).flat_map(|hash| fields(key(hash), 0..each)).map(random));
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
        table.compare(&format!("Size in MB, {hashes} × {each} fields"), &size);
        table.compare("SAVE, s", &save);
        table.compare("Load, s", &load);
    }
    table
}
