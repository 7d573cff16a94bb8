//! The encoding of a large hash: an index of pairs, and a heap over the same numbers.
//!
//! ```text
//! buckets (4 B) --> slots (16 B) --> pair: lengths, field, value
//!                     | same number
//!                   places (4 B) <--> heap nodes (10 B): deadline, number
//! ```

use super::{Deadline, Entry, Millis, Probe, heap::Heap, index::Index};
use std::ops::Range;

#[derive(Clone)]
pub struct Table {
    index: Index,
    heap: Heap,
}

impl Table {
    pub const fn new() -> Self {
        Self { index: Index::new(), heap: Heap::new() }
    }

    pub fn len(&self) -> usize {
        self.index.len()
    }

    pub fn timed_len(&self) -> usize {
        self.heap.len()
    }

    #[inline(always)]
    pub fn find(&self, probe: Probe) -> Option<usize> {
        self.index.find(probe)
    }

    #[inline]
    pub fn pair(&self, id: usize) -> (&[u8], &[u8]) {
        self.index.pair(id)
    }

    #[inline]
    pub fn deadline(&self, id: usize) -> Deadline {
        self.heap.get(id)
    }

    pub fn entry(&self, id: usize) -> Entry<'_> {
        let (field, value) = self.pair(id);
        Entry { field, value, deadline: self.deadline(id) }
    }

    /// Spares the look at the field's own deadline, two cache misses, while nothing is due.
    #[inline]
    pub fn is_live(&self, id: usize, now: Millis) -> bool {
        !self.earliest().is_due(now) || !self.deadline(id).is_due(now)
    }

    pub fn visit_live<'a>(
        &'a self,
        ids: Range<usize>,
        now: Millis,
        mut visit: impl FnMut(&'a [u8], &'a [u8]),
    ) {
        for id in ids.filter(|&id| self.is_live(id, now)) {
            let (field, value) = self.pair(id);
            visit(field, value);
        }
    }

    /// Adds a field that is not there yet.
    pub fn push(&mut self, probe: Probe, value: &[u8], deadline: Deadline) {
        self.index.push(probe, value);
        self.heap.add_item(deadline);
    }

    /// Adds a field that cannot be found until [`Self::link_all`].
    pub(super) fn push_unlinked(&mut self, probe: Probe, value: &[u8], deadline: Deadline) {
        self.index.push_unlinked(probe, value);
        self.heap.add_item(deadline);
    }

    /// False if a field is there twice.
    pub(super) fn link_all(&mut self) -> bool {
        self.index.link_all()
    }

    pub fn set_value(&mut self, id: usize, value: &[u8]) {
        self.index.set_value(id, value);
    }

    pub fn set_deadline(&mut self, id: usize, deadline: Deadline) {
        self.heap.set(id, deadline);
    }

    /// Removes a field; the last field takes over its number.
    pub fn remove(&mut self, id: usize) {
        self.index.swap_remove(id);
        self.heap.swap_remove_item(id);
    }

    /// The field with the earliest deadline.
    pub fn first(&self) -> Option<(usize, Deadline)> {
        self.heap.first()
    }

    #[inline]
    pub fn earliest(&self) -> Deadline {
        self.first().map_or(Deadline::NEVER, |(_, deadline)| deadline)
    }

    pub fn count_due(&self, now: Millis) -> usize {
        self.heap.count_due(now)
    }

    pub fn all_due(&mut self, now: Millis) -> bool {
        self.heap.all_due(now)
    }

    pub fn memory(&self) -> usize {
        size_of::<Self>() + self.index.memory() + self.heap.memory()
    }

    #[cfg(test)]
    pub fn check(&self) {
        self.index.check();
        self.heap.check();
    }
}
