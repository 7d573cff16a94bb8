//! Starts the module's counters again when the server's are, by CONFIG RESETSTAT.
//!
//! No event tells of that, and a command that the filter sees may yet be refused. But the server's
//! totals only ever fall in a reset.

use crate::host::{ServerInfo, ServerLocal};
use crate::stats::{EVENTS, STATS};
use std::cell::Cell;
use std::ffi::CStr;

const TOTALS: [&CStr; 4] = [
    c"total_commands_processed",
    c"total_connections_received",
    c"total_net_input_bytes",
    c"total_net_output_bytes",
];

/// The server's totals and our counts, at the last look.
// SAFETY: it is used only under the server's lock.
static SEEN: ServerLocal<Cell<([i64; 4], [i64; EVENTS])>> =
    unsafe { ServerLocal::new(Cell::new(([0; 4], [0; EVENTS]))) };

pub fn check() {
    let (info, (old_totals, old_counts)) = (ServerInfo::new(c"stats"), SEEN.get());
    let totals = TOTALS.map(|field| info.number(field).unwrap_or(0));
    if totals.iter().zip(old_totals).any(|(total, old)| *total < old) {
        STATS.events().iter().zip(old_counts).for_each(|(counter, old)| counter.add(-old));
        STATS.slowest_conversion.clear();
    }
    SEEN.set((totals, STATS.events().map(|counter| counter.get())));
}
