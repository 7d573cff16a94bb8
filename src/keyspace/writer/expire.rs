//! Taking due fields out of a hash: for good, or into the key's stream.

use super::{FREED_IN_PLACE, Writer, may_delete};
use crate::error::{Error, Obstacle, Result};
use crate::hash::{Hash, Millis, Ttl};
use crate::host::streams::Id;
use crate::host::{Ctx, Key, Open, OwnedStr, Str, ValueKey, datatype, neighbours};
use crate::keyspace::streams::delivery::{Expired, ExpiryStream, Repeated};
use crate::keyspace::{Reader, catalog, effects::Effects, streams::held};

type Delivery = std::result::Result<(), Obstacle>;

impl<'a> Writer<'a> {
    /// The timer's step: takes out one batch of due fields, and lists the key for its next. It takes
    /// `authority::may_delete`. True if there is more that it could take out.
    pub fn expire_batch(ctx: Ctx<'a>, name: &'a Str, now: Millis) -> bool {
        let writer = Self::for_timer(ctx, name, now);
        let Some(mut writer) = writer.filter(|writer| writer.ttl_hash().is_some()) else {
            catalog::forget(ctx.db(), name.bytes());
            return false;
        };
        match ExpiryStream::of(name) {
            None => writer.delete_batch(),
            Some(_) if writer.ttl_hash().is_some_and(|hash| !hash.earliest().is_due(now)) => {}
            Some(stream) => {
                let take = |hash: &mut Hash, taken: &mut Vec<_>| {
                    hash.remove_due(now, |entry| taken.push(Expired::new(entry)))
                };
                if let Err(obstacle) = writer.deliver(stream, take) {
                    writer.hold(obstacle);
                    return false;
                }
            }
        }
        let earliest = writer.ttl_hash().map(Hash::earliest);
        earliest.inspect(|earliest| catalog::reschedule(ctx.db(), name.bytes(), *earliest));
        earliest.is_some_and(|earliest| earliest.is_due(now))
    }

    fn delete_batch(&mut self) {
        let may_drop = |hash: &Hash| match () {
            () if Effects::names_dropped_fields() => hash.len() <= Hash::BATCH,
            () => datatype::frees_lazily() || hash.allocations() <= FREED_IN_PLACE,
        };
        let Self { reader: Reader { key, now, .. }, effects, .. } = self;
        let drops = key.edit(|hash| {
            let drops = may_drop(hash) && hash.is_clearly_spent(*now) == Some(true);
            if !drops {
                hash.remove_due(*now, |entry| effects.expired(OwnedStr::new(entry.field)));
            }
            drops
        });
        if drops == Some(true) {
            self.delete_key();
        }
    }

    fn hold(&mut self, obstacle: Obstacle) {
        let (Effects { ctx, name, .. }, now) = (&self.effects, self.now);
        let due = self.reader.key.edit(|hash| held::due_fields(hash, now));
        match due.zip(ExpiryStream::of(name)) {
            Some((due, stream)) => held::hold(ctx.db(), name.bytes(), &stream, obstacle, due),
            None => catalog::forget(ctx.db(), name.bytes()),
        }
    }

    #[cold]
    pub(super) fn expire_named(&mut self, fields: impl Iterator<Item = &'a Str>) -> Result<()> {
        let Self { reader: Reader { key, now, clock }, effects, keeps_due, .. } = self;
        let (ctx, name, now, clock) = (effects.ctx, effects.name, *now, *clock);
        *keeps_due = !may_delete(effects);
        if *keeps_due {
            self.obstacle = self.has_stream().then_some(Obstacle::NotNow);
            return Ok(());
        }
        if key.edit(|hash| hash.is_spent(now)) == Some(true) {
            self.finish();
            *self = Self::open(ctx, name, Some(clock))?;
        }
        if let Some(stream) = ExpiryStream::of(name).filter(|_| self.ttl_hash().is_some()) {
            self.obstacle = self.deliver_named(stream, fields).err();
            self.keeps_due = self.obstacle.is_some();
            return Ok(());
        }
        let Self { reader, effects, .. } = self;
        reader.key.edit(|hash| {
            for field in fields.map(Str::bytes) {
                if hash.deadline(field).is_some_and(|deadline| deadline.is_due(now)) {
                    hash.remove(field);
                    effects.expired(OwnedStr::new(field));
                }
            }
        });
        Ok(())
    }

    /// Fails if one of the fields is due, and still has to go to its stream.
    #[cold]
    pub(super) fn spare(
        &mut self,
        obstacle: Obstacle,
        mut fields: impl Iterator<Item = &'a Str>,
    ) -> Result<()> {
        if fields.any(|field| self.is_hidden(field)) {
            self.drops_spent = false;
            return Err(Error::Undeliverable(obstacle));
        }
        Ok(())
    }

    /// Follows a write that has left fields due for their stream. If that fails, the timer holds them.
    #[cold]
    pub(super) fn deliver_afterwards(&mut self, is_spent: bool) {
        let (Effects { ctx, name, .. }, now) = (&self.effects, self.now);
        let ended = std::mem::take(&mut self.ended);
        if is_spent {
            while Writer::expire_batch(*ctx, name, now) {}
        } else if let Some(stream) = ExpiryStream::of(name).filter(|_| may_delete(&self.effects)) {
            Writer::for_timer(*ctx, name, now)
                .map(|mut next| next.deliver_named(stream, ended.into_iter()));
        }
    }

    fn deliver_named(
        &mut self,
        stream: ExpiryStream,
        fields: impl Iterator<Item = &'a Str>,
    ) -> Delivery {
        let now = self.now;
        let is_due = |field: &&Str| {
            self.ttl_hash()
                .and_then(|hash| hash.deadline(field.bytes()))
                .is_some_and(|time| time.is_due(now))
        };
        let fields: Vec<_> = fields.filter(is_due).collect();
        if fields.is_empty() {
            return Ok(());
        }
        self.deliver(stream, |hash, taken| {
            for field in fields.into_iter().map(Str::bytes) {
                taken.extend(hash.get(field).map(Expired::new));
                hash.remove(field);
            }
        })
    }

    /// Moves what `take` takes out of the hash into the stream.
    fn deliver(
        &mut self,
        mut stream: ExpiryStream,
        take: impl FnOnce(&mut Hash, &mut Vec<Expired>),
    ) -> Delivery {
        let Effects { ctx, name, .. } = self.effects;
        let checked = stream.check(ctx, name.bytes());
        self.reopen();
        checked?;
        let mut fields = Vec::new();
        self.reader.key.edit(|hash| take(hash, &mut fields));
        fields.sort_by_key(|expired| expired.deadline);
        let mut count = 0;
        for batch in fields.chunks(Hash::BATCH) {
            let added = stream.deliver(ctx, name, batch);
            count += added;
            if added < batch.len() {
                break;
            }
        }
        self.reopen();
        let refused = fields.split_off(count);
        for Expired { field, value, deadline } in &refused {
            self.reader
                .key
                .edit(|hash| hash.set(field.bytes(), value.bytes(), Ttl::Set(*deadline)));
        }
        self.effects.stream = (count > 0).then_some(stream);
        fields.into_iter().for_each(|expired| self.effects.expired(expired.field));
        if refused.is_empty() { Ok(()) } else { Err(Obstacle::Full) }
    }

    /// Another module may have heard of the stream, and changed any key.
    fn reopen(&mut self) {
        if !neighbours::are_absent() {
            self.reader.key.close();
            let key = Key::open(self.effects.ctx, self.effects.name, Open::WriteUntouched);
            self.reader.key = ValueKey::new(key);
        }
    }

    /// On a replica or in a replay: does what the primary's delivery did.
    pub fn repeat_delivery(
        &mut self,
        mut stream: ExpiryStream,
        first: Id,
        len: Option<usize>,
        fields: &mut [Repeated<'a>],
    ) {
        for each in fields.iter_mut() {
            let entry = self.ttl_hash().and_then(|hash| hash.get(each.field.bytes()));
            each.value = entry
                .filter(|entry| entry.deadline == each.deadline)
                .map(|entry| OwnedStr::new(entry.value));
            if each.value.is_some() {
                self.remove(each.field);
            }
        }
        stream.repeat(self.effects.ctx, self.effects.name, first, len, fields);
        self.reopen();
        self.effects.stream = Some(stream);
    }
}
