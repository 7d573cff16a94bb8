//! Starts the module's counters again when the server's are, by CONFIG RESETSTAT.
//!
//! No event tells of that, and a command that the filter sees may yet be refused. But the server's
//! totals only ever fall in a reset.

use crate::host::{ServerInfo, aof};
use crate::keyspace::streams::rules;
use crate::state::server_local;
use crate::state::stats::{EVENTS, STATS};
use std::cell::Cell;
use std::ffi::CStr;

const TOTALS: [&CStr; 4] = [
    c"total_commands_processed",
    c"total_connections_received",
    c"total_net_input_bytes",
    c"total_net_output_bytes",
];

/// The server's totals and the module's counts at one moment.
#[derive(Clone, Copy)]
struct Seen {
    totals: [i64; TOTALS.len()],
    counts: [i64; EVENTS],
}

server_local! {
    static LAST_SEEN: Cell<Seen> =
        Cell::new(Seen { totals: [0; TOTALS.len()], counts: [0; EVENTS] });
}

pub fn check() {
    let info = ServerInfo::new(c"stats");
    let totals = TOTALS.map(|field| info.number(field).unwrap_or(0));
    let last = LAST_SEEN.get();
    let was_reset = totals.iter().zip(last.totals).any(|(total, before)| *total < before);
    if was_reset {
        // What has been counted since the last look may have come after the reset, and so it stays.
        for (counter, before) in STATS.events().iter().zip(last.counts) {
            counter.add(-before);
        }
        STATS.slowest_conversion.clear();
        aof::forget_harmless_errors();
        rules::forget_gone_with_timers();
    }
    LAST_SEEN.set(Seen { totals, counts: STATS.events().map(|counter| counter.get()) });
}
