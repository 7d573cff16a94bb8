//! On a host with field TTLs of its own, the module is inert until it has a rule, a TTL hash or a
//! version to report. It then routes nothing and grants nothing.

use crate::host::Builtin;
use crate::keyspace::catalog;
use crate::settings;
use crate::state::server_local;
use crate::state::stats::STATS;
use std::cell::Cell;

server_local! {
    /// It never goes back, since grants that were made have to be kept out of the files.
    static IS_ACTIVE: Cell<bool> = Cell::new(false);
}

#[inline(always)]
pub fn is_active() -> bool {
    IS_ACTIVE.get() || activate_if_needed()
}

#[cold]
fn activate_if_needed() -> bool {
    let is_needed = !Builtin::FieldTtls.exists()
        || !settings::expiry_streams().is_empty()
        || STATS.hashes.get() > 0
        || !catalog::is_empty()
        || settings::report_version().is_some();
    IS_ACTIVE.set(is_needed);
    is_needed
}
