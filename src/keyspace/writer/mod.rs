//! Changes to one key. Every write of the module goes through here.
//!
//! The types allow a command one order. It gets an [`Opened`] key, which it can only look at while it
//! checks its arguments. [`Opened::prepare`] takes out the due fields that the command names, and
//! lends it the [`Writer`], with which it makes its changes and replies. If it may have deleted a field
//! or set a deadline, it ends with [`Prepared::finish`]. Dropping the key closes it, and announces what
//! changed.

mod charge;
mod convert;
mod deliver;
mod due;
mod opened;
mod take_over;
mod timer;

pub use convert::Readiness;
pub use opened::{Opened, Prepared};
pub use timer::Expiry;

use super::effects::{Account, Change, Effects};
use super::{Reader, catalog};
use crate::conversion;
use crate::host::{Caller, Ctx, KeyKind, Open, Origin, Str};
use crate::state::stats::STATS;
use due::DueFields;
use hashttl_core::error::{Error, Result};
use hashttl_core::hash::{Deadline, Hash, Millis, TIMELESS, Ttl};
use std::{cell::Cell, ffi::CStr, ops::Deref};

/// A hash of up to this [`Hash::free_effort`] is freed sooner on the main thread, within the timer's budget, than
/// by a background thread that competes for the allocator and for a core.
const MOST_FREED_DIRECTLY: usize = 512;

/// What [`Writer::retime`] did.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Retimed {
    NoField,
    NotAllowed,
    Done,
}

pub struct Writer<'a> {
    reader: Reader<'a>,
    effects: Effects<'a>,
    /// The catalog lists the key for this time or an earlier one. `None` if it may not list the key.
    listed: Option<Deadline>,
    /// `None` until the call meets a due field. Read it by [`Writer::due_fields`].
    due_fields: Cell<Option<DueFields>>,
}

impl<'a> Deref for Writer<'a> {
    type Target = Reader<'a>;

    fn deref(&self) -> &Reader<'a> {
        &self.reader
    }
}

impl<'a> Writer<'a> {
    #[inline(always)]
    fn for_command(ctx: Ctx<'a>, name: &'a Str, clock: Option<Millis>) -> Result<Self> {
        let caller = ctx.caller();
        let mut reader = match clock {
            Some(clock) => Reader::open_at(ctx, name, Open::Write, clock)?,
            None => Reader::open(ctx, name, Open::Write)?,
        };
        if caller.origin.must_obey() {
            // Only the primary decides which fields are due.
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
        Self { reader, effects, listed, due_fields: Cell::new(None) }
    }

    fn origin(&self) -> Origin {
        self.effects.caller.origin
    }

    /// Names the event that [`Self::set`] causes, if it is not `hset`.
    pub fn announce_writes_as(&mut self, event: &'static CStr) {
        self.effects.write_event = event;
    }

    /// Says that on a TTL hash, the running command is itself an exact account of its writes.
    pub fn propagate_writes_as_called(&mut self) {
        if self.effects.on_ttl_hash {
            self.effects.account = Account::AsCalled;
        }
    }

    /// For a command of the stored form. If it is the primary's and finds or makes a TTL hash, it goes on
    /// to this server's AOF as it came.
    pub fn pass_on_as_it_came(&mut self) {
        if self.origin() == Origin::Link && !self.effects.caller.by_module {
            self.propagate_writes_as_called();
        }
    }

    /// Says what the host would propagate if the hash is plain: a command, and its words after
    /// the key.
    pub fn propagate_plain_as(&mut self, command: &'static CStr, words: &'a [&'a Str]) {
        if !self.effects.on_ttl_hash {
            self.effects.account = Account::Native(command, words);
        }
    }

    /// A conversion that is under way must read the field again.
    fn tell_conversion(&self, field: &Str) {
        if conversion::is_busy() {
            let Effects { ctx, name, .. } = self.effects;
            conversion::after_write(ctx.db(), name.bytes(), &self.key, field.bytes());
        }
    }

    /// Writes a field, and says whether it is new. A deadline needs a converted key.
    #[inline(always)]
    pub fn set(&mut self, field: &'a Str, value: &'a Str, mut ttl: Ttl) -> bool {
        // A due field counts as missing, so there is no TTL to keep.
        let was_due = self.is_due(field);
        if was_due && ttl == Ttl::Keep {
            ttl = Ttl::CLEAR;
        }
        let sets_ttl = matches!(ttl, Ttl::Set(deadline) if deadline.is_set());
        if sets_ttl && self.must_pay_for_ttls() {
            self.charge_for_writing(field, value);
        }

        let key = &mut self.reader.key;
        let old = match key.native() {
            Some(plain) => {
                debug_assert!(!ttl.after(None).is_set(), "a plain hash cannot hold a deadline");
                let was_there = plain.hash_set(field, value);
                self.tell_conversion(field);
                was_there.then_some(Deadline::NEVER)
            }
            None => key.edit(|hash| hash.set(field.bytes(), value.bytes(), ttl)).flatten(),
        };

        let deadline = ttl.after(old);
        self.effects.count_ttl(old, deadline);
        self.effects.record(field, Change::Written { value, deadline, sets_ttl });
        old.is_none() || was_due
    }

    /// Gives a field of a converted key `deadline`, if `allowed` accepts its old one.
    #[inline(always)]
    pub fn retime(
        &mut self,
        field: &'a Str,
        deadline: Deadline,
        allowed: impl Fn(Deadline) -> bool,
    ) -> Retimed {
        if self.is_due(field) {
            return Retimed::NoField;
        }
        let Some(old) = self.reader.key.edit(|hash| hash.retime(field.bytes(), deadline, &allowed))
        else {
            // The key would have been converted if any of the call's fields were to get a TTL.
            return if self.has(field) { Retimed::NotAllowed } else { Retimed::NoField };
        };
        let Some(old) = old else { return Retimed::NoField };
        if !allowed(old) {
            return Retimed::NotAllowed;
        }
        if self.must_pay_for_ttls() {
            self.charge_for_retiming(field, old, deadline);
        }
        self.effects.count_ttl(Some(old), deadline);
        self.effects.record(field, Change::Retimed(deadline));
        Retimed::Done
    }

    /// Removes a field, and says whether it was there.
    pub fn remove(&mut self, field: &'a Str) -> bool {
        if self.is_due(field) {
            // Where another module's command runs again, it will find this field and remove it.
            if self.effects.caller.by_module {
                self.delete_due_field(field);
            }
            return false;
        }

        let key = &mut self.reader.key;
        let old = match key.native() {
            Some(plain) => plain.hash_remove(field).then_some(Deadline::NEVER),
            None => key.edit(|hash| hash.remove(field.bytes())).flatten(),
        };
        if old.is_none() {
            return false;
        }
        self.effects.count_ttl(old, Deadline::NEVER);
        self.effects.record(field, Change::Removed);
        // The server itself deletes a plain hash with its last field.
        self.effects.key_deleted = key.hash().is_none() && key.kind() == KeyKind::Missing;
        self.tell_conversion(field);
        true
    }

    /// Removes a field because it was given a deadline that [`Self::ends_at_once`].
    pub fn end(&mut self, field: &'a Str) {
        if self.remove(field) {
            STATS.ended_fields.add(1);
        }
    }

    /// Closes the key and announces the changes. A hash without fields goes. A second call does nothing.
    #[inline(always)]
    fn close(&mut self) {
        if let Some(hash) = self.ttl_hash() {
            let earliest = hash.earliest();
            if hash.is_empty() {
                self.delete_key();
            } else if self.listed.is_none_or(|listed| earliest < listed) {
                // The catalog may be too early, but never too late.
                catalog::note(self.effects.ctx.db(), self.effects.name.bytes(), earliest);
            } else if catalog::is_unattended() {
                self.postpone_in_catalog();
            }
        }
        // Another module may change the key when it hears an event, so the key is closed first.
        self.reader.key.close();
        self.effects.announce();
    }

    #[inline(never)]
    fn postpone_in_catalog(&mut self) {
        let Some(first_visit) = self.reader.key.edit(Hash::exact_first_visit) else { return };
        if self.listed.is_some_and(|listed| listed < first_visit) {
            catalog::postpone(self.effects.ctx.db(), self.effects.name.bytes(), first_visit);
        }
    }

    /// Deletes a TTL hash that has no field left, or only due ones.
    #[cold]
    fn delete_key(&mut self) {
        if let Some(rest) = self.reader.key.hash() {
            self.effects.key_dropped(rest);
        }
        self.reader.key.edit(|rest| {
            if !rest.is_empty() && rest.free_effort() <= MOST_FREED_DIRECTLY {
                debug_assert_eq!(rest.len(), rest.timed_len(), "a due field has a deadline");
                STATS.timed_fields.add(-(rest.len() as i64));
                *rest = Hash::new();
            }
        });
        self.reader.key.unlink();
        catalog::forget(self.effects.ctx.db(), self.effects.name.bytes());
    }
}

impl Drop for Writer<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.close();
    }
}
