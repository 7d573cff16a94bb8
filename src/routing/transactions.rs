//! Which clients may be between MULTI and EXEC.
//!
//! From 7.2 on the filter knows the client, and the set is exact. Before that it sees only that
//! somebody sent MULTI, and counting EXECs would be fooled by a stray one. So a transaction
//! counts as open until the server has said of every client that it is in none.

use crate::host::filter::{self, Incoming};
use crate::host::{self, Ctx, ServerLocal, clients};
use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::time::{Duration, Instant};

/// Asking the server may take one part in this many of its time.
const TIME_SHARE: u32 = 50;
/// How much unused time carries over, so that a quiet server gets its answer at once.
const CREDIT: Duration = Duration::from_millis(100);
const CLIENTS_PER_CHECK: usize = 128;

static ANY_OPEN: ServerLocal<Cell<bool>> = ServerLocal::new(Cell::new(false));
/// From 7.2 on the clients in a transaction; before that, all clients.
static CLIENTS: ServerLocal<RefCell<BTreeSet<u64>>> =
    ServerLocal::new(RefCell::new(BTreeSet::new()));
/// Clients below this id were found outside a transaction since the last MULTI.
static CHECKED_BELOW: ServerLocal<Cell<u64>> = ServerLocal::new(Cell::new(0));
static NEXT_CHECK: ServerLocal<Cell<Option<Instant>>> = ServerLocal::new(Cell::new(None));
/// Some clients connected before the module was loaded, and cannot be named.
static BLIND: ServerLocal<Cell<bool>> = ServerLocal::new(Cell::new(false));

pub(super) fn start(ctx: Ctx) {
    let known = clients::connected(ctx);
    if known.is_none() && !filter::sees_clients() {
        host::warn(
            "loaded at run time without CLIENT LIST: every hash command is routed until a restart",
        );
        BLIND.set(true);
    }
    let mut known = known.unwrap_or_default();
    if filter::sees_clients() {
        known.retain(|&client| clients::is_in_transaction(client));
    }
    ANY_OPEN.set(!known.is_empty() || BLIND.get());
    CLIENTS.borrow_mut().extend(known);
}

pub fn connected(client: u64) {
    if !filter::sees_clients() {
        CLIENTS.borrow_mut().insert(client);
    }
}

pub fn disconnected(client: u64) {
    let mut clients = CLIENTS.borrow_mut();
    clients.remove(&client);
    if clients.is_empty() && !BLIND.get() {
        ANY_OPEN.set(false);
    }
}

pub(super) fn opened(command: Incoming) {
    ANY_OPEN.set(true);
    CHECKED_BELOW.set(0);
    CLIENTS.borrow_mut().extend(command.client());
}

/// If the server refuses the EXEC, DISCARD or RESET, the transaction can only abort.
pub(super) fn closed(command: Incoming) {
    if let Some(client) = command.client() {
        disconnected(client);
    }
}

#[inline]
pub(super) fn may_be_queued(command: Incoming) -> bool {
    ANY_OPEN.get()
        && command.client().map_or_else(any_open, |client| CLIENTS.borrow().contains(&client))
}

#[inline(never)]
pub fn any_open() -> bool {
    if ANY_OPEN.get() && !filter::sees_clients() && !BLIND.get() {
        let start = Instant::now();
        let next = NEXT_CHECK.get().unwrap_or(start);
        if next <= start {
            check_some_clients();
            let oldest_credit = start.checked_sub(CREDIT).unwrap_or(start);
            NEXT_CHECK.set(Some(next.max(oldest_credit) + start.elapsed() * TIME_SHARE));
        }
    }
    ANY_OPEN.get()
}

fn check_some_clients() {
    let clients = CLIENTS.borrow();
    let mut unchecked = clients.range(CHECKED_BELOW.get()..).enumerate();
    match unchecked
        .find(|&(nth, &client)| nth == CLIENTS_PER_CHECK || clients::is_in_transaction(client))
    {
        Some((_, &client)) => CHECKED_BELOW.set(client),
        None => ANY_OPEN.set(false),
    }
}
