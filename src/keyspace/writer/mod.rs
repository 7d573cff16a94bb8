//! Changes to one key. Every write of the module goes through here, and dropping the writer
//! announces exactly what changed.

mod adopt;
mod convert;
mod expire;

use super::effects::{Change, Effects};
use super::streams::delivery::ExpiryStream;
use super::{Reader, catalog};
use crate::error::{Error, Obstacle, Result};
use crate::hash::{Deadline, Hash, Millis, TIMELESS, Ttl};
use crate::host::{
    Caller, Ctx, KeyKind, Open, Origin, OwnedStr, ServerLocal, Str, authority, scripts,
};
use crate::{conversion, settings, stats::STATS};
use std::{cell::Cell, ffi::CStr, ops::Deref};

/// So many allocations are freed sooner in place, within the timer's budget, than by a background
/// thread that competes for the allocator and for a core.
const FREED_IN_PLACE: usize = 512;

/// Set while HASHTTL.RELEASE DROPTTL runs, which new TTLs would keep from ending.
pub static DROPPING_TTLS: ServerLocal<Cell<bool>> = ServerLocal::new(Cell::new(false));

pub struct Writer<'a> {
    reader: Reader<'a>,
    effects: Effects<'a>,
    /// The catalog lists the key no later than this; `None` if it may not list it.
    listed: Option<Deadline>,
    /// Whether the key goes at the end if it is *spent*: if all that is left of it is due. It
    /// stays after a bad call, which changes nothing, and between the timer's batches.
    drops_spent: bool,
    /// Whether due fields stay, hidden, because this call may not delete by the clock.
    keeps_due: bool,
    /// Why they cannot go to the key's stream, if it has one.
    obstacle: Option<Obstacle>,
    /// The fields that got a deadline in the past, and go to that stream at the end.
    ended: Vec<&'a Str>,
}

impl<'a> Deref for Writer<'a> {
    type Target = Reader<'a>;

    fn deref(&self) -> &Reader<'a> {
        &self.reader
    }
}

impl<'a> Writer<'a> {
    /// Opens a key for a command. That checks its type, and changes nothing yet. A command
    /// without a `clock` needs the time only to hide due fields.
    #[inline(always)]
    pub fn open(ctx: Ctx<'a>, name: &'a Str, clock: Option<Millis>) -> Result<Self> {
        let caller = ctx.caller();
        let mut reader = match clock {
            Some(clock) => Reader::open_at(ctx, name, Open::Write, clock)?,
            None => Reader::open(ctx, name, Open::Write)?,
        };
        if caller.origin.is_obeyed() {
            reader.now = TIMELESS;
        } else if caller.origin == Origin::Replica && reader.ttl_hash().is_some() {
            return Err(Error::WritableReplica);
        }
        if conversion::is_busy() {
            conversion::before_write(ctx.db(), name.bytes(), &reader.key);
        }
        Ok(Self::new(reader, Effects::new(ctx, name, caller)))
    }

    fn for_timer(ctx: Ctx<'a>, name: &'a Str, now: Millis) -> Option<Self> {
        let reader = Reader::open_at(ctx, name, Open::WriteUntouched, now).ok()?;
        Some(Self::new(reader, Effects::new(ctx, name, Caller::TIMER)))
    }

    #[inline(always)]
    fn new(reader: Reader<'a>, mut effects: Effects<'a>) -> Self {
        let listed = reader.ttl_hash().map(Hash::earliest);
        effects.on_ttl_hash = listed.is_some();
        let keeps_due = effects.caller.nested;
        Self {
            reader,
            effects,
            listed,
            drops_spent: false,
            keeps_due,
            obstacle: None,
            ended: Vec::new(),
        }
    }

    pub fn origin(&self) -> Origin {
        self.effects.caller.origin
    }

    /// Checks that the caller may give this key's fields a TTL.
    pub fn admit_ttl(&self) -> Result<()> {
        let Effects { ctx, name, caller, .. } = self.effects;
        match caller.origin {
            _ if scripts::is_verbatim(ctx) => Err(Error::VerbatimScript),
            // Another module's command may be replicated even though the primary refused this.
            Origin::Link | Origin::Replay if !caller.nested => Ok(()),
            Origin::Replica => Err(Error::WritableReplica),
            _ if !settings::covers(name) => Err(Error::OutsidePrefixes),
            _ if self.has_stream() => match ExpiryStream::of(name) {
                Some(stream) if stream.is_out_of_reach(ctx, name.bytes()) => {
                    Err(Error::Undeliverable(Obstacle::OtherSlot))
                }
                _ => Ok(()),
            },
            Origin::Primary if DROPPING_TTLS.get() => Err(Error::DroppingTtls),
            _ => Ok(()),
        }
    }

    fn has_stream(&self) -> bool {
        settings::expiry_streams()
            .prefixes()
            .any(|prefix| self.effects.name.bytes().starts_with(prefix))
    }

    /// A field that has got `deadline` may have to go to the key's stream at once.
    #[inline(always)]
    fn note_end(&mut self, field: &'a Str, deadline: Deadline) {
        if deadline.is_due(self.now) && self.has_stream() {
            self.ended.push(field);
            self.keeps_due = true;
        }
    }

    /// Whether giving a field `deadline` deletes it instead.
    pub fn ends_at_once(&self, deadline: Deadline) -> bool {
        deadline.is_due(self.now) && may_delete(&self.effects) && !self.has_stream()
    }

    /// Whether a field that gets `deadline` is gone for the caller, though it is deleted later.
    pub fn ends_soon(&self, deadline: Deadline) -> bool {
        deadline.is_due(self.now) && (self.effects.caller.nested || self.has_stream())
    }

    /// Comes before the changes to `fields`, once the call is known to be valid. It deletes
    /// those that are due, and the whole key if every field is.
    #[inline(always)]
    pub fn prepare(&mut self, fields: impl Iterator<Item = &'a Str> + Clone) -> Result<()> {
        self.drops_spent = true;
        if self.ttl_hash().is_some_and(|hash| hash.earliest().is_due(self.now)) {
            self.expire_named(fields.clone())?;
        }
        if self.effects.caller.nested {
            self.effects.named.extend(fields);
        }
        Ok(())
    }

    /// As [`Self::prepare`], for a call that may overwrite or delete the fields.
    #[inline(always)]
    pub fn prepare_to_replace(
        &mut self,
        fields: impl Iterator<Item = &'a Str> + Clone,
    ) -> Result<()> {
        self.prepare(fields.clone())?;
        self.obstacle.map_or(Ok(()), |obstacle| self.spare(obstacle, fields))
    }

    /// Checks that `count` new fields would fit a TTL hash.
    pub fn make_room(&self, count: usize) -> Result<()> {
        let fits = self.ttl_hash().is_none_or(|hash| count <= Hash::MAX_LEN - hash.len());
        if fits { Ok(()) } else { Err(Error::HashFull) }
    }

    /// Names the event that [`Self::set`] causes, if it is not `hset`.
    pub fn announce_writes_as(&mut self, event: &'static CStr) {
        self.effects.write_event = event;
    }

    /// Says that on a TTL hash, the running command is itself an exact account of its writes.
    pub fn propagate_writes_as_called(&mut self) {
        self.effects.writes_as_called = self.effects.on_ttl_hash;
    }

    /// Says what the host would propagate if the hash is plain: a command, and its words after
    /// the key.
    pub fn propagate_plain_as(&mut self, command: &'static CStr, words: &'a [&'a Str]) {
        self.effects.native_call = Some((command, words));
    }

    fn is_hidden(&self, field: &Str) -> bool {
        let is_due = |hash: &Hash| {
            hash.deadline(field.bytes()).is_some_and(|deadline| deadline.is_due(self.now))
        };
        self.keeps_due && self.ttl_hash().is_some_and(is_due)
    }

    fn tell_copy(&self, field: &Str) {
        if conversion::is_busy() {
            let Effects { ctx, name, .. } = self.effects;
            conversion::after_write(ctx.db(), name.bytes(), &self.key, field.bytes());
        }
    }

    /// Writes a field; a deadline needs a converted key. True if the field is new.
    #[inline(always)]
    pub fn set(&mut self, field: &'a Str, value: &'a Str, ttl: Ttl) -> bool {
        let is_hidden = self.is_hidden(field);
        let ttl = if is_hidden { Ttl::Set(ttl.after(None)) } else { ttl };
        let key = &mut self.reader.key;
        let old = match key.native() {
            Some(native) => {
                let was_there = native.hash_set(field, value);
                self.tell_copy(field);
                was_there.then_some(Deadline::NEVER)
            }
            None => key.edit(|hash| hash.set(field.bytes(), value.bytes(), ttl)).flatten(),
        };
        let deadline = ttl.after(old);
        self.effects.count_ttl(old, deadline);
        self.note_end(field, deadline);
        let timed = ttl != Ttl::Keep && deadline.is_set();
        self.effects.record(field, Change::Written { value, deadline, timed });
        old.is_none() || is_hidden
    }

    /// Gives a field of a converted key `deadline`, if `allowed` accepts its old one.
    /// `None` if there is no such field, and otherwise whether it did.
    #[inline(always)]
    pub fn retime(
        &mut self,
        field: &'a Str,
        deadline: Deadline,
        allowed: impl Fn(Deadline) -> bool,
    ) -> Option<bool> {
        if self.is_hidden(field) {
            return None;
        }
        let Some(old) = self.reader.key.edit(|hash| hash.retime(field.bytes(), deadline, &allowed))
        else {
            return self.has(field).then_some(false);
        };
        let changed = allowed(old?);
        if changed {
            self.effects.count_ttl(old, deadline);
            self.effects.record(field, Change::Retimed(deadline));
            self.note_end(field, deadline);
        }
        Some(changed)
    }

    /// True if the field was there.
    pub fn remove(&mut self, field: &'a Str) -> bool {
        if self.is_hidden(field) {
            // Where the other module's command runs again, it will find the field and remove it.
            if self.effects.caller.nested
                && self.reader.key.edit(|hash| hash.remove(field.bytes())).flatten().is_some()
            {
                self.effects.expired(OwnedStr::new(field.bytes()));
            }
            return false;
        }
        let key = &mut self.reader.key;
        let old = match key.native() {
            Some(native) => native.hash_remove(field).then_some(Deadline::NEVER),
            None => key.edit(|hash| hash.remove(field.bytes())).flatten(),
        };
        if old.is_some() {
            self.effects.count_ttl(old, Deadline::NEVER);
            self.effects.record(field, Change::Removed);
            self.effects.key_deleted = key.hash().is_none() && key.kind() == KeyKind::Missing;
            self.tell_copy(field);
        }
        old.is_some()
    }

    /// Removes a field because it was given a deadline that [`Self::ends_at_once`].
    pub fn end(&mut self, field: &'a Str) -> bool {
        let was_there = self.remove(field);
        STATS.ended_fields.add(was_there.into());
        was_there
    }

    /// Deletes the key if no live field is left, closes it, and tells everybody.
    #[inline(always)]
    fn finish(&mut self) {
        let Self { reader: Reader { key, now, .. }, effects, drops_spent, .. } = self;
        let state = key.edit(|hash| {
            let earliest = hash.earliest();
            let may_drop = *drops_spent && earliest.is_due(*now) && may_delete(effects);
            (hash.len() == 0 || may_drop && hash.is_spent(*now), earliest)
        });
        let is_spent = state.is_some_and(|(is_spent, _)| is_spent);
        let is_owed =
            is_spent && self.ttl_hash().is_some_and(|hash| hash.len() > 0) && self.has_stream();
        match state {
            Some((true, _)) if !is_owed => self.delete_key(),
            Some((_, earliest)) if self.listed.is_none_or(|listed| earliest < listed) => {
                catalog::note(self.effects.ctx.db(), self.effects.name.bytes(), earliest);
            }
            _ => {}
        }
        self.reader.key.close();
        self.effects.announce();
        if is_owed || !self.ended.is_empty() {
            self.deliver_afterwards(is_owed);
        }
    }

    #[cold]
    fn delete_key(&mut self) {
        if let Some(rest) = self.reader.key.hash() {
            self.effects.key_dropped(rest);
        }
        self.reader.key.edit(|rest| {
            if rest.len() > 0 && rest.allocations() <= FREED_IN_PLACE {
                STATS.timed_fields.add(-(rest.len() as i64));
                *rest = Hash::new();
            }
        });
        self.reader.key.unlink();
        catalog::forget(self.effects.ctx.db(), self.effects.name.bytes());
    }
}

/// Another module's command may run again on the copies, without our clock. Its call therefore
/// leaves deleting to the timer, so that the key exists there, with the same type, if it does here.
fn may_delete(effects: &Effects) -> bool {
    !effects.caller.nested && authority::may_delete(effects.ctx)
}

impl Drop for Writer<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.finish();
    }
}
