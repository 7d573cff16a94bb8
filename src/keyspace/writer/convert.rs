//! Making a key a TTL hash.

use super::Writer;
use crate::host::{self, Origin, OwnedStr, Str, memory, privacy};
use crate::keyspace::effects::{Change, Effects};
use crate::keyspace::{counted, search, streams::rules};
use crate::state::stats::STATS;
use crate::{conversion, propagation, settings};
use hashttl_core::error::{Error, Result};
use hashttl_core::hash::{Deadline, Entry, Hash};
use std::time::{Duration, Instant};

/// A conversion that holds up the server for this long is logged.
const SLOW: Duration = Duration::from_millis(10);
/// The server frees a plain hash of up to this many fields at once, and a larger one in the background.
const FREED_IN_PLACE: usize = 64;
/// With less room than this and the hash's size, other clients' writes could reach `maxmemory`
/// before the plain hash is freed.
const LEEWAY: usize = 64 << 20;

/// Whether a call can go on with its key.
#[derive(Clone, Copy, PartialEq, Eq)]
#[must_use]
pub enum Readiness {
    Ready,
    /// The hash is being copied in the background. The call must change nothing, and wait for that.
    MustWait,
}

impl<'a> Writer<'a> {
    /// Makes the key a TTL hash. This may send the event `new`, or ask the call to wait, so it must come
    /// before the reply and every change.
    #[inline(always)]
    pub fn convert(&mut self) -> Result<Readiness> {
        if self.is_plain() {
            return self.convert_plain();
        }
        if self.ttl_hash().is_none() {
            self.install(Hash::new());
        }
        Ok(Readiness::Ready)
    }

    /// As [`Self::convert`] and then [`Self::set`], for a missing key and a deadline that is set.
    pub fn create(&mut self, field: &'a Str, value: &'a Str, deadline: Deadline) {
        debug_assert!(!self.exists() && deadline.is_set());
        if self.must_pay_for_ttls() {
            self.charge_for_writing(field, value);
        }
        self.install(Hash::of_one(Entry { field: field.bytes(), value: value.bytes(), deadline }));
        self.effects.record(field, Change::Written { value, deadline, sets_ttl: true });
    }

    /// As [`Self::convert`], for a call that makes no change by which the replicas would convert too.
    pub fn convert_everywhere(&mut self) -> Result<Readiness> {
        if !self.is_plain() {
            return Ok(Readiness::Ready);
        }
        let readiness = self.convert_plain()?;
        // No propagated command only converts, so a short field is set to its own value.
        if let Some(entry) = self.ttl_hash().and_then(Hash::short_entry) {
            self.effects.converted(propagation::triple(entry));
        }
        Ok(readiness)
    }

    fn convert_plain(&mut self) -> Result<Readiness> {
        let Effects { ctx, name, caller, .. } = self.effects;
        let start = Instant::now();
        let len = self.key.len();
        if len > Hash::MAX_LEN {
            return Err(Error::HashFull);
        }
        let Some(hash) = conversion::copy(ctx, name, &self.key, caller.origin) else {
            return Ok(Readiness::MustWait);
        };
        if len > FREED_IN_PLACE && !memory::has_room_for(hash.memory() + LEEWAY) {
            self.free_plain_fields(&hash);
        }
        self.install(hash);
        count_conversion(name, len, start);
        Ok(Readiness::Ready)
    }

    /// Empties the plain hash so far that the server frees the rest in place. Left whole, it could
    /// queue for the background thread behind any amount of other people's garbage.
    fn free_plain_fields(&mut self, copy: &Hash) {
        let Some(plain) = self.reader.key.native() else { return };
        let mut left = copy.len();
        copy.for_each(|entry| {
            if left > FREED_IN_PLACE {
                plain.hash_remove(&OwnedStr::new(entry.field));
                left -= 1;
            }
        });
    }

    pub(super) fn install(&mut self, hash: Hash) {
        self.effects.type_changed = self.is_plain();
        self.reader.key.install(counted(hash));
        self.effects.on_ttl_hash = true;
        self.send_rule_ahead();
        search::note(self.effects.name.bytes());
    }

    fn send_rule_ahead(&self) {
        let Effects { ctx, name, caller, .. } = self.effects;
        if caller.origin == Origin::Replay || !settings::has_stream(name.bytes()) {
            return;
        }
        if caller.has_no_consumer {
            rules::leave_to_snapshot(name.bytes());
        } else if !caller.by_module && !ctx.is_replica() {
            // For another module's call the rule goes with `resend`, and a replica passes on its primary's.
            rules::send_rule_of(ctx, name.bytes());
        }
    }
}

/// A conversion of `len` fields has held up the server since `start`.
pub(super) fn count_conversion(name: &Str, len: usize, start: Instant) {
    STATS.conversions.add(1);
    let time = start.elapsed();
    conversion::count_stall(time);
    if time >= SLOW {
        let shown = privacy::shown(&name.bytes()[..name.bytes().len().min(100)]);
        host::warn(&format!(
            "slow conversion: the first TTL on \"{shown}\" ({len} fields) took {} ms",
            time.as_millis()
        ));
    }
}
