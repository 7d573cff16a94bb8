//! The timer's step on one key.

use super::{MOST_FREED_DIRECTLY, Writer};
use crate::host::{Ctx, Key, Open, OwnedStr, Str, ValueKey, authority, datatype};
use crate::keyspace::effects::{Account, Effects};
use crate::keyspace::streams::{delivery::ExpiryStream, held, rules, run::Run};
use crate::keyspace::{Unlinks, catalog, tracking};
use hashttl_core::error::Obstacle;
use hashttl_core::hash::{Deadline, Hash, Millis};

/// Where the timer's step has left a key.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Expiry {
    /// The catalog has its next deadline, if it still has a TTL hash.
    Scheduled,
    /// It waits for its stream, its rule or its slot.
    Held,
}

impl<'a> Writer<'a> {
    /// Takes out one batch of due fields, and lists the key for its next. No field goes to a stream
    /// whose deadline is after `next`, when another key has its turn. The caller must have checked
    /// `authority::may_delete`.
    pub fn expire_batch(ctx: Ctx<'a>, name: &'a Str, now: Millis, next: Deadline) -> Expiry {
        let stream = ExpiryStream::of(name);
        let mut run = stream.as_ref().map(|stream| Run::for_one_hash(ctx, stream));
        Self::expire_batch_into(run.as_mut(), ctx, name, now, next)
    }

    /// As [`Self::expire_batch`]. `run` is for the key's stream, if it has one.
    pub fn expire_batch_into(
        run: Option<&mut Run>,
        ctx: Ctx<'a>,
        name: &'a Str,
        now: Millis,
        next: Deadline,
    ) -> Expiry {
        Self::take_step(run, None, ctx, name, now, next)
    }

    /// As [`Self::expire_batch`], for a key without a stream. If it goes whole, `unlinks` tells the copies.
    pub fn expire_batch_among(unlinks: &mut Unlinks, ctx: Ctx<'a>, name: &'a Str, now: Millis) {
        Self::take_step(None, Some(unlinks), ctx, name, now, Deadline::NEVER);
    }

    fn take_step(
        run: Option<&mut Run>,
        unlinks: Option<&mut Unlinks>,
        ctx: Ctx<'a>,
        name: &'a Str,
        now: Millis,
        next: Deadline,
    ) -> Expiry {
        let db = ctx.db();
        let stream_name = match &run {
            Some(run) => run.stream.name.bytes(),
            None => held::NO_STREAM,
        };
        let held_before = held::leave(db, stream_name, name.bytes());

        if !authority::may_delete_from(ctx, name) {
            return hold_until_served(ctx, name, stream_name, now);
        }
        let writer = Self::for_timer(ctx, name, now);
        let Some(mut writer) = writer.filter(|writer| writer.ttl_hash().is_some()) else {
            catalog::forget(db, name.bytes());
            return Expiry::Scheduled;
        };
        let outcome = match run {
            Some(run) => writer.deliver_in_turn(run, next, held_before),
            None if writer.ttl_hash().is_some_and(Hash::awaits_rule) => Err(Obstacle::NoRule),
            None => {
                writer.delete_batch(unlinks);
                Ok(())
            }
        };

        // Another module may have deleted the key when it heard of the stream.
        let Some(hash) = writer.ttl_hash() else { return Expiry::Scheduled };
        if let Err(obstacle) = outcome {
            let due = hash.estimate_due(now);
            // A hash that awaits a rule is held before its deadlines, so that DOCTOR tells in time.
            if due > 0 || obstacle == Obstacle::NoRule {
                held::hold(db, stream_name, name.bytes(), obstacle, hash.first_visit(), due);
                return Expiry::Held;
            }
        }
        // An empty hash is about to go, with its entry.
        if !hash.is_empty() {
            catalog::reschedule(db, name.bytes(), hash.earliest());
        }
        Expiry::Scheduled
    }

    /// Delivers a batch, unless a field of another hash has to reach the stream first. `held_before` is
    /// the earliest deadline of the other hashes that are held back from this stream, and the reason.
    fn deliver_in_turn(
        &mut self,
        run: &mut Run,
        next: Deadline,
        held_before: Option<(Deadline, Obstacle)>,
    ) -> Result<(), Obstacle> {
        let ctx = self.effects.ctx;
        let now = self.now;
        let stream = run.stream;
        if self.ttl_hash().is_some_and(Hash::awaits_rule) {
            self.stop_awaiting_rule();
            rules::send_awaited_rule(ctx, self.effects.name);
        }
        let earliest = self.reader.key.edit(Hash::exact_earliest).unwrap_or(Deadline::NEVER);
        if !earliest.is_due(now) {
            return Ok(());
        }

        let mut limit = next;
        if let Some((first_held, obstacle)) = held_before {
            if earliest > first_held {
                // The node that had the slot may have delivered what the others are queued for.
                if obstacle == Obstacle::Elsewhere && authority::may_create(ctx, &stream.name) {
                    held::resume(ctx.db(), stream.name.bytes());
                    return Ok(());
                }
                return Err(obstacle);
            }
            limit = limit.min(first_held);
        }
        if earliest > limit {
            // The key was listed too early. It is listed anew, and comes again in its turn.
            return Ok(());
        }

        self.deliver_batch(run, limit.time().unwrap_or(now).min(now))?;
        if held_before.is_some() {
            held::resume(ctx.db(), stream.name.bytes());
        }
        Ok(())
    }

    fn delete_batch(&mut self, unlinks: Option<&mut Unlinks>) {
        let whole = self.ttl_hash().filter(|hash| can_go_whole(hash, self.now));
        if let Some(fields) = whole.map(Hash::len) {
            if let Some(unlinks) = unlinks {
                unlinks.add(self.effects.name, fields);
                self.effects.account = Account::Elsewhere;
            }
            self.delete_key();
            return;
        }
        if let Some(unlinks) = unlinks {
            unlinks.send();
        }
        let Self { reader, effects, .. } = self;
        reader.key.edit(|hash| {
            hash.remove_due(reader.now, |entry| effects.expired(OwnedStr::new(entry.field)))
        });
    }
}

/// The key's slot is being imported, or the cluster is down.
fn hold_until_served(ctx: Ctx, name: &Str, stream_name: &[u8], now: Millis) -> Expiry {
    const LOOK_AGAIN_AFTER: Millis = 100;
    let db = ctx.db();
    let key = ValueKey::new(Key::open(ctx, name, Open::PeekWithoutExpiring));
    let Some(hash) = key.hash() else {
        // The key may only be hidden, and its owner may have extended its own TTL meanwhile.
        drop(key);
        let later = Deadline::at(now + LOOK_AGAIN_AFTER).unwrap_or(Deadline::LAST);
        catalog::reschedule(db, name.bytes(), later);
        tracking::correct(ctx, name);
        return Expiry::Scheduled;
    };
    // The earliest deadline of a small hash may be too early, and only a write could correct it.
    let first = hash.first_visit();
    if !first.is_due(now) {
        catalog::reschedule(db, name.bytes(), first);
        return Expiry::Scheduled;
    }
    held::hold(db, stream_name, name.bytes(), Obstacle::Elsewhere, first, hash.estimate_due(now));
    Expiry::Held
}

/// Whether every field is due, and deleting the key takes no longer than a batch would.
fn can_go_whole(hash: &Hash, now: Millis) -> bool {
    let is_quick = if Effects::names_dropped_fields() {
        hash.fits_one_batch()
    } else {
        datatype::frees_lazily() || hash.free_effort() <= MOST_FREED_DIRECTLY
    };
    is_quick && hash.is_clearly_all_due(now)
}
