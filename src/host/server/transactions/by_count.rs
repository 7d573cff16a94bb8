//! The open transactions before 7.2, where the filter sees only that somebody sent MULTI.
//!
//! A stray EXEC would fool a simple count. So a transaction counts as open until `exec_count` shows
//! that it has ended, or `client_scan` has found every client outside one.

use super::client_scan::ClientScan;
use super::exec_count::{self, ExecCount};
use crate::host::{Ctx, features};
use crate::state::server_local;
use std::cell::{Cell, RefCell};

/// While a transaction seems to be open, only one call in this many checks whether it really is.
const CALLS_BETWEEN_CHECKS: u8 = 64;

server_local! {
    static CALLS_UNTIL_CHECK: Cell<u8> = Cell::new(0);
    static SCAN: RefCell<ClientScan> = RefCell::new(ClientScan::new());
    static COUNT: RefCell<ExecCount> = RefCell::new(ExecCount::new(None));
}

pub fn start(connected: Option<Vec<u64>>) {
    SCAN.borrow_mut().start(connected);
}

pub fn tick() {
    CALLS_UNTIL_CHECK.set(0);
    SCAN.borrow_mut().refresh();
}

pub fn opened() {
    SCAN.borrow_mut().restart();
    COUNT.borrow_mut().opened += 1;
}

pub fn closed() {
    COUNT.borrow_mut().closing += 1;
}

/// While the filter has seen fewer ends than beginnings, a transaction is open unless its client has
/// gone. That is rare, so most calls do not look.
pub fn may_skip_check() -> bool {
    let calls_left = CALLS_UNTIL_CHECK.get();
    if calls_left == 0 {
        CALLS_UNTIL_CHECK.set(CALLS_BETWEEN_CHECKS);
        return false;
    }
    CALLS_UNTIL_CHECK.set(calls_left - 1);
    let count = COUNT.borrow();
    count.closing < count.opened
}

/// Tries to show that no transaction is open. If it can, the count starts anew.
pub fn shows_none_open() -> bool {
    if !SCAN.borrow_mut().finds_no_transaction(have_all_ended) {
        return false;
    }

    // The scan can miss the link to a primary, which keeps its id through a partial resync. That link's
    // calls need no routing, but its EXEC would later pass for somebody else's.
    let can_count_from_here =
        features().counts_failures && (!Ctx::detached().has_primary() || have_all_ended());
    let ended_so_far = if can_count_from_here { Some(exec_count::ended()) } else { None };
    COUNT.replace(ExecCount::new(ended_so_far));
    true
}

fn have_all_ended() -> bool {
    COUNT.borrow().is_balanced(exec_count::ended)
}
