//! How soon plain hashes are native again after a transaction, on the hosts whose filter cannot see the client.

use crate::data::{ROUNDS, interleave};
use crate::report::Table;
use testkit::{Host, outlast};

const CALLS: usize = 50;

pub fn run() -> Table {
    let mut table = Table::with_columns(
        "Calls on a plain hash that go through a twin just after a transaction, in %",
        &["Redis 6.2", "Redis 7.0"],
    );
    let [shares] = interleave(ROUNDS, &["redis-6.2", "redis-7.0"], |name| {
        let server = Host::named(name).start();
        let _idle: Vec<_> = (0..600).map(|_| server.client()).collect();
        let mut client = server.client();
        for _ in 0..CALLS {
            outlast(20);
            client.ok("MULTI; SET a 1; EXEC; HGET plain f");
        }
        [100.0 * client.number("hashttl_routed_plain_calls") as f64 / CALLS as f64]
    });
    table.add("Beside 600 idle clients", &shares);
    table
}
