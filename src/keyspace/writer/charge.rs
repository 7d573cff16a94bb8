//! What a write adds to the timer's debt.

use super::Writer;
use crate::host::{Origin, Str};
use crate::keyspace::debt;
use crate::settings;
use hashttl_core::hash::{Deadline, Entry};

impl Writer<'_> {
    #[inline(always)]
    pub(super) fn must_pay_for_ttls(&self) -> bool {
        self.origin() == Origin::Primary && debt::accrues(self.clock)
    }

    /// The field is about to get this value, with a TTL.
    #[inline(never)]
    pub(super) fn charge_for_writing(&self, field: &Str, value: &Str) {
        let len = value.bytes().len();
        if len < debt::BYTES_A_FIELD || !settings::has_stream(self.effects.name.bytes()) {
            debt::charge(0);
            return;
        }
        let paid_before = match self.entry(field) {
            Some(old) if old.deadline.is_set() => old.value.len(),
            _ => 0,
        };
        debt::charge(len.saturating_sub(paid_before));
    }

    /// The field has got another deadline, or lost its own.
    #[inline(never)]
    pub(super) fn charge_for_retiming(&self, field: &Str, old: Deadline, new: Deadline) {
        let mut bytes = 0;
        if old.is_set() != new.is_set() && settings::has_stream(self.effects.name.bytes()) {
            bytes = self.entry(field).map_or(0, |entry| entry.value.len());
        }
        if new.is_set() {
            debt::charge(bytes);
        } else {
            debt::pay_bytes(bytes);
        }
    }

    fn entry(&self, field: &Str) -> Option<Entry<'_>> {
        self.ttl_hash()?.get(field.bytes())
    }
}
