//! A key that a command has opened for writing, before the command may change it.

use super::Writer;
use crate::host::{Ctx, Origin, Str, scripts};
use crate::keyspace::release::{self, Mode};
use crate::keyspace::streams::delivery::ExpiryStream;
use crate::keyspace::{Reader, effects::Effects};
use crate::{conversion, settings};
use hashttl_core::error::{Error, Obstacle, Result};
use hashttl_core::hash::{Hash, Millis};
use std::{ops::Deref, ops::DerefMut};

pub struct Opened<'a>(Writer<'a>);

impl<'a> Deref for Opened<'a> {
    type Target = Reader<'a>;

    fn deref(&self) -> &Reader<'a> {
        &self.0.reader
    }
}

impl<'a> Opened<'a> {
    /// Checks the key's type, and changes nothing. `clock` is `None` for a command that takes no time
    /// as an argument; the clock is then read only for a TTL hash.
    #[inline(always)]
    pub fn new(ctx: Ctx<'a>, name: &'a Str, clock: Option<Millis>) -> Result<Self> {
        Ok(Self(Writer::for_command(ctx, name, clock)?))
    }

    pub fn origin(&self) -> Origin {
        self.0.origin()
    }

    /// Checks that the caller may give this key's fields a TTL.
    pub fn admit_ttl(&self) -> Result<()> {
        let Effects { ctx, name, caller, .. } = self.0.effects;
        if scripts::is_verbatim(ctx) {
            return Err(Error::VerbatimScript);
        }
        // Another module's command may be replicated even though the primary refused its call, so
        // such a call is checked on the copies too.
        if caller.origin.must_obey() && !caller.by_module {
            return Ok(());
        }
        if caller.origin == Origin::Replica {
            return Err(Error::WritableReplica);
        }
        if !settings::covers(name) {
            return Err(Error::OutsidePrefixes);
        }
        if settings::has_stream(name.bytes()) {
            if ExpiryStream::is_out_of_reach(ctx, name) {
                return Err(Error::Undeliverable(Obstacle::OtherSlot));
            }
        } else if caller.origin == Origin::Primary && release::running() == Some(Mode::DropTtls) {
            return Err(Error::DroppingTtls);
        }
        Ok(())
    }

    /// Checks that `count` new fields would fit a TTL hash.
    pub fn check_room(&self, count: usize) -> Result<()> {
        let fits = self.ttl_hash().is_none_or(|hash| count <= Hash::MAX_LEN - hash.len());
        if fits { Ok(()) } else { Err(Error::HashFull) }
    }

    /// On a replica: the primary has begun to convert this hash, or is still at it.
    pub fn expect_conversion(&self) {
        if self.is_plain() && self.origin() == Origin::Link {
            conversion::expect(self.0.effects.ctx, self.0.effects.name, &self.key);
        }
    }

    /// Comes before the changes to `fields`, once the call is known to be valid. It takes out those
    /// that are due, and the whole key if every field is.
    #[inline(always)]
    pub fn prepare(
        &mut self,
        fields: impl Iterator<Item = &'a Str> + Clone,
    ) -> Result<Prepared<'_, 'a>> {
        if self.0.may_have_due_fields() {
            self.take_out_due(fields.clone())?;
        }
        let effects = &mut self.0.effects;
        if conversion::is_busy() {
            conversion::before_change(effects.ctx.db(), effects.name.bytes(), fields.clone());
        }
        if effects.caller.by_module {
            effects.named.extend(fields);
        }
        Ok(Prepared(&mut self.0))
    }

    /// As [`Self::prepare`], for a call that may overwrite or delete the fields. It fails if one of
    /// them is due and still has to go to its stream.
    #[inline(always)]
    pub fn prepare_to_replace(
        &mut self,
        mut fields: impl Iterator<Item = &'a Str> + Clone,
    ) -> Result<Prepared<'_, 'a>> {
        let writer = self.prepare(fields.clone())?;
        if let Some(obstacle) = writer.obstacle() {
            if fields.any(|field| writer.is_due(field)) {
                return Err(Error::Undeliverable(obstacle));
            }
        }
        Ok(writer)
    }

    /// For a call that leaves due fields as they are: it converts the hash, or repeats the primary's work.
    pub fn without_preparing(&mut self) -> &mut Writer<'a> {
        &mut self.0
    }

    #[cold]
    fn take_out_due(&mut self, fields: impl Iterator<Item = &'a Str>) -> Result<()> {
        self.0.take_out_before(fields);
        if self.ttl_hash().is_none_or(|hash| hash.is_empty()) {
            // Others must hear of the old key's end before the write makes a new one.
            self.0.close();
            self.0 =
                Writer::for_command(self.0.effects.ctx, self.0.effects.name, Some(self.clock))?;
        }
        Ok(())
    }
}

/// The writer of a prepared key. It is only lent, since moving it costs a small write 3% more instructions.
pub struct Prepared<'key, 'a>(&'key mut Writer<'a>);

impl<'a> Deref for Prepared<'_, 'a> {
    type Target = Writer<'a>;

    fn deref(&self) -> &Writer<'a> {
        self.0
    }
}

impl<'a> DerefMut for Prepared<'_, 'a> {
    fn deref_mut(&mut self) -> &mut Writer<'a> {
        self.0
    }
}

impl<'a> Prepared<'_, 'a> {
    /// Ends a write to `fields`, after its reply. The key goes if the write has left no live field,
    /// and a field that got a deadline in the past goes to its stream.
    #[inline(always)]
    pub fn finish(self, fields: impl Iterator<Item = &'a Str> + Clone) {
        if self.0.may_have_due_fields() {
            self.0.take_out_after(fields);
        }
    }
}
