//! The encoding of a small hash: records in insertion order, in one allocation.
//!
//! ```text
//! | TAG | count (1) | size (2) | earliest (6) | record | record | ...
//! ```
//!
//! `earliest` is a lower bound: a refreshed TTL leaves it early until the next expiry pass.

use super::{Deadline, Entry, Millis};
use std::{ops::Range, ptr::NonNull};

const COUNT: usize = 1;
const SIZE: Range<usize> = 2..4;
const EARLIEST: Range<usize> = 4..HEADER;
const HEADER: usize = 4 + Deadline::BYTES;

#[derive(Clone)]
pub struct Packed(Box<[u8]>);

/// Where a record is.
pub type Span = Range<usize>;

impl Packed {
    pub const TAG: u8 = 0;
    pub const MAX_LEN: usize = 128;
    /// Holds whatever the server's default small encoding holds: 128 times 64 + 64 bytes.
    const MAX_SIZE: usize = 20 * 1024;

    pub fn new() -> Self {
        let mut packed = Self(Box::new([Self::TAG, 0, 0, 0, 0, 0, 0, 0, 0, 0]));
        packed.0[SIZE].copy_from_slice(&(HEADER as u16).to_le_bytes());
        packed.set_earliest(Deadline::NEVER);
        packed
    }

    pub fn as_raw(&mut self) -> NonNull<u8> {
        NonNull::from(&mut *self.0).cast()
    }

    /// # Safety
    /// `raw` comes from [`Self::as_raw`] on a value that was then forgotten.
    pub unsafe fn from_raw(raw: NonNull<u8>) -> Self {
        // SAFETY: the header holds the length of the box that `raw` points to.
        unsafe {
            let size = u16::from_le_bytes(raw.add(SIZE.start).cast().read());
            Self(Box::from_raw(NonNull::slice_from_raw_parts(raw, size.into()).as_ptr()))
        }
    }

    pub fn len(&self) -> usize {
        self.0[COUNT].into()
    }

    pub fn memory(&self) -> usize {
        self.0.len().next_multiple_of(16)
    }

    pub fn records(&self) -> &[u8] {
        &self.0[HEADER..]
    }

    #[inline]
    pub fn earliest(&self) -> Deadline {
        Deadline::from_bytes(self.0[EARLIEST].try_into().unwrap_or_default())
    }

    #[inline]
    pub fn entries(&self) -> impl Iterator<Item = Entry<'_>> {
        let mut rest = self.records();
        std::iter::from_fn(move || Entry::take(&mut rest))
    }

    #[inline]
    pub fn find(&self, field: &[u8]) -> Option<(Span, Entry<'_>)> {
        let mut rest = self.records();
        loop {
            let left = rest.len();
            let entry = Entry::take(&mut rest)?;
            // Names in one hash tend to share their start, so the last byte rejects most.
            if entry.field.len() == field.len()
                && entry.field.last() == field.last()
                && entry.field == field
            {
                return Some((self.0.len() - left..self.0.len() - rest.len(), entry));
            }
        }
    }

    /// Puts `entry` in place of the record at `old`, or last. False if it does not fit.
    pub fn put(&mut self, old: Option<Span>, entry: Entry) -> bool {
        let added = u8::from(old.is_none());
        let span = old.unwrap_or(self.0.len()..self.0.len());
        let size = entry.size();
        if self.len() + usize::from(added) > Self::MAX_LEN
            || self.0.len() - span.len() + size > Self::MAX_SIZE
        {
            return false;
        }
        self.resize(span.clone(), size);
        entry.write(&mut self.0[span.start..]);
        self.0[COUNT] += added;
        self.lower_earliest(entry.deadline);
        true
    }

    pub fn set_deadline(&mut self, span: Span, deadline: Deadline) {
        self.0[span.end - Deadline::BYTES..span.end].copy_from_slice(&deadline.to_bytes());
        self.lower_earliest(deadline);
    }

    pub fn remove(&mut self, span: Span) {
        self.resize(span, 0);
        self.0[COUNT] -= 1;
    }

    /// Removes every due field, and makes `earliest` exact.
    pub fn remove_due(&mut self, now: Millis, mut removed: impl FnMut(&[u8])) {
        let (mut read, mut write) = (HEADER, HEADER);
        let mut earliest = Deadline::NEVER;
        while let Some(entry) = Entry::take(&mut &self.0[read..]) {
            let size = entry.size();
            if entry.deadline.is_due(now) {
                removed(entry.field);
                self.0[COUNT] -= 1;
            } else {
                earliest = earliest.min(entry.deadline);
                self.0.copy_within(read..read + size, write);
                write += size;
            }
            read += size;
        }
        self.resize(write..read, 0);
        self.set_earliest(earliest);
    }

    /// Makes `span` `size` bytes long, moving what follows it.
    fn resize(&mut self, span: Span, size: usize) {
        if span.len() == size {
            return;
        }
        let mut bytes = std::mem::take(&mut self.0).into_vec();
        let (old_len, new_len) = (bytes.len(), bytes.len() - span.len() + size);
        bytes.reserve_exact(new_len.saturating_sub(old_len));
        bytes.resize(new_len.max(old_len), 0);
        bytes.copy_within(span.end..old_len, span.start + size);
        bytes.truncate(new_len);
        bytes[SIZE].copy_from_slice(&(new_len as u16).to_le_bytes());
        self.0 = bytes.into_boxed_slice();
    }

    fn lower_earliest(&mut self, deadline: Deadline) {
        if deadline < self.earliest() {
            self.set_earliest(deadline);
        }
    }

    fn set_earliest(&mut self, deadline: Deadline) {
        self.0[EARLIEST].copy_from_slice(&deadline.to_bytes());
    }

    #[cfg(test)]
    pub fn check(&self) {
        assert_eq!(self.entries().count(), self.len());
        assert_eq!(self.0[SIZE], (self.0.len() as u16).to_le_bytes());
        assert_eq!(HEADER + self.entries().map(|entry| entry.size()).sum::<usize>(), self.0.len());
        assert!(self.entries().all(|entry| self.earliest() <= entry.deadline));
    }
}
