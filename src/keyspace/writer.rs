//! Changes to one key. Every write of the module goes through here, and dropping the writer
//! announces exactly what changed.

use super::effects::{Change, Effects};
use super::{Reader, catalog, storage};
use crate::error::{Error, Result};
use crate::hash::{Deadline, Hash, Millis, TIMELESS, Ttl};
use crate::host::{
    self, Caller, Ctx, KeyKind, Open, Origin, OwnedStr, ServerLocal, Str, features, scripts,
};
use crate::{settings, stats};
use std::time::{Duration, Instant};
use std::{cell::Cell, ffi::CStr, ops::Deref};

/// So many fields are freed sooner in place, within the timer's budget, than by a background
/// thread that competes for the allocator and for a core.
const FREED_IN_PLACE: usize = 2048;
const SLOW_CONVERSION: Duration = Duration::from_millis(10);

/// Set while HASHTTL.RELEASE DROPTTL runs, which new TTLs would keep from ending.
pub static DROPPING_TTLS: ServerLocal<Cell<bool>> = ServerLocal::new(Cell::new(false));

pub struct Writer<'a> {
    reader: Reader<'a>,
    effects: Effects<'a>,
    /// What relative times count from. Unlike the reader's time, it is never [`TIMELESS`].
    pub clock: Millis,
    /// The catalog lists the key no later than this; `None` if it may not list it.
    listed: Option<Deadline>,
    /// Whether the key goes at the end if all that is left of it is due. It stays after a bad
    /// call, which changes nothing, and between the timer's batches.
    drops_spent: bool,
}

impl<'a> Deref for Writer<'a> {
    type Target = Reader<'a>;

    fn deref(&self) -> &Reader<'a> {
        &self.reader
    }
}

impl<'a> Writer<'a> {
    /// Opens a key for a command. That checks its type, and changes nothing yet.
    #[inline(always)]
    pub fn open(ctx: Ctx<'a>, name: &'a Str, clock: Millis) -> Result<Self> {
        let caller @ Caller { origin, .. } = ctx.caller();
        let now = if origin.is_obeyed() { TIMELESS } else { clock };
        let reader = Reader::open_at(ctx, name, Open::Write, now)?;
        if origin == Origin::Replica && reader.ttl_hash().is_some() {
            return Err(Error::WritableReplica);
        }
        Ok(Self::new(reader, Effects::new(ctx, name, caller), clock))
    }

    #[inline(always)]
    fn new(reader: Reader<'a>, mut effects: Effects<'a>, clock: Millis) -> Self {
        let listed = reader.ttl_hash().map(Hash::earliest);
        effects.on_ttl_hash = listed.is_some();
        Self { reader, effects, clock, listed, drops_spent: false }
    }

    /// The timer's step: deletes one batch of due fields, and lists the key for its next.
    pub fn expire_batch(ctx: Ctx<'a>, name: &'a Str, now: Millis) {
        let reader = Reader::open_at(ctx, name, Open::WriteUntouched, now).ok();
        let Some(reader) = reader.filter(|reader| reader.ttl_hash().is_some()) else {
            return catalog::forget(ctx.db(), name.bytes());
        };
        let mut writer = Self::new(
            reader,
            Effects::new(ctx, name, Caller { origin: Origin::Primary, unheard: false }),
            now,
        );
        let largest_to_drop = match (settings::has_subkey_events(), features().lazy_free) {
            (true, _) => Hash::BATCH,
            (false, false) => FREED_IN_PLACE,
            (false, true) => usize::MAX,
        };
        let Self { reader, effects, drops_spent, .. } = &mut writer;
        reader.key.edit(|hash| {
            *drops_spent = hash.len() <= largest_to_drop && hash.is_spent(now);
            if !*drops_spent {
                hash.remove_due(now, |field| effects.expired(OwnedStr::new(field)));
                catalog::reschedule(ctx.db(), name.bytes(), hash.earliest());
            }
        });
    }

    pub fn origin(&self) -> Origin {
        self.effects.origin
    }

    /// Checks that the caller may give this key's fields a TTL.
    #[inline]
    pub fn admit_ttl(&self) -> Result<()> {
        match self.effects.origin {
            _ if scripts::is_verbatim(self.effects.ctx) => Err(Error::VerbatimScript),
            Origin::Link | Origin::Replay => Ok(()),
            Origin::Replica => Err(Error::WritableReplica),
            Origin::Primary if !settings::covers(self.effects.name) => Err(Error::OutsidePrefixes),
            Origin::Primary if DROPPING_TTLS.get() => Err(Error::DroppingTtls),
            Origin::Primary => Ok(()),
        }
    }

    /// Comes before the changes to `fields`, once the call is known to be valid. It deletes
    /// those that are due, and the whole key if every field is.
    #[inline]
    pub fn prepare(&mut self, fields: impl Iterator<Item = &'a Str>) -> Result<()> {
        self.drops_spent = true;
        if self.ttl_hash().is_some_and(|hash| hash.earliest().is_due(self.now)) {
            self.expire_named(fields)?;
        }
        Ok(())
    }

    #[cold]
    fn expire_named(&mut self, fields: impl Iterator<Item = &'a Str>) -> Result<()> {
        let Self { reader: Reader { key, now }, effects, .. } = self;
        if key.edit(|hash| hash.is_spent(*now)) == Some(true) {
            let (ctx, name) = (effects.ctx, effects.name);
            self.finish();
            *self = Self::open(ctx, name, self.clock)?;
            return Ok(());
        }
        key.edit(|hash| {
            for field in fields.map(Str::bytes) {
                if hash.deadline(field).is_some_and(|deadline| deadline.is_due(*now)) {
                    hash.remove(field);
                    effects.expired(OwnedStr::new(field));
                }
            }
        });
        Ok(())
    }

    /// Checks that `count` new fields would fit a TTL hash.
    #[inline]
    pub fn make_room(&self, count: usize) -> Result<()> {
        let fits = self.ttl_hash().is_none_or(|hash| count <= Hash::MAX_LEN - hash.len());
        if fits { Ok(()) } else { Err(Error::HashFull) }
    }

    /// Makes the key a TTL hash. It may send the event `new`, so it must precede the reply.
    #[inline]
    pub fn convert(&mut self) -> Result<()> {
        if self.ttl_hash().is_some() { Ok(()) } else { self.convert_plain() }
    }

    fn convert_plain(&mut self) -> Result<()> {
        let (len, start) = (self.len(), Instant::now());
        if len > Hash::MAX_LEN {
            return Err(Error::HashFull);
        }
        let hash = storage::counted(self.copy_plain());
        self.reader.key.install(hash);
        self.effects.on_ttl_hash = true;
        if len > 0 {
            let took = start.elapsed();
            stats::CONVERSIONS.add(1);
            stats::SLOWEST_CONVERSION.raise_to(took.as_micros() as i64);
            if took >= SLOW_CONVERSION {
                let name = self.effects.name.bytes();
                let shown = name[..name.len().min(100)].escape_ascii();
                host::warn(&format!(
                    "slow conversion: the first TTL on \"{shown}\" ({len} fields) took {} ms",
                    took.as_millis()
                ));
            }
        }
        Ok(())
    }

    /// Names the event that [`Self::set`] causes, if it is not `hset`.
    pub fn announce_writes_as(&mut self, event: &'static CStr) {
        self.effects.write_event = event;
    }

    /// Says that on a TTL hash, the running command is itself an exact account of its writes.
    pub fn propagate_writes_as_called(&mut self) {
        self.effects.writes_as_called = self.effects.on_ttl_hash;
    }

    /// Writes a field; a deadline needs a converted key. True if the field is new.
    #[inline]
    pub fn set(&mut self, field: &'a Str, value: &'a Str, ttl: Ttl) -> bool {
        let key = &mut self.reader.key;
        let old = match key.native() {
            Some(native) => native.hash_set(field, value).then_some(Deadline::NEVER),
            None => key.edit(|hash| hash.set(field.bytes(), value.bytes(), ttl)).flatten(),
        };
        let deadline = ttl.after(old);
        self.effects.count_ttl(old, deadline);
        let timed = ttl != Ttl::Keep && deadline.is_set();
        self.effects.record(field, Change::Written { value, deadline, timed });
        old.is_none()
    }

    /// Gives a field of a converted key `deadline`, if `allowed` accepts its old one.
    /// `None` if there is no such field, and otherwise whether it did.
    #[inline]
    pub fn retime(
        &mut self,
        field: &'a Str,
        deadline: Deadline,
        allowed: impl Fn(Deadline) -> bool,
    ) -> Option<bool> {
        let Some(old) = self.reader.key.edit(|hash| hash.retime(field.bytes(), deadline, &allowed))
        else {
            return self.has(field).then_some(false);
        };
        let changed = allowed(old?);
        if changed {
            self.effects.count_ttl(old, deadline);
            self.effects.record(field, Change::Retimed(deadline));
        }
        Some(changed)
    }

    /// True if the field was there.
    pub fn remove(&mut self, field: &'a Str) -> bool {
        let key = &mut self.reader.key;
        let old = match key.native() {
            Some(native) => native.hash_remove(field).then_some(Deadline::NEVER),
            None => key.edit(|hash| hash.remove(field.bytes())).flatten(),
        };
        if old.is_some() {
            self.effects.count_ttl(old, Deadline::NEVER);
            self.effects.record(field, Change::Removed);
            self.effects.key_deleted = key.hash().is_none() && key.kind() == KeyKind::Missing;
        }
        old.is_some()
    }

    /// Deletes the key if no live field is left, closes it, and tells everybody.
    #[inline]
    fn finish(&mut self) {
        let Self { reader: Reader { key, now }, effects, listed, drops_spent, .. } = self;
        let state = key
            .edit(|hash| (hash.len() == 0 || *drops_spent && hash.is_spent(*now), hash.earliest()));
        match state {
            Some((true, _)) => self.delete_key(),
            Some((false, earliest)) if listed.is_none_or(|listed| earliest < listed) => {
                catalog::note(effects.ctx.db(), effects.name.bytes(), earliest);
            }
            _ => {}
        }
        self.reader.key.close();
        self.effects.announce();
    }

    #[cold]
    fn delete_key(&mut self) {
        if let Some(rest) = self.reader.key.hash() {
            self.effects.key_dropped(rest);
        }
        self.reader.key.edit(|rest| {
            if (1..=FREED_IN_PLACE).contains(&rest.len()) {
                stats::TIMED_FIELDS.add(-(rest.len() as i64));
                *rest = Hash::new();
            }
        });
        self.reader.key.unlink();
        catalog::forget(self.effects.ctx.db(), self.effects.name.bytes());
    }
}

impl Drop for Writer<'_> {
    #[inline]
    fn drop(&mut self) {
        self.finish();
    }
}
