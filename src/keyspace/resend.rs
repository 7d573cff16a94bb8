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

use crate::hash::Hash;
use crate::host::events::Arrival;
use crate::host::timer::Timer;
use crate::host::{
    Builtin, Ctx, Db, Key, KeyKind, Open, OwnedStr, Scan, ServerLocal, Str, ValueKey, clock,
};
use crate::propagation;
use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};

type Place = (Db, Vec<u8>);
/// The fields to resend; `None` stands for the whole key.
type Scope = Option<BTreeSet<Vec<u8>>>;

type Plan = BTreeMap<Place, Scope>;

struct Pending {
    /// What is to be resent. Only a replica has anything in the second, which is the older.
    plans: RefCell<[Plan; 2]>,
    /// Whether a value that is still to be resent has left its key. It stays set, since another module
    /// may move or delete more keys before that value arrives.
    left_before_resend: Cell<bool>,
}

static PENDING: ServerLocal<Pending> = ServerLocal::new(Pending {
    plans: RefCell::new([Plan::new(), Plan::new()]),
    left_before_resend: Cell::new(false),
});
static TIMER: Timer = Timer::new(send_all);

pub(super) fn plan_fields(db: Db, name: &[u8], fields: &[&Str]) {
    if let Some(scope) =
        PENDING.plans.borrow_mut()[0].entry((db, name.into())).or_insert(Some(BTreeSet::new()))
    {
        scope.extend(fields.iter().map(|field| field.bytes().into()));
    }
    wake();
}

pub fn plan_key(db: Db, name: &[u8]) {
    PENDING.plans.borrow_mut()[0].insert((db, name.into()), None);
    wake();
}

fn is_planned(db: Db, name: &[u8]) -> bool {
    PENDING
        .plans
        .borrow()
        .iter()
        .any(|plan| !plan.is_empty() && plan.contains_key(&(db, name.into())))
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
        Arrival::Copied => !PENDING.plans.borrow()[0].is_empty(),
        Arrival::Decoded => false,
    };
    // RENAMENX, for one, depends on whether a copy has the key that it would replace.
    if may_differ || is_planned(db, name) {
        plan_key(db, name);
    }
}

pub fn swap(first: Db, second: Db) {
    let other = |db| {
        [(first, second), (second, first)]
            .iter()
            .find(|swap| swap.0 == db)
            .map_or(db, |swap| swap.1)
    };
    for plan in PENDING.plans.borrow_mut().iter_mut() {
        *plan = std::mem::take(plan)
            .into_iter()
            .map(|((db, name), scope)| ((other(db), name), scope))
            .collect();
    }
}

/// A replica keeps only the last two ticks that had such writes, however long ago they were.
pub fn tick(ctx: Ctx) {
    PENDING.left_before_resend.set(false);
    let [newer, older] = &mut *PENDING.plans.borrow_mut();
    if ctx.is_replica() && !newer.is_empty() {
        *older = std::mem::take(newer);
    } else if !newer.is_empty() {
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
        TIMER.fire_by(clock::wall_time() + 1);
    } else if !ctx.is_replica() {
        PENDING.left_before_resend.set(false);
        for ((db, name), scope) in PENDING.plans.take().into_iter().flatten() {
            ctx.in_db(db, || send(ctx, &OwnedStr::new(&name), scope));
        }
    }
}

pub(super) fn send(ctx: Ctx, name: &Str, scope: Scope) {
    let key = ValueKey::new(Key::open(ctx, name, Open::WriteUntouched));
    if key.kind() == KeyKind::Hash && Builtin::FieldTtls.exists() {
        drop(key);
        return send_native_hash(ctx, name);
    }
    let mut words = Vec::new();
    if let Some((hash, fields)) = key.hash().zip(scope) {
        let mut missing = Vec::new();
        for field in fields {
            match hash.get(&field) {
                Some(entry) => words.extend(propagation::triple(entry)),
                None => missing.push(OwnedStr::new(&field)),
            }
        }
        propagation::send_batches(ctx, propagation::SET, name, &words, 3);
        return propagation::send_batches(ctx, propagation::DEL, name, &missing, 1);
    }
    let (command, width) = match (key.hash(), key.kind()) {
        (Some(hash), _) => {
            hash.for_each(|entry| words.extend(propagation::triple(entry)));
            (propagation::SET, 3)
        }
        (None, KeyKind::Hash) => {
            let mut scan = Scan::new();
            while scan.step(&key, |field, value| words.extend([field, value].map(OwnedStr::new))) {}
            (c"HSET", 2)
        }
        (None, KeyKind::List) => {
            words.extend(
                key.elements(ctx, name)
                    .into_iter()
                    .flatten()
                    .map(|element| OwnedStr::new(&element)),
            );
            (c"RPUSH", 1)
        }
        (None, KeyKind::Missing) => return propagation::send(ctx, c"UNLINK", name, &[]),
        (None, _) => return,
    };
    propagation::send(ctx, c"UNLINK", name, &[]);
    propagation::send_batches(ctx, command, name, &words, width);
    if key.hash().is_some_and(Hash::awaits_rule) {
        propagation::send(ctx, propagation::RULE, name, &[&OwnedStr::new(b"")]);
    }
    propagation::send_expiry(ctx, name, key.expiry());
}

/// Its fields may have TTLs of the host's, which only the host's own payload carries.
fn send_native_hash(ctx: Ctx, name: &Str) {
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
