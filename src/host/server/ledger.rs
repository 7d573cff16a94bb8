//! Shows without a census that every transaction has ended, on 6.2 and 7.0.
//!
//! The filter counts each MULTI, which is at least the transactions that began. The server's
//! statistics count the EXECs and DISCARDs that did not fail, which is at most those that ended: a
//! stray one fails. If the two meet, none is open, however many clients there are. If they do not,
//! because a client left or was refused, the census decides.

use crate::host::{Ctx, ServerInfo, ServerLocal, features};
use std::cell::Cell;

#[derive(Clone, Copy)]
struct Ledger {
    /// The server's count when no transaction was open.
    ended_before: Option<i64>,
    opened: i64,
    /// How many commands that could end one the filter has seen since.
    closing: i64,
}

static LEDGER: ServerLocal<Cell<Ledger>> =
    ServerLocal::new(Cell::new(Ledger { ended_before: None, opened: 0, closing: 0 }));

pub fn opened() {
    LEDGER.set(Ledger { opened: LEDGER.get().opened + 1, ..LEDGER.get() });
}

pub fn may_have_closed() {
    LEDGER.set(Ledger { closing: LEDGER.get().closing + 1, ..LEDGER.get() });
}

/// CONFIG RESETSTAT makes it smaller, which errs on the safe side.
fn ended() -> i64 {
    let info = ServerInfo::new(c"commandstats");
    let succeeded = |field| info.part(field, "calls") - info.part(field, "failed_calls");
    succeeded(c"cmdstat_exec") + succeeded(c"cmdstat_discard")
}

pub fn is_balanced() -> bool {
    let Ledger { ended_before, opened, closing } = LEDGER.get();
    closing >= opened && ended_before.is_some_and(|before| ended() - before == opened)
}

/// The ledger or the census has found that no transaction is open.
pub fn clear() {
    // The census can miss the link to a primary, which keeps its id through a partial resync. Its
    // calls need no routing, but an EXEC of its own would later pass for somebody else's.
    let is_certain =
        features().counts_failures && (!Ctx::detached().has_primary() || is_balanced());
    LEDGER.set(Ledger { ended_before: is_certain.then(ended), opened: 0, closing: 0 });
}
