//! Taking due fields out of a hash for its stream.

use super::Writer;
use crate::host::{Key, Open, OwnedStr, Str, ValueKey, other_modules};
use crate::keyspace::streams::repeat::{Delivered, Delivery, Found};
use crate::keyspace::streams::{delivery::Expired, run::Run};
use crate::keyspace::{catalog, debt, effects::Effects, streams::rules};
use crate::settings;
use hashttl_core::error::Obstacle;
use hashttl_core::hash::{Hash, Millis, Ttl};

impl<'a> Writer<'a> {
    /// Delivers those of `fields` that are due.
    pub(super) fn deliver_named(
        &mut self,
        run: &mut Run,
        fields: impl Iterator<Item = &'a Str>,
    ) -> Result<(), Obstacle> {
        let fields: Vec<_> = fields.filter(|field| self.is_due(field)).collect();
        if fields.is_empty() {
            return Ok(());
        }
        self.deliver(run, |hash, taken| {
            for field in fields {
                if let Some(entry) = hash.get(field.bytes()) {
                    taken.push(Expired::new(entry));
                    hash.remove(field.bytes());
                }
            }
        })
    }

    /// Delivers the earliest of the fields that are due by `time`, as many as one batch takes.
    pub(super) fn deliver_batch(&mut self, run: &mut Run, time: Millis) -> Result<(), Obstacle> {
        self.deliver(run, |hash, taken| {
            hash.remove_earliest(time, |entry| taken.push(Expired::new(entry)))
        })
    }

    /// Moves what `take` takes out of the hash into the stream.
    fn deliver(
        &mut self,
        run: &mut Run,
        take: impl FnOnce(&mut Hash, &mut Vec<Expired>),
    ) -> Result<(), Obstacle> {
        let name = self.effects.name;
        self.away_from_key(|| run.check(name.bytes()))?;

        let mut fields = Vec::new();
        self.reader.key.edit(|hash| take(hash, &mut fields));
        fields.sort_by_key(|expired| expired.deadline);
        let ends_the_run = run.is_for_one_hash || self.must_end_the_run();
        let count = self.away_from_key(|| {
            let mut count = 0;
            for batch in fields.chunks(Hash::BATCH) {
                let added = run.add(name, batch);
                count += added;
                if added < batch.len() {
                    break;
                }
            }
            if ends_the_run {
                run.close();
            }
            count
        });

        // The fields that the stream did not take go back into the hash.
        let refused = fields.split_off(count);
        for Expired { field, value, deadline } in &refused {
            let ttl = Ttl::Set(*deadline);
            self.reader.key.edit(|hash| hash.set(field.bytes(), value.bytes(), ttl));
        }
        if count > 0 {
            self.effects.stream = Some(run.take_news());
        }
        for expired in fields {
            debt::pay_bytes(expired.value.bytes().len());
            self.effects.expired(expired.field);
        }
        if refused.is_empty() { Ok(()) } else { Err(Obstacle::Full) }
    }

    /// Whether something could be propagated that must not overtake this delivery: another module's
    /// write, the message of a subkey event, or the DEL for the key's own TTL.
    fn must_end_the_run(&self) -> bool {
        !other_modules::are_absent() || settings::has_subkey_events() || self.key.expiry().is_some()
    }

    /// Does `work` on the stream. Another module may hear of that and change any key, so beside one the
    /// hash's key is closed meanwhile.
    fn away_from_key<R>(&mut self, work: impl FnOnce() -> R) -> R {
        if other_modules::are_absent() {
            return work();
        }
        self.reader.key.close();
        let result = work();
        let key = Key::open(self.effects.ctx, self.effects.name, Open::WriteUntouched);
        self.reader.key = ValueKey::new(key);
        result
    }

    /// On a replica or in a replay: the hash awaited a rule when it was written out.
    pub fn await_rule(&mut self) {
        let Effects { ctx, name, .. } = self.effects;
        let first_visit = self.reader.key.edit(|hash| {
            rules::await_if_missing(hash, name.bytes(), None);
            hash.first_visit()
        });
        if let Some(time) = first_visit {
            catalog::note(ctx.db(), name.bytes(), time);
        }
    }

    pub fn stop_awaiting_rule(&mut self) {
        self.reader.key.edit(Hash::stop_awaiting_rule);
    }

    /// On a replica or in a replay: does what the primary's delivery did.
    pub fn repeat_delivery(&mut self, mut delivery: Delivery<'a>) {
        let mut found = Vec::with_capacity(delivery.fields.len());
        for Delivered { field, deadline, .. } in &delivery.fields {
            match self.ttl_hash().and_then(|hash| hash.get(field.bytes())) {
                Some(entry) if entry.deadline == *deadline => {
                    found.push(Found::InHash(OwnedStr::new(entry.value)));
                    self.remove(field);
                }
                _ => found.push(Found::Nowhere),
            }
        }
        let Effects { ctx, name, .. } = self.effects;
        self.away_from_key(|| delivery.repeat(ctx, name, found));
        self.effects.stream = Some(delivery.stream);
    }
}
