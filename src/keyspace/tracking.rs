//! Keeps the catalog's invariant as keys come and go by the server's own commands.
//!
//! | A TTL hash | 6.x | 7.0 to Valkey 8.0 | Valkey 8.1 on |
//! |---|---|---|---|
//! | is loaded | key event | key event | type callback |
//! | comes by RESTORE or COPY | key event | key event | type callback |
//! | comes by RENAME or MOVE | key event | key event | the filter, see `moves` |
//! | goes | key event, or the sweep | type callback | type callback |
//!
//! Each way in lists the key. An entry is removed only on the server's word that the value has
//! gone, or after a look at the key that cannot miss a hidden one. So a mistake can only
//! leave an entry too many.

use super::streams::rules;
use super::{catalog, moves, resend};
use crate::host::events::Arrival;
use crate::host::{Ctx, Db, Key, KeyKind, Open, OwnedStr, Str, ValueKey, authority, datatype};
use crate::state::server_local;
use hashttl_core::hash::{Deadline, Hash};
use std::cell::RefCell;

server_local! {
    /// The keys that were listed since the last tick because a move was expected. After a SWAPDB the
    /// wrong database is looked at, which leaves the entry to the sweep.
    static UNCONFIRMED: RefCell<Vec<(Db, Vec<u8>)>> = RefCell::new(Vec::new());
}

/// The key got its value from elsewhere.
pub fn arrived(ctx: Ctx, name: &Str, how: Arrival) {
    let key = ValueKey::new(Key::open(ctx, name, Open::WriteUntouched));
    match key.hash() {
        Some(hash) => arriving(ctx.db(), name.bytes(), hash.first_visit(), how),
        None if matches!(key.kind(), KeyKind::Missing | KeyKind::TtlHash) => {
            // The server hides a key whose own TTL has passed, so the timer has to look later.
            arriving(ctx.db(), name.bytes(), Deadline::EPOCH, how)
        }
        None => {
            resend::follow(ctx.db(), name.bytes(), how);
            catalog::forget(ctx.db(), name.bytes());
        }
    }
}

pub fn arriving(db: Db, name: &[u8], earliest: Deadline, how: Arrival) {
    resend::follow(db, name, how);
    catalog::note(db, name, earliest);
    rules::note_arrival(name);
}

/// The key was deleted or moved away, whatever it held.
pub fn left(ctx: Ctx, name: &Str) {
    resend::leaving(ctx.db(), name.bytes());
    if !datatype::reports_unlinks() && catalog::may_hold(name.bytes()) {
        correct(ctx, name);
    }
}

/// The key loses its TTL hash, which lives on if the command is RENAME or MOVE.
pub fn unlinked(db: Db, name: &[u8], earliest: Deadline) {
    if !moves::is_being_replaced(db, name) {
        catalog::forget(db, name);
    }
    resend::leaving(db, name);
    moves::for_each_target(db, name, |db, name| {
        arriving(db, name, earliest, Arrival::Moved);
        if catalog::is_unattended() {
            UNCONFIRMED.borrow_mut().push((db, name.into()));
        }
    });
}

/// Removes the catalog's entries for moves that did not happen. Where RENAME is renamed, any command of
/// three words may be taken for a move. On a primary the timer removes such an entry when its time comes.
/// Where the timer is off, as on a replica, they would gather and show as lag after a promotion.
pub fn confirm_moves(ctx: Ctx) {
    for (db, name) in UNCONFIRMED.take() {
        if !ctx.is_loading() {
            ctx.in_db(db, || correct(ctx, &OwnedStr::new(&name)));
        }
    }
}

/// Corrects the entry for a name of the selected database. It goes if the key certainly holds no TTL hash,
/// and otherwise moves back if it is too early.
pub fn correct(ctx: Ctx, name: &Str) {
    let how = if !authority::may_delete_from(ctx, name) {
        Open::PeekWithoutExpiring
    } else if authority::sees_every_key(ctx) {
        Open::WriteUntouched
    } else {
        // On a writable replica, opening to write would delete a key that the server only hides.
        Open::Peek
    };
    let sees_every_key = matches!(how, Open::WriteUntouched);
    let mut key = ValueKey::new(Key::open(ctx, name, how));
    if let Some(first_visit) = key.edit(Hash::exact_first_visit) {
        catalog::postpone(ctx.db(), name.bytes(), first_visit);
    }
    let kind = key.kind();
    drop(key);
    let is_gone = match kind {
        KeyKind::TtlHash => false,
        KeyKind::Missing => sees_every_key || uses_no_memory(ctx, name) || is_slot_empty(ctx, name),
        _ => true,
    };
    if is_gone {
        catalog::forget(ctx.db(), name.bytes());
    }
}

/// MEMORY USAGE still finds a key that the server hides. False if it cannot be called.
fn uses_no_memory(ctx: Ctx, name: &Str) -> bool {
    let usage = ctx.call_original(c"memory", &[b"USAGE", name.bytes()]);
    usage.is_some_and(|usage| usage.root().is_null())
}

/// No node can be asked about a key whose slot it does not serve, but it can about the slot. Redis 8 counts
/// no key of a slot that it imports, but there [`Open::PeekWithoutExpiring`] misses none.
fn is_slot_empty(ctx: Ctx, name: &Str) -> bool {
    if !ctx.is_cluster() {
        return false;
    }
    let Some(slot) = ask_cluster(ctx, &[b"KEYSLOT", name.bytes()]) else { return false };
    ask_cluster(ctx, &[b"COUNTKEYSINSLOT", slot.to_string().as_bytes()]) == Some(0)
}

fn ask_cluster(ctx: Ctx, words: &[&[u8]]) -> Option<i64> {
    ctx.call_original(c"cluster", words)?.root().integer()
}
