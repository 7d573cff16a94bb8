//! Which clients may be between MULTI and EXEC.
//!
//! From 7.2 on the filter knows the client, and the set is exact. Before that it sees only that
//! somebody sent MULTI, and counting EXECs would be fooled by a stray one. So there a transaction
//! counts as open until the `ledger` shows that it has ended, or a census has found every client
//! outside one.

use super::{census, ledger};
use crate::host::filter::{self, Incoming};
use crate::host::{Ctx, ServerLocal, clients};
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;

static ANY_OPEN: ServerLocal<Cell<bool>> = ServerLocal::new(Cell::new(false));
/// For each client, whether the last tick found it outside a transaction after all.
static OPEN: ServerLocal<RefCell<BTreeMap<u64, bool>>> =
    ServerLocal::new(RefCell::new(BTreeMap::new()));

/// The module may be loaded while transactions are open.
pub fn start(ctx: Ctx) {
    let known = clients::list(ctx);
    if filter::sees_clients() {
        OPEN.borrow_mut().extend(
            known
                .into_iter()
                .flatten()
                .filter(|&client| clients::is_in_transaction(client))
                .map(|client| (client, false)),
        );
    } else {
        census::start(known);
    }
    ANY_OPEN.set(!filter::sees_clients() || !OPEN.borrow().is_empty());
}

pub fn tick(ctx: Ctx) {
    if !filter::sees_clients() {
        census::refresh();
    } else if !ctx.is_paused() {
        // Drops the clients whose MULTI was refused. It takes two ticks, since a MULTI that a
        // pause held may be just about to run.
        let mut open = OPEN.borrow_mut();
        open.retain(|&client, outside| {
            !(std::mem::replace(outside, !clients::is_in_transaction(client)) && *outside)
        });
        ANY_OPEN.set(!open.is_empty());
    }
}

pub fn opened(command: Incoming) {
    ANY_OPEN.set(true);
    match command.client() {
        Some(client) => _ = OPEN.borrow_mut().insert(client, false),
        None => {
            census::restart();
            ledger::opened();
        }
    }
}

/// If the server refuses the EXEC, DISCARD or RESET, the transaction can only abort.
pub fn closed(command: Incoming) {
    match command.client() {
        Some(client) => disconnected(client),
        None => ledger::may_have_closed(),
    }
}

pub fn disconnected(client: u64) {
    let mut open = OPEN.borrow_mut();
    open.remove(&client);
    ANY_OPEN.set(!open.is_empty());
}

/// From 7.2 on.
pub fn is_open(client: u64) -> bool {
    OPEN.borrow().contains_key(&client)
}

pub fn none_open() -> bool {
    !ANY_OPEN.get()
}

fn may_be_queued(command: Incoming) -> bool {
    ANY_OPEN.get() && command.client().map_or_else(any_open, is_open)
}

#[inline(never)]
fn any_open() -> bool {
    if ANY_OPEN.get()
        && !filter::sees_clients()
        && census::finds_no_transaction(ledger::is_balanced)
    {
        ledger::clear();
        ANY_OPEN.set(false);
    }
    ANY_OPEN.get()
}

/// Whether any command may be waiting to run, in a transaction or a pause.
pub fn any_waiting() -> bool {
    Ctx::detached().is_paused() || any_open()
}

/// A queued or paused command is not filtered again, and its key can change in between.
#[inline(always)]
pub fn may_run_later(command: Incoming) -> bool {
    // While a script runs, the server refuses every command but the script's own.
    (may_be_queued(command) || may_be_held()) && !Ctx::detached().is_in_script()
}

#[inline(always)]
pub fn may_be_held() -> bool {
    filter::sees_clients() && Ctx::detached().is_paused()
}
