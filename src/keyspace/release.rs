//! Turning one TTL hash into a native one, in one step.
//!
//! It cannot take several. A module can build a native hash only under a name in the keyspace, where clients
//! or a snapshot would find it half built.

use super::{Expiry, Writer, catalog, counted};
use crate::host::{self, Builtin, Ctx, Key, Open, OwnedStr, Str, ValueKey, authority};
use crate::state::server_local;
use crate::state::stats::STATS;
use crate::{propagation, settings};
use hashttl_core::hash::{Deadline, Hash, Millis};
use std::cell::Cell;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    KeepTtls,
    DropTtls,
}

server_local! {
    static RUNNING: Cell<Option<Mode>> = Cell::new(None);
}

/// The HASHTTL.RELEASE that is running. New TTLs would keep one that drops them from ending.
pub fn running() -> Option<Mode> {
    RUNNING.get()
}

pub fn set_running(mode: Option<Mode>) {
    RUNNING.set(mode);
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    Released,
    /// Its expired fields go to a stream, which those of a native hash would not.
    Stays,
    NotNow,
    /// It has TTLs to keep, and the host has no place for them.
    HasTtls,
}

pub fn release(ctx: Ctx, name: &Str, mode: Mode, now: Millis) -> Outcome {
    if settings::has_stream(name.bytes()) {
        return Outcome::Stays;
    }
    release_despite_rule(ctx, name, mode, now)
}

/// As [`release`], but a hash under a stream rule stays only while it has a timer.
pub fn release_unless_it_has_timers(ctx: Ctx, name: &Str, mode: Mode, now: Millis) -> Outcome {
    if settings::has_stream(name.bytes()) && has_ttls(ctx, name) {
        return Outcome::Stays;
    }
    release_despite_rule(ctx, name, mode, now)
}

fn has_ttls(ctx: Ctx, name: &Str) -> bool {
    open(ctx, name).hash().is_some_and(|hash| hash.timed_len() > 0)
}

fn release_despite_rule(ctx: Ctx, name: &Str, mode: Mode, now: Millis) -> Outcome {
    if !authority::may_delete_from(ctx, name) {
        return Outcome::NotNow;
    }
    if open(ctx, name).hash().is_some_and(Hash::awaits_rule) {
        return Outcome::Stays;
    }
    while open(ctx, name).hash().is_some_and(|hash| hash.earliest().is_due(now)) {
        if Writer::expire_batch(ctx, name, now, Deadline::NEVER) == Expiry::Held {
            return Outcome::NotNow;
        }
    }

    if mode == Mode::KeepTtls && !Builtin::FieldTtls.exists() && has_ttls(ctx, name) {
        return Outcome::HasTtls;
    }

    let mut key = open(ctx, name);
    let Some(hash) = key.hash().cloned() else {
        catalog::forget(ctx.db(), name.bytes());
        return Outcome::Released;
    };
    let attributes = key.attributes();
    let pairs = pairs_of(&hash);
    key.unlink();
    if let Some(native) = key.native() {
        for pair in pairs.chunks_exact(2) {
            native.hash_set(&pair[0], &pair[1]);
        }
    }
    drop(key);

    let deadlines = if mode == Mode::KeepTtls { deadline_commands(&hash) } else { Vec::new() };
    let has_deadlines = set_native_deadlines(ctx, name, &deadlines);
    let mut key = open(ctx, name);
    if !has_deadlines {
        // The host has refused the command, so the key gets its TTL hash back.
        catalog::note(ctx.db(), name.bytes(), hash.earliest());
        key.install(counted(hash));
        key.restore(attributes);
        return Outcome::NotNow;
    }
    key.restore(attributes);
    drop(key);

    propagate(ctx, name, &pairs, &deadlines);
    propagation::send_expiry(ctx, name, attributes.expiry);
    ctx.signal_modified(name);
    host::other_modules::tell_of_new_type(ctx, name);
    catalog::forget(ctx.db(), name.bytes());
    STATS.released.add(1);
    Outcome::Released
}

fn open<'a>(ctx: Ctx<'a>, name: &'a Str) -> ValueKey<'a> {
    ValueKey::new(Key::open(ctx, name, Open::WriteUntouched))
}

/// Each field, followed by its value.
fn pairs_of(hash: &Hash) -> Vec<OwnedStr> {
    let mut pairs = Vec::new();
    hash.for_each(|entry| pairs.extend([OwnedStr::new(entry.field), OwnedStr::new(entry.value)]));
    pairs
}

/// The arguments after the key, for each HPEXPIREAT that it takes to give the fields their deadlines.
fn deadline_commands(hash: &Hash) -> Vec<Vec<OwnedStr>> {
    let mut timed = Vec::new();
    hash.for_each(|entry| {
        if entry.deadline.is_set() {
            timed.push(entry);
        }
    });
    timed.sort_by_key(|entry| entry.deadline);

    let mut commands = Vec::new();
    for same_deadline in timed.chunk_by(|left, right| left.deadline == right.deadline) {
        for batch in same_deadline.chunks(propagation::BATCH) {
            let mut args = vec![
                propagation::deadline_word(batch[0].deadline),
                OwnedStr::new(b"FIELDS"),
                OwnedStr::from_integer(batch.len()),
            ];
            args.extend(batch.iter().map(|entry| OwnedStr::new(entry.field)));
            commands.push(args);
        }
    }
    commands
}

/// False if the host refuses one of the commands.
fn set_native_deadlines(ctx: Ctx, name: &Str, commands: &[Vec<OwnedStr>]) -> bool {
    for args in commands {
        let args = [&[name], OwnedStr::borrow_all(args)].concat();
        let reply = ctx.call(c"HPEXPIREAT", &args);
        if reply.is_none_or(|reply| reply.root().is_error()) {
            return false;
        }
    }
    true
}

/// The copies delete their TTL hash, and build the native one by the host's own commands.
fn propagate(ctx: Ctx, name: &Str, pairs: &[OwnedStr], deadlines: &[Vec<OwnedStr>]) {
    if propagation::can_delete_keys() {
        propagation::send(ctx, c"UNLINK", name, &[]);
    } else {
        let fields: Vec<_> = pairs.iter().step_by(2).cloned().collect();
        propagation::send_batches(ctx, propagation::DEL, name, &fields, 1);
    }
    propagation::send_batches(ctx, c"HSET", name, pairs, 2);
    for args in deadlines {
        propagation::send(ctx, c"HPEXPIREAT", name, OwnedStr::borrow_all(args));
    }
}
