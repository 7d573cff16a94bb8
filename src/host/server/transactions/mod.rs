//! Whether a command may run later than the filter sees it. It can wait for two things: the EXEC of
//! its transaction, and the end of a pause.
//!
//! `by_client` follows the transactions from 7.2 on, and `by_count` before.

mod by_client;
mod by_count;
mod client_scan;
mod exec_count;

pub use by_client::is_open;

use crate::host::filter::{self, Incoming};
use crate::host::{Ctx, clients};
use crate::state::server_local;
use std::cell::Cell;

/// A command that a pause has held runs within this many ticks after the pause.
const TICKS_AFTER_PAUSE: u8 = 2;

server_local! {
    /// It is false only if no transaction is open. Every hash command reads it.
    static MAY_ANY_BE_OPEN: Cell<bool> = Cell::new(false);
    /// Whether a script may have begun since the server last said that none runs.
    static MAY_BE_IN_SCRIPT: Cell<bool> = Cell::new(false);
    /// How many more ticks without a pause must pass until no script can be left that a pause has held.
    static TICKS_FOR_HELD_SCRIPT: Cell<u8> = Cell::new(0);
}

/// The module may be loaded while transactions are open.
pub fn start(ctx: Ctx) {
    let connected = clients::list(ctx);
    if filter::sees_clients() {
        by_client::start(connected.unwrap_or_default());
        MAY_ANY_BE_OPEN.set(by_client::is_any_open());
    } else {
        by_count::start(connected);
        MAY_ANY_BE_OPEN.set(true);
    }
}

pub fn tick(ctx: Ctx) {
    if !filter::sees_clients() {
        by_count::tick();
    } else if !ctx.is_paused() {
        TICKS_FOR_HELD_SCRIPT.set(TICKS_FOR_HELD_SCRIPT.get().saturating_sub(1));
        by_client::forget_refused_multis();
        MAY_ANY_BE_OPEN.set(by_client::is_any_open());
    }
}

/// The filter saw MULTI.
pub fn opened(command: Incoming) {
    MAY_ANY_BE_OPEN.set(true);
    match command.client() {
        Some(client) => by_client::opened(client),
        None => by_count::opened(),
    }
}

/// The filter saw EXEC, DISCARD or RESET. If the server refuses that, the transaction can only abort.
pub fn closed(command: Incoming) {
    match command.client() {
        Some(client) => forget(client),
        None => by_count::closed(),
    }
}

/// From 7.2 on: the client's transaction has ended, or the client has gone.
pub fn forget(client: u64) {
    debug_assert!(filter::sees_clients());
    by_client::closed(client);
    MAY_ANY_BE_OPEN.set(by_client::is_any_open());
}

pub fn are_clearly_none_open() -> bool {
    !MAY_ANY_BE_OPEN.get()
}

/// Whether any transaction may be open. Before 7.2 it tries to show that none is.
#[inline(never)]
fn check_for_open() -> bool {
    if MAY_ANY_BE_OPEN.get() && !filter::sees_clients() && by_count::shows_none_open() {
        MAY_ANY_BE_OPEN.set(false);
    }
    MAY_ANY_BE_OPEN.get()
}

/// The filter saw EXEC or the call of a script.
pub fn exec_or_script_starts() {
    MAY_BE_IN_SCRIPT.set(true);
    if may_wait_in_pause() {
        // After the pause the script will start without passing the filter again.
        TICKS_FOR_HELD_SCRIPT.set(TICKS_AFTER_PAUSE);
    }
}

#[inline(always)]
pub fn is_in_script() -> bool {
    // Asking the server costs more than the flag, which most calls find false.
    if !MAY_BE_IN_SCRIPT.get() {
        return false;
    }
    let is_running = Ctx::detached().is_in_script();
    MAY_BE_IN_SCRIPT.set(is_running || TICKS_FOR_HELD_SCRIPT.get() > 0);
    is_running
}

/// Whether any command may be waiting to run, in a transaction or a pause.
pub fn any_waiting() -> bool {
    Ctx::detached().is_paused() || check_for_open()
}

fn may_wait_for_exec(command: Incoming) -> bool {
    if !MAY_ANY_BE_OPEN.get() {
        return false;
    }
    match command.client() {
        Some(client) => is_open(client),
        None => by_count::may_skip_check() || check_for_open(),
    }
}

/// Before 7.2 this is false, since the server filters a command again after a pause.
#[inline(always)]
pub fn may_wait_in_pause() -> bool {
    filter::sees_clients() && Ctx::detached().is_paused()
}

/// For a command like AUTH, which the server takes even while a script is busy.
#[inline(always)]
pub fn any_command_may_wait(command: Incoming) -> bool {
    may_wait_for_exec(command) || may_wait_in_pause()
}

/// For a command on keys. If it waits it is not filtered again, and its key can change in between.
#[inline(always)]
pub fn key_command_may_wait(command: Incoming) -> bool {
    // While a script runs, the server refuses every command on keys but the script's own.
    any_command_may_wait(command) && !is_in_script()
}
