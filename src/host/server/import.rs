//! Valkey's import mode, in which a primary takes its data from a tool that copies another
//! server. It then deletes nothing by its own clock, and that tool sees what is due.

use crate::host::caching::{self, Cached};
use crate::host::{Ctx, clients, features};
use crate::state::server_local;
use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;

server_local! {
    static MODE: Cached<bool> = Cached::new();
    /// A client, and whether it is the importing tool.
    static LAST_ASKED: Cached<(u64, bool)> = Cached::new();
}

struct Import {
    /// The clients that have sent CLIENT IMPORT-SOURCE, with whatever outcome.
    candidates: RefCell<BTreeSet<u64>>,
    /// The client whose script runs or ran last.
    script_caller: Cell<u64>,
}

server_local! {
    static IMPORT: Import =
        Import { candidates: RefCell::new(BTreeSet::new()), script_caller: Cell::new(0) };
}

pub fn candidate(client: u64) {
    IMPORT.candidates.borrow_mut().insert(client);
}

pub fn disconnected(client: u64) {
    IMPORT.candidates.borrow_mut().remove(&client);
}

/// The filter saw EXEC or the call of a script.
pub fn exec_or_script_starts(client: u64) {
    if !Ctx::detached().is_in_script() {
        IMPORT.script_caller.set(client);
    }
}

/// The connection on whose behalf a client acts, from 7.2 on.
pub fn behind(client: u64) -> u64 {
    if clients::is_connected(client) { client } else { IMPORT.script_caller.get() }
}

pub fn is_on() -> bool {
    features().import_mode && MODE.get_or(ask_mode)
}

fn ask_mode() -> bool {
    let server = Ctx::detached();
    if let Some(mode) = server.setting("import-mode") {
        return mode == b"yes";
    }
    // The server accepts this call only in import mode, and it marks no client but its own stand-in.
    match server.call_words(c"CLIENT", &["IMPORT-SOURCE", "ON"]) {
        Some(reply) => !reply.root().is_error(),
        None => IMPORT.candidates.borrow().iter().any(|&client| clients::is_connected(client)),
    }
}

/// Whether the caller is the importing tool. If CLIENT is renamed, that cannot be confirmed, and
/// nobody gets to see due fields.
pub fn is_source(ctx: Ctx) -> bool {
    let client = if ctx.is_in_script() { IMPORT.script_caller.get() } else { ctx.client_id() };
    let is_candidate = IMPORT.candidates.borrow().contains(&client);
    if !is_candidate || !is_on() {
        return false;
    }
    if LAST_ASKED.get().is_some_and(|(asked, _)| asked != client) {
        caching::forget_settings();
    }
    let (_, is_source) = LAST_ASKED.get_or(|| (client, clients::has_listed_flag(client, 'I')));
    is_source
}

/// Whether the importing tool may announce itself under a name that we do not know.
pub fn is_announced_in_secret(ctx: Ctx) -> bool {
    features().import_mode && !ctx.has_command(c"client")
}
