//! HASHTTL.RELEASE: turns TTL hashes into native ones, one whole key in each step.

use crate::hash::{Deadline, Hash, Millis};
use crate::host::{self, Ctx, Key, Open, OwnedStr, Str, ValueKey, authority};
use crate::keyspace::catalog::{self, Cursor};
use crate::keyspace::{DROPPING_TTLS, Expiry, Writer, counted};
use crate::propagation;
use crate::{conversion, settings, stats::STATS};
use std::cell::Cell;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    KeepTtls,
    DropTtls,
}

pub struct Release {
    mode: Cell<Option<Mode>>,
    /// The work cannot go on now, and waits for the next tick.
    is_stalled: Cell<bool>,
    cursor: Cursor,
    /// Whether this round of the catalog has met only keys that stay.
    is_round_idle: Cell<bool>,
}

impl Release {
    pub const fn new() -> Self {
        Self {
            mode: Cell::new(None),
            is_stalled: Cell::new(false),
            cursor: Cursor::new(),
            is_round_idle: Cell::new(false),
        }
    }

    pub fn start(&self, mode: Mode) {
        self.mode.set(Some(mode));
        self.is_round_idle.set(false);
        DROPPING_TTLS.set(mode == Mode::DropTtls);
        conversion::give_up();
    }

    pub fn stop(&self) {
        self.mode.set(None);
        DROPPING_TTLS.set(false);
    }

    pub fn resume(&self) {
        self.is_stalled.set(false);
    }

    pub fn is_running(&self) -> bool {
        self.mode.get().is_some()
    }

    pub fn has_work(&self) -> bool {
        self.is_running() && !self.is_stalled.get()
    }

    /// False if there was nothing to do.
    pub fn step(&self, ctx: Ctx, now: Millis) -> bool {
        let Some(mode) = self.mode.get().filter(|_| self.has_work()) else { return false };
        for (db, name) in self.cursor.next(1) {
            let outcome = ctx.in_db(db, || release(ctx, &name, mode, now));
            if outcome != Some(Outcome::Stays) {
                self.is_round_idle.set(false);
            }
            if outcome == Some(Outcome::NotNow) {
                self.is_stalled.set(true);
            }
        }
        if catalog::is_empty() || self.cursor.is_at_start() && self.is_round_idle.replace(true) {
            // The calls that were waiting must be refused before the release ends.
            if conversion::count() > 0 {
                self.is_stalled.set(true);
            } else {
                host::notice(match catalog::is_empty() {
                    true => "release finished: no TTL hash is left",
                    false => "release finished: the TTL hashes under expiry-streams are left",
                });
                self.stop();
            }
        }
        true
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Outcome {
    Released,
    /// Its expired fields go to a stream, which those of a native hash would not.
    Stays,
    NotNow,
}

fn release(ctx: Ctx, name: &Str, mode: Mode, now: Millis) -> Outcome {
    if settings::has_stream(name.bytes()) {
        return Outcome::Stays;
    }
    if !authority::may_delete_from(ctx, name) {
        return Outcome::NotNow;
    }
    let open = || ValueKey::new(Key::open(ctx, name, Open::WriteUntouched));
    let mut key = open();
    if key.hash().is_some_and(Hash::awaits_rule) {
        return Outcome::Stays;
    }
    while key.hash().is_some_and(|hash| hash.earliest().is_due(now)) {
        key.close();
        if Writer::expire_batch(ctx, name, now, Deadline::NEVER) == Expiry::Held {
            return Outcome::NotNow;
        }
        key = open();
    }
    let Some(hash) = key.hash().cloned() else {
        catalog::forget(ctx.db(), name.bytes());
        return Outcome::Released;
    };
    let (attributes, fields) = (key.attributes(), Fields::of(&hash));
    key.unlink();
    if let Some(native) = key.native() {
        fields.pairs.chunks_exact(2).for_each(|pair| _ = native.hash_set(&pair[0], &pair[1]));
    }
    key.close();

    let deadlines = if mode == Mode::KeepTtls { fields.deadline_commands() } else { Vec::new() };
    let accepted = deadlines.iter().all(|args| {
        let args = [&[name], OwnedStr::borrow_all(args)].concat();
        ctx.call(c"HPEXPIREAT", &args).is_some_and(|reply| !reply.root().is_error())
    });
    key = open();
    if !accepted {
        // The cluster is down, or the key's slot is still being imported.
        catalog::note(ctx.db(), name.bytes(), hash.earliest());
        key.install(counted(hash));
        key.restore(attributes);
        return Outcome::NotNow;
    }
    key.restore(attributes);
    key.close();

    if propagation::can_delete_keys() {
        propagation::send(ctx, c"UNLINK", name, &[]);
    } else {
        let names: Vec<_> =
            fields.pairs.iter().step_by(2).map(|field| OwnedStr::new(field.bytes())).collect();
        propagation::send_batches(ctx, propagation::DEL, name, &names, 1);
    }
    propagation::send_batches(ctx, c"HSET", name, &fields.pairs, 2);
    deadlines
        .iter()
        .for_each(|args| propagation::send(ctx, c"HPEXPIREAT", name, OwnedStr::borrow_all(args)));
    propagation::send_expiry(ctx, name, attributes.expiry);
    ctx.signal_modified(name);
    host::other_modules::tell_of_new_type(ctx, name);
    catalog::forget(ctx.db(), name.bytes());
    STATS.released.add(1);
    Outcome::Released
}

/// A hash as the server's strings.
struct Fields<'a> {
    pairs: Vec<OwnedStr>,
    timed: Vec<(Deadline, &'a [u8])>,
}

impl<'a> Fields<'a> {
    fn of(hash: &'a Hash) -> Self {
        let (mut pairs, mut timed) = (Vec::new(), Vec::new());
        hash.for_each(|entry| {
            pairs.extend([OwnedStr::new(entry.field), OwnedStr::new(entry.value)]);
            timed.extend(entry.deadline.is_set().then_some((entry.deadline, entry.field)));
        });
        timed.sort_by_key(|(deadline, _)| *deadline);
        Self { pairs, timed }
    }

    /// The arguments after the key, for each HPEXPIREAT that it takes.
    fn deadline_commands(&self) -> Vec<Vec<OwnedStr>> {
        let groups = self
            .timed
            .chunk_by(|left, right| left.0 == right.0)
            .flat_map(|group| group.chunks(propagation::BATCH));
        let command = |group: &[(Deadline, &[u8])]| {
            let head = [
                propagation::deadline_word(group[0].0),
                OwnedStr::new(b"FIELDS"),
                OwnedStr::from_integer(group.len()),
            ];
            head.into_iter().chain(group.iter().map(|(_, field)| OwnedStr::new(field))).collect()
        };
        groups.map(command).collect()
    }
}
