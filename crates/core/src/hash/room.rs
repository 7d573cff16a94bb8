//! The bounds of one batch of removed fields.

use super::{Entry, Hash};

/// How much a batch may still take.
pub struct Room {
    fields: usize,
    bytes: usize,
}

impl Room {
    pub const ONE_BATCH: Self = Self { fields: Hash::BATCH, bytes: Hash::BATCH_BYTES };

    pub fn is_left(&self) -> bool {
        self.fields > 0 && self.bytes > 0
    }

    /// The last field of a batch may be of any length, so that each batch takes one at least.
    pub fn take(&mut self, entry: Entry) {
        self.fields -= 1;
        self.bytes = self.bytes.saturating_sub(entry.field.len() + entry.value.len());
    }
}
