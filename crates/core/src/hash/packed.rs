//! The encoding of a small hash: records in insertion order, in one allocation.
//!
//! ```text
//! | tag | count (1) | size (2) | earliest (6) | record | record | ...
//!
//! record: | 2 * field length + 1 if timed | value length | field | value | deadline if timed |
//! ```
//!
//! `earliest` is a lower bound: a refreshed TTL leaves it early until the next expiry pass.

use super::relocate::{self, Mover};
use super::{Deadline, Entry, Millis, record};
use std::{ops::Range, ptr::NonNull};

const COUNT: usize = 1;
const SIZE: Range<usize> = 2..4;
const EARLIEST: Range<usize> = 4..HEADER;
const HEADER: usize = 4 + Deadline::BYTES;

#[derive(Clone)]
pub struct Packed(Box<[u8]>);

/// Where a record is.
pub type Span = Range<usize>;

/// The number that a record starts with.
fn lead(entry: Entry) -> usize {
    2 * entry.field.len() + usize::from(entry.deadline.is_set())
}

/// The bytes of a record before its deadline.
fn pair_size(entry: Entry) -> usize {
    let lengths = record::length_size(lead(entry)) + record::length_size(entry.value.len());
    lengths + entry.field.len() + entry.value.len()
}

fn record_size(entry: Entry) -> usize {
    pair_size(entry) + record::deadline_size(entry.deadline)
}

/// The length of the first record's field, that of its value, its bytes from the field on, and
/// the records after it.
#[inline(always)]
fn split(records: &[u8]) -> Option<(usize, usize, &[u8], &[u8])> {
    let (lead, value_len, rest) = record::two_lengths(records)?;
    let (body, rest) = rest.split_at_checked(lead / 2 + value_len + lead % 2 * Deadline::BYTES)?;
    Some((lead / 2, value_len, body, rest))
}

#[inline(always)]
fn entry(field_len: usize, value_len: usize, body: &[u8]) -> Entry<'_> {
    let (field, rest) = body.split_at(field_len);
    let (value, deadline) = rest.split_at(value_len);
    Entry { field, value, deadline: record::read_deadline(deadline) }
}

#[inline(always)]
fn take<'a>(records: &mut &'a [u8]) -> Option<Entry<'a>> {
    let (field_len, value_len, body, rest) = split(records)?;
    *records = rest;
    Some(entry(field_len, value_len, body))
}

impl Packed {
    pub const MAX_LEN: usize = 128;
    /// Holds whatever the server's default small encoding holds: 128 times 64 + 64 bytes. Giving
    /// the fields deadlines afterwards may add to it.
    const MAX_SIZE: usize = 20 * 1024;

    pub fn new() -> Self {
        let mut packed = Self(Box::new([0; HEADER]));
        packed.0[SIZE].copy_from_slice(&(HEADER as u16).to_le_bytes());
        packed.set_earliest(Deadline::NEVER);
        packed
    }

    pub fn tag(&self) -> u8 {
        self.0[0]
    }

    pub fn tag_mut(&mut self) -> &mut u8 {
        &mut self.0[0]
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

    pub fn earliest(&self) -> Deadline {
        record::read_deadline(&self.0[EARLIEST])
    }

    pub fn entries(&self) -> impl Iterator<Item = Entry<'_>> {
        let mut rest = &self.0[HEADER..];
        std::iter::from_fn(move || take(&mut rest))
    }

    #[inline(always)]
    pub fn find(&self, field: &[u8]) -> Option<(Span, Entry<'_>)> {
        super::prefetch(self.0.as_ptr());
        let mut records = &self.0[HEADER..];
        loop {
            let (field_len, value_len, body, rest) = split(records)?;
            // Names in one hash tend to share their start, so the last byte rejects most.
            if field_len == field.len()
                && body.get(field_len.wrapping_sub(1)) == field.last()
                && body.starts_with(field)
            {
                let span = self.0.len() - records.len()..self.0.len() - rest.len();
                return Some((span, entry(field_len, value_len, body)));
            }
            records = rest;
        }
    }

    /// Puts `entry` in place of the record at `old`, or last. False if it does not fit.
    pub fn put(&mut self, old: Option<Span>, entry: Entry) -> bool {
        let added = u8::from(old.is_none());
        let span = old.unwrap_or(self.0.len()..self.0.len());
        let size = record_size(entry);
        let has_too_many = self.len() + usize::from(added) > Self::MAX_LEN;
        // A record that has lost its deadline can get one again unchecked, so deadlines do not count here.
        let old_pair = take(&mut &self.0[span.clone()]).map_or(0, pair_size);
        let grows_too_large =
            pair_size(entry) > old_pair && self.0.len() - span.len() + size > Self::MAX_SIZE;
        if has_too_many || grows_too_large {
            return false;
        }
        self.resize(span.clone(), size);
        let out = record::write_length(&mut self.0[span.start..span.start + size], lead(entry));
        let out = record::write_length(out, entry.value.len());
        let out = record::write_bytes(record::write_bytes(out, entry.field), entry.value);
        record::write_deadline(out, entry.deadline);
        self.0[COUNT] += added;
        self.lower_earliest(entry.deadline);
        true
    }

    pub fn set_deadline(&mut self, span: Span, deadline: Deadline) {
        let lead = &mut self.0[span.start];
        let start = span.end - usize::from(*lead & 1) * Deadline::BYTES;
        *lead = *lead & !1 | u8::from(deadline.is_set());
        let size = record::deadline_size(deadline);
        self.resize(start..span.end, size);
        record::write_deadline(&mut self.0[start..start + size], deadline);
        self.lower_earliest(deadline);
    }

    pub fn remove(&mut self, span: Span) {
        self.resize(span, 0);
        self.0[COUNT] -= 1;
    }

    /// Removes every due field, and makes `earliest` exact.
    pub fn remove_due(&mut self, now: Millis, mut removed: impl FnMut(Entry)) {
        let mut read = HEADER;
        let mut write = HEADER;
        let mut earliest = Deadline::NEVER;
        while let Some(entry) = take(&mut &self.0[read..]) {
            let size = record_size(entry);
            if entry.deadline.is_due(now) {
                removed(entry);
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

    pub fn relocate(self, mover: &mut impl Mover) -> Self {
        let mut bytes = self.0.into_vec();
        relocate::vector(&mut bytes, mover);
        Self(bytes.into_boxed_slice())
    }

    #[inline(always)]
    fn resize(&mut self, span: Span, size: usize) {
        if span.len() != size {
            let mut bytes = std::mem::take(&mut self.0).into_vec();
            record::resize(&mut bytes, span, size);
            debug_assert!(
                bytes.len() <= usize::from(u16::MAX),
                "the header holds the size in two bytes"
            );
            let len = bytes.len() as u16;
            bytes[SIZE].copy_from_slice(&len.to_le_bytes());
            self.0 = bytes.into_boxed_slice();
        }
    }

    pub fn find_earliest(&mut self) {
        let earliest = self.entries().map(|entry| entry.deadline).min();
        self.set_earliest(earliest.unwrap_or(Deadline::NEVER));
    }

    fn lower_earliest(&mut self, deadline: Deadline) {
        if deadline < self.earliest() {
            self.set_earliest(deadline);
        }
    }

    fn set_earliest(&mut self, deadline: Deadline) {
        self.0[EARLIEST].copy_from_slice(&deadline.to_bytes());
    }

    pub fn is_sound(&self) -> bool {
        self.entries().count() == self.len()
            && self.0[SIZE] == (self.0.len() as u16).to_le_bytes()
            && HEADER + self.entries().map(record_size).sum::<usize>() == self.0.len()
            && self.entries().all(|entry| self.earliest() <= entry.deadline)
    }
}
