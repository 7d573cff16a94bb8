//! One UNLINK for the hashes that the timer deletes whole, one after the other.

use super::subkeys;
use crate::host::{Ctx, OwnedStr, Str, other_modules};
use crate::{propagation, settings};
use hashttl_core::hash::Hash;

/// The keys that are deleted here, and not yet on the copies. Dropping it sends them.
pub struct Unlinks<'a> {
    ctx: Ctx<'a>,
    names: Vec<OwnedStr>,
    fields: usize,
}

impl<'a> Unlinks<'a> {
    pub const MOST_KEYS: usize = 32;

    /// `None` where the keys may be of different slots, or where an entry, another module's command or a
    /// message could be propagated after a deletion, and so overtake it.
    pub fn new(ctx: Ctx<'a>) -> Option<Self> {
        let is_possible = other_modules::are_absent()
            && settings::expiry_streams().is_empty()
            && !subkeys::are_wanted()
            && propagation::can_delete_keys()
            && !ctx.is_cluster();
        if is_possible { Some(Self { ctx, names: Vec::new(), fields: 0 }) } else { None }
    }

    pub(super) fn add(&mut self, name: &Str, fields: usize) {
        self.names.push(OwnedStr::new(name.bytes()));
        self.fields += fields;
    }

    /// Whether the timer may go on to another key. It stops after one batch of fields, and after a key
    /// that did not go whole: that one has called `send`, which leaves no names.
    pub fn has_room(&self) -> bool {
        !self.names.is_empty() && self.fields < Hash::BATCH
    }

    pub(super) fn send(&mut self) {
        if let Some((first, others)) = OwnedStr::borrow_all(&self.names).split_first() {
            propagation::send(self.ctx, c"UNLINK", first, others);
        }
        self.names.clear();
    }
}

impl Drop for Unlinks<'_> {
    fn drop(&mut self) {
        self.send();
    }
}
