//! Writers pay for their own expiry.
//!
//! While fields are due, each TTL that a client gives obliges the timer's next turn to delete one field,
//! whatever `expire-cpu-percent` says. So due fields cannot pile up under any load, and that turn takes
//! time in proportion to what the clients have just taken.
//!
//! A TTL that is changed counts like a new one: a shorter one brings a deletion forward, and a longer one
//! costs the timer a visit in vain. A long value that is bound for a stream counts as more fields, but only
//! once, since the timer moves it only once. The TTLs that come with a load, a RESTORE or a conversion do not count,
//! since any number of those can arrive in little time.

use super::catalog;
use crate::settings;
use crate::state::server_local;
use hashttl_core::hash::Millis;
use std::cell::Cell;

/// Moving this many bytes into a stream takes about as long as one more field would.
pub(super) const BYTES_A_FIELD: usize = 512;
/// A debt of this many fields ends the timer's rest. A smaller one waits, since a step deletes a whole
/// batch however little is owed.
const PRESSING: usize = 512;

server_local! {
    /// In fields.
    static OWED: Cell<usize> = Cell::new(0);
}

/// Whether a TTL that is given now has to be paid for.
#[inline(always)]
pub(super) fn accrues(now: Millis) -> bool {
    catalog::earliest().is_due(now) && settings::active_expire()
}

/// A client has given a field a TTL, by which the timer has this many more bytes to move into a stream.
pub(super) fn charge(bytes: usize) {
    let was_pressing = is_pressing();
    OWED.set(OWED.get() + 1 + bytes / BYTES_A_FIELD);
    if is_pressing() && !was_pressing {
        catalog::ask_for_timer();
    }
}

pub fn pay_fields(count: usize) {
    OWED.set(OWED.get().saturating_sub(count));
}

/// A value of this length has gone into a stream, or no longer has to.
pub(super) fn pay_bytes(bytes: usize) {
    pay_fields(bytes / BYTES_A_FIELD);
}

pub fn owed() -> usize {
    OWED.get()
}

pub fn is_pressing() -> bool {
    OWED.get() >= PRESSING
}

/// Nothing is due any more, or nothing may be deleted.
pub fn forgive() {
    OWED.set(0);
}
