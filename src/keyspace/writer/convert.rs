//! Turning a plain hash into a TTL hash: in one step, or by waiting for a copy made in slices.

use super::Writer;
use crate::error::{Error, Result};
use crate::hash::Hash;
use crate::host::{self, Ctx, Origin, Str, clock, features, neighbours};
use crate::keyspace::copying::{self, Copy};
use crate::keyspace::{effects::Effects, storage, stream};
use crate::{settings, stats};
use std::time::{Duration, Instant};

/// What a command copies by itself before it waits: about a millisecond's work.
const AT_ONCE: usize = 1 << 20;
const SLOW: Duration = Duration::from_millis(10);

impl<'a> Writer<'a> {
    /// Makes the key a TTL hash. It may send the event `new` or fail with [`Error::MustWait`], so
    /// it must precede the reply and every change.
    #[inline(always)]
    pub fn convert(&mut self) -> Result<()> {
        if self.ttl_hash().is_some() { Ok(()) } else { self.convert_plain() }
    }

    /// As [`Self::convert`], where no change follows that would make the replicas convert too.
    pub fn convert_everywhere(&mut self) -> Result<()> {
        if self.is_plain() {
            self.convert_plain()?;
            self.announce_conversion();
        }
        Ok(())
    }

    /// The timer's last step, once the copy is complete.
    pub fn complete_conversion(ctx: Ctx<'a>, name: &'a Str) {
        match Self::for_timer(ctx, name, clock::server_time()).filter(|writer| writer.is_plain()) {
            Some(mut writer) => {
                writer.install(Instant::now(), None);
                writer.announce_conversion();
            }
            None => copying::spoil(ctx.db(), name.bytes()),
        }
    }

    /// On a replica: the primary has begun to convert this hash, or is still at it.
    pub fn expect_conversion(&self) {
        let Effects { ctx, name, .. } = self.effects;
        // Where the host has field TTLs, its own commands do the writing.
        let sees_every_write =
            neighbours::are_absent() && settings::covers(name) && !features().field_ttls;
        if !self.is_plain() || self.origin() != Origin::Link || !sees_every_write {
            return;
        }
        if !copying::involves(ctx.db(), name.bytes()) {
            copying::begin(ctx.db(), name.bytes(), Copy::new(&self.key));
        }
        copying::with(ctx.db(), name.bytes(), |conversion| {
            if conversion.copy.is_none() {
                conversion.restart(Copy::new(&self.key));
            }
            conversion.announced = Some(Instant::now());
        });
    }

    fn convert_plain(&mut self) -> Result<()> {
        let (Effects { ctx, name, caller, .. }, start) = (&self.effects, Instant::now());
        if self.key.len() > Hash::MAX_LEN {
            return Err(Error::HashFull);
        }
        let mut copy = None;
        if self.is_plain()
            && caller.origin == Origin::Primary
            && neighbours::are_absent()
            && ctx.can_wait()
        {
            if copying::involves(ctx.db(), name.bytes()) {
                return Err(Error::MustWait);
            }
            let mut begun = Copy::new(&self.key);
            if !begun.advance(&self.key, AT_ONCE) {
                copying::begin(ctx.db(), name.bytes(), begun);
                return Err(Error::MustWait);
            }
            copy = Some(begun);
        }
        self.install(start, copy);
        Ok(())
    }

    /// Completes whatever copy there is, and makes it the key's value.
    fn install(&mut self, start: Instant, mut copy: Option<Copy>) {
        let (Effects { ctx, name, .. }, len) = (&self.effects, self.key.len());
        let (name, mut longest_slice) = (name.bytes(), Duration::ZERO);
        if let Some(mut conversion) = copying::end(ctx.db(), name) {
            conversion.spoil_if_unlisted();
            if len == 0 {
                conversion.spoil();
            }
            (copy, longest_slice) = (conversion.copy, conversion.longest_slice);
        }
        let hash = copy.map_or_else(|| self.copy_plain(), |copy| copy.finish(&self.key));
        self.reader.key.install(storage::counted(hash));
        self.effects.on_ttl_hash = true;
        if len > 0 {
            let took = start.elapsed();
            stats::CONVERSIONS.add(1);
            stats::SLOWEST_CONVERSION.raise_to(took.max(longest_slice).as_micros() as i64);
            if took >= SLOW {
                let shown = name[..name.len().min(100)].escape_ascii();
                host::warn(&format!(
                    "slow conversion: the first TTL on \"{shown}\" ({len} fields) took {} ms",
                    took.as_millis()
                ));
            }
        }
    }

    /// The stream has no command for converting alone, so a short field is set to its own value.
    fn announce_conversion(&mut self) {
        let short = self.ttl_hash().and_then(Hash::short_entry).map(stream::triple);
        self.effects.converted(short.into_iter().flatten().collect());
    }
}
