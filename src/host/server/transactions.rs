//! Which clients may be between MULTI and EXEC.
//!
//! From 7.2 on the filter knows the client, and the set is exact. Before that it sees only that
//! somebody sent MULTI, and counting EXECs would be fooled by a stray one. So there a transaction
//! counts as open until the `exec_count` shows that it has ended, or a client scan has found every client
//! outside one.

use super::client_scan::ClientScan;
use super::exec_count::{self, ExecCount};
use crate::host::filter::{self, Incoming};
use crate::host::{Ctx, ServerLocal, clients, features};
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;

struct Transactions {
    any_open: Cell<bool>,
    /// Whether a script may have begun since the server last said that none runs.
    may_be_in_script: Cell<bool>,
    /// Ticks without a pause that must pass until no script can be left that a pause has held.
    held_script: Cell<u8>,
    /// Questions until the next look, while a transaction is known to be open.
    countdown: Cell<u8>,
    /// For each client, whether the last tick found it outside a transaction after all.
    open: RefCell<BTreeMap<u64, bool>>,
    client_scan: RefCell<ClientScan>,
    exec_count: RefCell<ExecCount>,
}

static ALL: ServerLocal<Transactions> = ServerLocal::new(Transactions {
    any_open: Cell::new(false),
    may_be_in_script: Cell::new(false),
    held_script: Cell::new(0),
    countdown: Cell::new(0),
    open: RefCell::new(BTreeMap::new()),
    client_scan: RefCell::new(ClientScan::new()),
    exec_count: RefCell::new(ExecCount::new(None)),
});

/// The module may be loaded while transactions are open.
pub fn start(ctx: Ctx) {
    let known = clients::list(ctx);
    if filter::sees_clients() {
        ALL.open.borrow_mut().extend(
            known
                .into_iter()
                .flatten()
                .filter(|&client| clients::is_in_transaction(client))
                .map(|client| (client, false)),
        );
    } else {
        ALL.client_scan.borrow_mut().start(known);
    }
    ALL.any_open.set(!filter::sees_clients() || !ALL.open.borrow().is_empty());
}

pub fn tick(ctx: Ctx) {
    ALL.countdown.set(0);
    if !filter::sees_clients() {
        ALL.client_scan.borrow_mut().refresh();
    } else if !ctx.is_paused() {
        ALL.held_script.set(ALL.held_script.get().saturating_sub(1));
        // Drops the clients whose MULTI was refused. It takes two ticks, since a MULTI that a
        // pause held may be just about to run.
        let mut open = ALL.open.borrow_mut();
        open.retain(|&client, outside| {
            !(std::mem::replace(outside, !clients::is_in_transaction(client)) && *outside)
        });
        ALL.any_open.set(!open.is_empty());
    }
}

pub fn opened(command: Incoming) {
    ALL.any_open.set(true);
    match command.client() {
        Some(client) => _ = ALL.open.borrow_mut().insert(client, false),
        None => {
            ALL.client_scan.borrow_mut().restart();
            ALL.exec_count.borrow_mut().opened += 1;
        }
    }
}

/// If the server refuses the EXEC, DISCARD or RESET, the transaction can only abort.
pub fn closed(command: Incoming) {
    match command.client() {
        Some(client) => disconnected(client),
        None => ALL.exec_count.borrow_mut().closing += 1,
    }
}

pub fn disconnected(client: u64) {
    let mut open = ALL.open.borrow_mut();
    open.remove(&client);
    ALL.any_open.set(!open.is_empty());
}

/// From 7.2 on.
pub fn is_open(client: u64) -> bool {
    ALL.open.borrow().contains_key(&client)
}

pub fn none_open() -> bool {
    !ALL.any_open.get()
}

fn may_be_queued(command: Incoming) -> bool {
    ALL.any_open.get() && command.client().map_or_else(|| seems_unfinished() || any_open(), is_open)
}

/// With fewer ends than beginnings, only a client that has gone could make a look worth its time.
fn seems_unfinished() -> bool {
    const BETWEEN_LOOKS: u8 = 64;
    let (exec_count, left) = (*ALL.exec_count.borrow(), ALL.countdown.get());
    ALL.countdown.set(left.checked_sub(1).unwrap_or(BETWEEN_LOOKS));
    exec_count.closing < exec_count.opened && left > 0
}

/// The filter saw EXEC or the call of a script.
pub fn unit_starts() {
    ALL.may_be_in_script.set(true);
    if may_be_held() {
        // It will start without passing the filter again.
        ALL.held_script.set(2);
    }
}

#[inline(always)]
pub fn is_in_script() -> bool {
    if !ALL.may_be_in_script.get() {
        return false;
    }
    let is_running = Ctx::detached().is_in_script();
    ALL.may_be_in_script.set(is_running || ALL.held_script.get() > 0);
    is_running
}

#[inline(never)]
fn any_open() -> bool {
    let is_balanced = || ALL.exec_count.borrow().is_balanced(exec_count::ended);
    if ALL.any_open.get()
        && !filter::sees_clients()
        && ALL.client_scan.borrow_mut().finds_no_transaction(is_balanced)
    {
        // The client scan can miss the link to a primary, which keeps its id through a partial resync.
        // Its calls need no routing, but an EXEC of its own would later pass for somebody else's.
        let is_certain =
            features().counts_failures && (!Ctx::detached().has_primary() || is_balanced());
        ALL.exec_count.replace(ExecCount::new(is_certain.then(exec_count::ended)));
        ALL.any_open.set(false);
    }
    ALL.any_open.get()
}

/// Whether any command may be waiting to run, in a transaction or a pause.
pub fn any_waiting() -> bool {
    Ctx::detached().is_paused() || any_open()
}

/// A queued or paused command is not filtered again, and its key can change in between.
#[inline(always)]
pub fn may_run_later(command: Incoming) -> bool {
    // While a script runs, the server refuses every command on keys but the script's own.
    may_be_put_off(command) && !is_in_script()
}

/// As [`may_run_later`], for a command like AUTH, which the server takes even while a script is busy.
#[inline(always)]
pub fn may_be_put_off(command: Incoming) -> bool {
    may_be_queued(command) || may_be_held()
}

#[inline(always)]
pub fn may_be_held() -> bool {
    filter::sees_clients() && Ctx::detached().is_paused()
}
