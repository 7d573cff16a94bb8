//! Whether a command may run later than the filter sees it: queued in a transaction, or held by a pause.
//!
//! From 7.2 on the filter knows the client, and the set of open transactions is exact. Before that it
//! sees only that somebody sent MULTI, and a stray EXEC would fool a simple count. So there a transaction
//! counts as open until `exec_count` shows that it has ended, or `client_scan` has found every client
//! outside one.

use super::client_scan::ClientScan;
use super::exec_count::{self, ExecCount};
use crate::host::filter::{self, Incoming};
use crate::host::{Ctx, clients, features};
use crate::state::server_local;
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;

/// While a transaction seems to be open, only one call in this many checks whether it really is.
const CALLS_BETWEEN_CHECKS: u8 = 64;
/// A command that a pause has held runs within this many ticks after the pause.
const TICKS_AFTER_PAUSE: u8 = 2;

/// What the last tick found of a client that has sent MULTI.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Sighting {
    InTransaction,
    Outside,
}

struct Transactions {
    /// It is false only if no transaction is open. Every hash command reads it.
    may_any_be_open: Cell<bool>,
    /// Whether a script may have begun since the server last said that none runs.
    may_be_in_script: Cell<bool>,
    /// How many more ticks without a pause must pass until no script can be left that a pause has held.
    ticks_for_held_script: Cell<u8>,

    /// From 7.2 on: the clients that have sent MULTI.
    open: RefCell<BTreeMap<u64, Sighting>>,

    // These three serve the hosts before 7.2.
    calls_until_check: Cell<u8>,
    client_scan: RefCell<ClientScan>,
    exec_count: RefCell<ExecCount>,
}

server_local! {
    static ALL: Transactions = Transactions {
        may_any_be_open: Cell::new(false),
        may_be_in_script: Cell::new(false),
        ticks_for_held_script: Cell::new(0),
        open: RefCell::new(BTreeMap::new()),
        calls_until_check: Cell::new(0),
        client_scan: RefCell::new(ClientScan::new()),
        exec_count: RefCell::new(ExecCount::new(None)),
    };
}

/// The module may be loaded while transactions are open.
pub fn start(ctx: Ctx) {
    let connected = clients::list(ctx);
    if !filter::sees_clients() {
        ALL.client_scan.borrow_mut().start(connected);
        ALL.may_any_be_open.set(true);
        return;
    }
    for client in connected.unwrap_or_default() {
        if clients::is_in_transaction(client) {
            ALL.open.borrow_mut().insert(client, Sighting::InTransaction);
            ALL.may_any_be_open.set(true);
        }
    }
}

pub fn tick(ctx: Ctx) {
    ALL.calls_until_check.set(0);
    if !filter::sees_clients() {
        ALL.client_scan.borrow_mut().refresh();
    } else if !ctx.is_paused() {
        ALL.ticks_for_held_script.set(ALL.ticks_for_held_script.get().saturating_sub(1));
        forget_refused_multis();
    }
}

/// A client is forgotten only when two ticks in a row have found it outside a transaction, since a
/// MULTI that a pause has held may be just about to run.
fn forget_refused_multis() {
    let mut open = ALL.open.borrow_mut();
    open.retain(|&client, sighting| {
        if clients::is_in_transaction(client) {
            *sighting = Sighting::InTransaction;
            return true;
        }
        let is_first_time = *sighting == Sighting::InTransaction;
        *sighting = Sighting::Outside;
        is_first_time
    });
    ALL.may_any_be_open.set(!open.is_empty());
}

/// The filter saw MULTI.
pub fn opened(command: Incoming) {
    ALL.may_any_be_open.set(true);
    if let Some(client) = command.client() {
        ALL.open.borrow_mut().insert(client, Sighting::InTransaction);
    } else {
        ALL.client_scan.borrow_mut().restart();
        ALL.exec_count.borrow_mut().opened += 1;
    }
}

/// The filter saw EXEC, DISCARD or RESET. If the server refuses that, the transaction can only abort.
pub fn closed(command: Incoming) {
    match command.client() {
        Some(client) => forget(client),
        None => ALL.exec_count.borrow_mut().closing += 1,
    }
}

/// From 7.2 on: the client's transaction has ended, or the client has gone.
pub fn forget(client: u64) {
    debug_assert!(filter::sees_clients());
    let mut open = ALL.open.borrow_mut();
    open.remove(&client);
    ALL.may_any_be_open.set(!open.is_empty());
}

/// From 7.2 on: whether this client may be in a transaction.
pub fn is_open(client: u64) -> bool {
    ALL.open.borrow().contains_key(&client)
}

pub fn are_clearly_none_open() -> bool {
    !ALL.may_any_be_open.get()
}

fn may_be_queued(command: Incoming) -> bool {
    if !ALL.may_any_be_open.get() {
        return false;
    }
    match command.client() {
        Some(client) => is_open(client),
        None => may_skip_check() || check_for_open(),
    }
}

/// While the filter has seen fewer ends than beginnings, a transaction is open unless its client has
/// gone. That is rare, so most calls do not look.
fn may_skip_check() -> bool {
    let calls_left = ALL.calls_until_check.get();
    if calls_left == 0 {
        ALL.calls_until_check.set(CALLS_BETWEEN_CHECKS);
        return false;
    }
    ALL.calls_until_check.set(calls_left - 1);
    let count = ALL.exec_count.borrow();
    count.closing < count.opened
}

/// Whether any transaction may be open. Before 7.2 it tries to show that none is.
#[inline(never)]
fn check_for_open() -> bool {
    if !ALL.may_any_be_open.get() || filter::sees_clients() {
        return ALL.may_any_be_open.get();
    }
    if !ALL.client_scan.borrow_mut().finds_no_transaction(have_all_ended) {
        return true;
    }

    // The scan can miss the link to a primary, which keeps its id through a partial resync. That link's
    // calls need no routing, but its EXEC would later pass for somebody else's.
    let can_count_from_here =
        features().counts_failures && (!Ctx::detached().has_primary() || have_all_ended());
    let ended_so_far = if can_count_from_here { Some(exec_count::ended()) } else { None };
    ALL.exec_count.replace(ExecCount::new(ended_so_far));
    ALL.may_any_be_open.set(false);
    false
}

fn have_all_ended() -> bool {
    ALL.exec_count.borrow().is_balanced(exec_count::ended)
}

/// The filter saw EXEC or the call of a script.
pub fn exec_or_script_starts() {
    ALL.may_be_in_script.set(true);
    if may_be_held() {
        // After the pause the script will start without passing the filter again.
        ALL.ticks_for_held_script.set(TICKS_AFTER_PAUSE);
    }
}

#[inline(always)]
pub fn is_in_script() -> bool {
    // Asking the server costs more than the flag, which most calls find false.
    if !ALL.may_be_in_script.get() {
        return false;
    }
    let is_running = Ctx::detached().is_in_script();
    ALL.may_be_in_script.set(is_running || ALL.ticks_for_held_script.get() > 0);
    is_running
}

/// Whether any command may be waiting to run, in a transaction or a pause.
pub fn any_waiting() -> bool {
    Ctx::detached().is_paused() || check_for_open()
}

/// For a command on keys. If it runs later it is not filtered again, and its key can change in between.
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

/// Whether a pause may hold the command. Before 7.2 the server filters such a command again.
#[inline(always)]
pub fn may_be_held() -> bool {
    filter::sees_clients() && Ctx::detached().is_paused()
}
