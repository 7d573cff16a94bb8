//! Memory for each field.

use crate::data::{VALUE, configs, fields, interleave, key, names};
use crate::report::Table;
use fastrand::Rng;
use testkit::{Client, Config, Server, outlast};

/// They include both sides of each size at which one of the subjects changes its encoding.
pub const SIZES: [usize; 12] = [1, 2, 5, 10, 128, 200, 256, 257, 512, 513, 10_000, 1_000_000];
/// Each size is measured with at least this many fields in all.
const FIELDS: usize = 200_000;

/// Waits out rehashing, lazy freeing and the shrinking of client buffers.
fn settled_memory(client: &mut Client) -> f64 {
    client.await_number("lazyfree_pending_objects", 0);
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

fn start(config: Config) -> Server {
    let server = config.start();
    // The server allocates some things for good on a command's first use.
    server.client().ok("HSET a f v; HSETEX a EX 900 FIELDS 1 f v; FLUSHALL; INFO everything");
    server
}

fn all_with_ttl(server: &Server, hashes: usize, each: usize, value: &str) -> f64 {
    let calls = (0..hashes).flat_map(|hash| fields(key(hash), 0..each));
    bytes_a_field(server, hashes * each, calls.map(|call| call.replace(VALUE, value)))
}

fn one_with_ttl(server: &Server, hashes: usize, each: usize) -> f64 {
    let mut calls = Vec::new();
    for hash in 0..hashes {
        calls.push(format!("HSET {}{}", key(hash), names(1..each, VALUE)));
        calls.extend(fields(key(hash), 0..1));
    }
    bytes_a_field(server, hashes * each, calls.into_iter())
}

fn with_one_deadline(server: &Server, each: usize) -> f64 {
    let pairs = names(0..each, VALUE);
    let calls =
        (0..FIELDS / each).map(|n| format!("HSETEX {} EX 900000 FIELDS {each}{pairs}", key(n)));
    bytes_a_field(server, FIELDS, calls)
}

fn uuid(rng: &mut Rng) -> String {
    let digits = format!("{:032x}", rng.u128(..));
    [0..8, 8..12, 12..16, 16..20, 20..32].map(|part| &digits[part]).join("-")
}

/// Each user has a key of 40 bytes with two to six tokens, which end within a month.
fn sessions(server: &Server) -> f64 {
    let mut rng = Rng::with_seed(1);
    let mut calls = Vec::new();
    while calls.len() < FIELDS / 2 {
        let user = format!("usr:{}", uuid(&mut rng));
        for _ in 0..rng.usize(2..=6) {
            let ttl = rng.u32(3600..30 * 86_400);
            let token = uuid(&mut rng);
            let value = "x".repeat(rng.usize(100..=300));
            calls.push(format!("HSETEX {user} EX {ttl} FIELDS 1 {token} {value}"));
        }
    }
    bytes_a_field(server, calls.len(), calls.into_iter())
}

/// Memory does not depend on the machine's speed, so one round is enough.
pub fn run() -> Table {
    let mut table = Table::new("Bytes a field");
    let servers: Vec<_> = configs().into_iter().map(start).collect();
    for each in SIZES {
        let hashes = FIELDS.div_ceil(each);
        let [bytes] = interleave(1, &servers, |server| [all_with_ttl(server, hashes, each, VALUE)]);
        table.compare(&format!("Hashes of {each}"), &bytes);
    }
    let [bytes] = interleave(1, &servers, |server| [with_one_deadline(server, 5)]);
    table.compare("One deadline for each hash of 5", &bytes);
    let [bytes] = interleave(1, &servers, |server| [one_with_ttl(server, 1000, 200)]);
    table.compare("One TTL in each hash of 200", &bytes);
    for size in [200, 1024] {
        let value = "x".repeat(size);
        let [bytes] = interleave(1, &servers, |server| [all_with_ttl(server, 50, 1000, &value)]);
        table.compare(&format!("Values of {size} bytes, in hashes of 1000"), &bytes);
    }
    let [bytes] = interleave(1, &servers, |server| [sessions(server)]);
    table.compare("Sessions: 40-byte keys, 2 to 6 UUIDs, values of 100 to 300 bytes", &bytes);
    table
}
