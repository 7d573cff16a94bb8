//! Keeps the copies equal after another module has written to a TTL hash.
//!
//! That module may tell the server to drop our effects, and replicate its own command instead.
//! No API shows whether it does. Its command then runs again on the replicas and from the AOF,
//! without our clock: it finds fields that were due here, and counts relative times from later.
//!
//! So such a write is followed by the absolute state of the fields that it named. That is sent by
//! a timer in the same turn of the event loop, and so before the caller gets its reply. Where our
//! effects did get through, it changes nothing.
//!
//! A failover's pause can begin in that same turn, and the primary then never gets to send it. So a
//! replica remembers the latest such writes, and resends them if it is promoted.

use super::{by_db::ByDb, catalog, streams::rules};
use crate::host::events::Arrival;
use crate::host::timer::Timer;
use crate::host::{Builtin, Ctx, Db, Key, KeyKind, Open, OwnedStr, Scan, Str, ValueKey};
use crate::propagation;
use crate::state::server_local;
use hashttl_core::hash::Hash;
use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};
use std::ffi::CStr;

/// What is to be resent of one key.
enum Scope {
    Fields(BTreeSet<Vec<u8>>),
    WholeKey,
}

/// By the key's name.
type Plan = BTreeMap<Vec<u8>, Scope>;

struct Pending {
    plan: ByDb<Plan>,
    /// On a replica: the plan of the last tick that had one.
    older_plan: ByDb<Plan>,
    /// Whether a value that is still to be resent has left its key. It stays set, since another module
    /// may move or delete more keys before that value arrives.
    left_before_resend: Cell<bool>,
}

server_local! {
    static PENDING: Pending = Pending {
        plan: ByDb::new(),
        older_plan: ByDb::new(),
        left_before_resend: Cell::new(false),
    };
    static TIMER: Timer = Timer::new(send_all);
}

pub(super) fn plan_fields(db: Db, name: &[u8], fields: &[&Str]) {
    let mut plans = PENDING.plan.borrow_mut();
    let plan = plans.get_or_add(db, Plan::new);
    let scope = plan.entry(name.into()).or_insert(Scope::Fields(BTreeSet::new()));
    if let Scope::Fields(planned) = scope {
        planned.extend(fields.iter().map(|field| field.bytes().into()));
    }
    drop(plans);
    wake();
}

pub fn plan_key(db: Db, name: &[u8]) {
    PENDING.plan.borrow_mut().get_or_add(db, Plan::new).insert(name.into(), Scope::WholeKey);
    wake();
}

fn is_planned(db: Db, name: &[u8]) -> bool {
    for plans in [&PENDING.plan, &PENDING.older_plan] {
        if plans.borrow().get(db).is_some_and(|plan| plan.contains_key(name)) {
            return true;
        }
    }
    false
}

/// The key loses its value, which may arrive at another key next.
pub(super) fn leaving(db: Db, name: &[u8]) {
    if is_planned(db, name) {
        PENDING.left_before_resend.set(true);
    }
}

/// A value came to this key, perhaps from one that is still to be resent.
pub(super) fn follow(db: Db, name: &[u8], how: Arrival) {
    let may_differ = match how {
        Arrival::Moved => PENDING.left_before_resend.get(),
        // No event names the original. Resending costs about what the copy did.
        Arrival::Copied => !PENDING.plan.borrow().is_empty(),
        Arrival::Decoded => false,
    };
    // RENAMENX, for one, depends on whether a copy has the key that it would replace.
    if may_differ || is_planned(db, name) {
        plan_key(db, name);
    }
}

/// A replica keeps only the last two ticks that had such writes, however long ago they were.
pub fn tick(ctx: Ctx) {
    PENDING.left_before_resend.set(false);
    if PENDING.plan.borrow().is_empty() {
        return;
    }
    if ctx.is_replica() {
        PENDING.older_plan.replace(PENDING.plan.take());
    } else {
        wake();
    }
}

pub fn wake() {
    if !Ctx::detached().is_replica() {
        TIMER.fire_at_once();
    }
}

fn send_all(ctx: Ctx) {
    if ctx.is_paused() {
        TIMER.fire_after_pause();
    } else if !ctx.is_replica() {
        PENDING.left_before_resend.set(false);
        for mut plans in [PENDING.plan.take(), PENDING.older_plan.take()] {
            while let Some((db, plan)) = plans.pop() {
                for (name, scope) in plan {
                    ctx.in_db(db, || send_with_rule(ctx, &name, scope));
                }
            }
        }
    }
}

/// The write may have made the hash.
fn send_with_rule(ctx: Ctx, name: &[u8], scope: Scope) {
    if catalog::is_listed(ctx.db(), name) {
        rules::send_rule_of(ctx, name);
    }
    send(ctx, &OwnedStr::new(name), scope);
}

pub(super) fn send_key(ctx: Ctx, name: &Str) {
    send(ctx, name, Scope::WholeKey);
}

fn send(ctx: Ctx, name: &Str, scope: Scope) {
    let key = ValueKey::new(Key::open(ctx, name, Open::WriteUntouched));
    match (key.hash(), scope) {
        (Some(hash), Scope::Fields(fields)) => send_fields(ctx, name, hash, fields),
        (Some(hash), Scope::WholeKey) => {
            let mut words = Vec::new();
            hash.for_each(|entry| words.extend(propagation::triple(entry)));
            replace_key(ctx, name, propagation::SET, &words, 3);
            if hash.awaits_rule() {
                propagation::send(ctx, propagation::RULE, name, &[&OwnedStr::new(b"")]);
            }
            propagation::send_expiry(ctx, name, key.expiry());
        }
        (None, _) => send_native_key(ctx, name, key),
    }
}

fn send_fields(ctx: Ctx, name: &Str, hash: &Hash, fields: BTreeSet<Vec<u8>>) {
    let mut present = Vec::new();
    let mut missing = Vec::new();
    for field in fields {
        match hash.get(&field) {
            Some(entry) => present.extend(propagation::triple(entry)),
            None => missing.push(OwnedStr::new(&field)),
        }
    }
    propagation::send_batches(ctx, propagation::SET, name, &present, 3);
    propagation::send_batches(ctx, propagation::DEL, name, &missing, 1);
}

/// The module's writes leave only a hash, the list of a SORT, or nothing. Any other type was written
/// by another command since, which has propagated itself.
fn send_native_key(ctx: Ctx, name: &Str, key: ValueKey) {
    let mut words = Vec::new();
    match key.kind() {
        KeyKind::Hash if Builtin::FieldTtls.exists() => {
            drop(key);
            send_payload(ctx, name);
        }
        KeyKind::Hash => {
            let mut scan = Scan::new();
            while scan.step(&key, |field, value| words.extend([field, value].map(OwnedStr::new))) {}
            replace_key(ctx, name, c"HSET", &words, 2);
            propagation::send_expiry(ctx, name, key.expiry());
        }
        KeyKind::List => {
            for element in key.elements(ctx, name).unwrap_or_default() {
                words.push(OwnedStr::new(&element));
            }
            replace_key(ctx, name, c"RPUSH", &words, 1);
            propagation::send_expiry(ctx, name, key.expiry());
        }
        KeyKind::Missing => propagation::send(ctx, c"UNLINK", name, &[]),
        _ => {}
    }
}

/// `command` builds the key anew from items of `width` words each.
fn replace_key(ctx: Ctx, name: &Str, command: &CStr, words: &[OwnedStr], width: usize) {
    propagation::send(ctx, c"UNLINK", name, &[]);
    propagation::send_batches(ctx, command, name, words, width);
}

/// A native hash may have field TTLs of the host's, which only the host's own payload carries.
fn send_payload(ctx: Ctx, name: &Str) {
    let Some(dump) = ctx.call(c"DUMP", &[name]) else { return };
    if dump.root().bytes().is_empty() {
        return;
    }
    let expiry = Key::open(ctx, name, Open::WriteUntouched).expiry().unwrap_or(0);
    let words = [
        OwnedStr::from_integer(expiry),
        OwnedStr::new(dump.root().bytes()),
        OwnedStr::new(b"REPLACE"),
        OwnedStr::new(b"ABSTTL"),
    ];
    propagation::send(ctx, c"RESTORE", name, OwnedStr::borrow_all(&words));
}
