//! The encoding of a small hash: records in insertion order, in one allocation.
//!
//! ```text
//! | tag, width, lone and count (2) | size (2) | earliest (6) | record | record | ...
//! ```
//!
//! `earliest` and `width` are the [`Scale`] of the distances. A deadline that the scale can hold is
//! written in place, so after a refreshed TTL `earliest` may be too early and `width` too wide. The next
//! expiry pass, or a deadline that the scale cannot hold, makes both exact.
//!
//! `lone` is a bit that is set only if no two fields have a deadline. A new deadline for that one field
//! then just replaces `earliest`, without a look at the others.

mod layout;
mod rescale;
mod scale;

use super::relocate::{self, Mover};
use super::{Deadline, Entry, Millis, Probe, TAG_BITS, record};
use layout::{Record, pair_size, record_size, write_pair};
use rescale::Change;
use scale::{Scale, Spread};
use std::{ops::Range, ptr::NonNull};

const SIZE: Range<usize> = 2..4;
const EARLIEST: Range<usize> = 4..HEADER;
/// With one byte more, five fields of thirty bytes would need the allocator's next size.
const HEADER: usize = 4 + Deadline::BYTES;
/// The first two bytes are one little-endian number. From its lowest bit on, it holds the tag, the
/// width, `lone` and the count.
const WIDTH_BITS: u32 = 3;
const LONE: u8 = 1 << (TAG_BITS + WIDTH_BITS);
const COUNT_SHIFT: u32 = TAG_BITS + WIDTH_BITS + 1;

#[derive(Clone)]
pub struct Packed(Box<[u8]>);

/// Where a record is.
pub type Span = Range<usize>;

/// What decides the size and the scale of some entries.
#[derive(Clone, Copy)]
struct Measure {
    len: usize,
    pair_bytes: usize,
    spread: Spread,
}

impl Measure {
    const EMPTY: Self = Self { len: 0, pair_bytes: 0, spread: Spread::EMPTY };

    #[inline(always)]
    fn add(&mut self, entry: Entry) {
        self.len += 1;
        self.pair_bytes += pair_size(entry);
        self.spread.add(entry.deadline);
    }

    fn size(&self) -> usize {
        HEADER + self.pair_bytes + self.spread.count() * self.spread.scale().width
    }
}

impl Packed {
    /// A read goes through the records one by one, and would cost too much with twice as many.
    pub const MAX_LEN: usize = 256;
    /// Holds 128 fields of 64 + 64 bytes, as the server's usual small encoding does. Giving the fields
    /// deadlines afterwards may add to it.
    const MAX_SIZE: usize = 20 * 1024;

    pub fn new() -> Self {
        Self::assemble(Measure::EMPTY, std::iter::empty())
    }

    /// `None` if the entry does not fit.
    pub fn of_one(entry: Entry) -> Option<Self> {
        let mut measure = Measure::EMPTY;
        measure.add(entry);
        if measure.size() > Self::MAX_SIZE {
            return None;
        }
        Some(Self::assemble(measure, std::iter::once(entry)))
    }

    /// Makes one allocation. `None` if the entries do not fit, or a field appears twice.
    pub fn collect(entries: &[Entry]) -> Option<Self> {
        let mut measure = Measure::EMPTY;
        // Each field sets one of these bits. Only one that finds its bit set is compared with the others.
        let mut seen = [0_u64; 32];
        for (nth, entry) in entries.iter().enumerate() {
            let code = Probe::new(entry.field).code as usize;
            let word = &mut seen[code / 64 % 32];
            let bit = 1 << (code % 64);
            if *word & bit != 0 && entries[..nth].iter().any(|other| other.field == entry.field) {
                return None;
            }
            *word |= bit;
            measure.add(*entry);
        }
        if measure.len > Self::MAX_LEN || measure.size() > Self::MAX_SIZE {
            return None;
        }
        Some(Self::assemble(measure, entries.iter().copied()))
    }

    /// Makes one allocation. `measure` is that of the entries, whose fields all differ.
    #[inline(always)]
    fn assemble<'a>(measure: Measure, entries: impl Iterator<Item = Entry<'a>>) -> Self {
        let scale = measure.spread.scale();
        let mut packed = Self(vec![0; measure.size()].into_boxed_slice());
        packed.write_size();
        packed.set_len(measure.len);
        packed.set_scale(scale);
        packed.set_lone(measure.spread.count() <= 1);
        let mut out = &mut packed.0[HEADER..];
        for entry in entries {
            out = write_pair(out, entry);
            if entry.deadline.is_set() {
                let (distance, rest) = out.split_at_mut(scale.width);
                scale.write(distance, entry.deadline);
                out = rest;
            }
        }
        packed
    }

    pub fn tag(&self) -> u8 {
        self.0[0] & ((1 << TAG_BITS) - 1)
    }

    /// Only the bits of the tag may be changed.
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

    fn write_size(&mut self) {
        assert!(self.0.len() <= usize::from(u16::MAX), "the header holds the size in two bytes");
        let size = self.0.len() as u16;
        self.0[SIZE].copy_from_slice(&size.to_le_bytes());
    }

    pub fn len(&self) -> usize {
        usize::from(u16::from_le_bytes([self.0[0], self.0[1]]) >> COUNT_SHIFT)
    }

    fn set_len(&mut self, len: usize) {
        let other_bits = u16::from(self.0[0]) & ((1 << COUNT_SHIFT) - 1);
        let all = other_bits | (len as u16) << COUNT_SHIFT;
        self.0[..2].copy_from_slice(&all.to_le_bytes());
    }

    pub fn memory(&self) -> usize {
        self.0.len().next_multiple_of(16)
    }

    pub fn earliest(&self) -> Deadline {
        record::read_deadline(&self.0[EARLIEST])
    }

    #[inline(always)]
    pub fn width(&self) -> usize {
        usize::from(self.0[0] >> TAG_BITS) & ((1 << WIDTH_BITS) - 1)
    }

    #[inline(always)]
    fn scale(&self) -> Scale {
        Scale { earliest: self.earliest(), width: self.width() }
    }

    fn set_scale(&mut self, scale: Scale) {
        const WIDTH_MASK: u8 = ((1 << WIDTH_BITS) - 1) << TAG_BITS;
        self.0[0] = self.0[0] & !WIDTH_MASK | (scale.width as u8) << TAG_BITS;
        self.0[EARLIEST].copy_from_slice(&scale.earliest.to_bytes());
    }

    pub fn is_lone(&self) -> bool {
        self.0[0] & LONE != 0
    }

    fn set_lone(&mut self, is_lone: bool) {
        if is_lone {
            self.0[0] |= LONE;
        } else {
            self.0[0] &= !LONE;
        }
    }

    #[inline(always)]
    fn end_of(&self, record: &Record) -> usize {
        self.0.len() - record.rest.len()
    }

    #[inline(always)]
    fn deadline_of(&self, record: &Record, scale: Scale) -> Deadline {
        if record.is_timed { scale.read(&self.0[..self.end_of(record)]) } else { Deadline::NEVER }
    }

    #[inline(always)]
    fn entry_of<'a>(&self, record: &Record<'a>, scale: Scale) -> Entry<'a> {
        let (field, rest) = record.body.split_at(record.field_len);
        Entry { field, value: &rest[..record.value_len], deadline: self.deadline_of(record, scale) }
    }

    #[inline(always)]
    fn records(&self) -> impl Iterator<Item = Record<'_>> {
        let width = self.width();
        let mut rest = &self.0[HEADER..];
        std::iter::from_fn(move || {
            let record = Record::first_of(rest, width)?;
            rest = record.rest;
            Some(record)
        })
    }

    #[inline(always)]
    pub fn entries(&self) -> impl Iterator<Item = Entry<'_>> {
        let scale = self.scale();
        self.records().map(move |record| self.entry_of(&record, scale))
    }

    /// How many fields have a deadline.
    pub fn timed_len(&self) -> usize {
        self.records().filter(|record| record.is_timed).count()
    }

    #[inline(always)]
    pub fn find(&self, field: &[u8]) -> Option<(Span, Entry<'_>)> {
        super::prefetch(self.0.as_ptr());
        let width = self.width();
        let mut records = &self.0[HEADER..];
        loop {
            let record = Record::first_of(records, width)?;
            // Names in one hash tend to share their start, so the last byte rejects most.
            if record.field_len == field.len()
                && record.body.get(record.field_len.wrapping_sub(1)) == field.last()
                && record.body.starts_with(field)
            {
                let span = self.0.len() - records.len()..self.end_of(&record);
                return Some((span, self.entry_of(&record, self.scale())));
            }
            records = record.rest;
        }
    }

    /// Puts `entry` in place of the record at `old`, or last. False if it does not fit.
    pub fn put(&mut self, old: Option<Span>, entry: Entry) -> bool {
        let len = self.len() + usize::from(old.is_none());
        let span = old.unwrap_or(self.0.len()..self.0.len());
        let size = record_size(entry, self.width());
        // A record that has lost its deadline can get one again unchecked, so distances do not count here.
        let grows = pair_size(entry) > span.len() - self.distance_size(&span);
        if len > Self::MAX_LEN || (grows && self.0.len() - span.len() + size > Self::MAX_SIZE) {
            return false;
        }
        let was_timed = self.is_timed(&span);
        let end = span.start + size;
        self.resize(span.clone(), size);
        write_pair(&mut self.0[span.start..end], entry);
        self.set_len(len);
        self.write_deadline(end, entry.deadline, was_timed);
        true
    }

    /// Whether the record in `span` has a deadline. An empty span, where a new field will go, has none.
    fn is_timed(&self, span: &Span) -> bool {
        !span.is_empty() && self.0[span.start] % 2 == 1
    }

    fn distance_size(&self, span: &Span) -> usize {
        if self.is_timed(span) { self.width() } else { 0 }
    }

    pub fn set_deadline(&mut self, span: Span, deadline: Deadline) {
        let was_timed = self.is_timed(&span);
        let start = span.end - self.distance_size(&span);
        let size = if deadline.is_set() { self.width() } else { 0 };
        self.0[span.start] = self.0[span.start] & !1 | u8::from(deadline.is_set());
        self.resize(start..span.end, size);
        self.write_deadline(start + size, deadline, was_timed);
    }

    /// Completes the record that ends at `end`. If `deadline` is set, that has the room for a distance.
    /// `was_timed` says whether its field had a deadline before this write.
    #[inline(always)]
    fn write_deadline(&mut self, end: usize, deadline: Deadline, was_timed: bool) {
        if !deadline.is_set() {
            return;
        }
        if self.is_lone() && (was_timed || self.len() == 1) {
            self.set_scale(Scale { earliest: deadline, width: 0 });
            return;
        }
        self.set_lone(false);
        let scale = self.scale();
        if scale.can_hold(deadline) {
            scale.write(&mut self.0[..end], deadline);
        } else {
            self.rescale(Change { end, deadline });
        }
    }

    pub fn remove(&mut self, span: Span) {
        self.resize(span, 0);
        self.set_len(self.len() - 1);
    }

    /// Removes every due field, and makes the scale exact.
    pub fn remove_due(&mut self, now: Millis, mut removed: impl FnMut(Entry)) {
        let scale = self.scale();
        let mut read = HEADER;
        let mut write = HEADER;
        let mut len = 0;
        while let Some(record) = Record::first_of(&self.0[read..], scale.width) {
            let end = self.end_of(&record);
            let entry = self.entry_of(&record, scale);
            if entry.deadline.is_due(now) {
                removed(entry);
            } else {
                if write < read {
                    self.0.copy_within(read..end, write);
                }
                write += end - read;
                len += 1;
            }
            read = end;
        }
        self.resize(write..read, 0);
        self.set_len(len);
        self.rescale(Change::NONE);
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
            self.0 = bytes.into_boxed_slice();
            self.write_size();
        }
    }

    pub fn is_sound(&self) -> bool {
        let sizes = self.entries().map(|entry| record_size(entry, self.width()));
        self.entries().count() == self.len()
            && self.0[SIZE] == (self.0.len() as u16).to_le_bytes()
            && HEADER + sizes.sum::<usize>() == self.0.len()
            && self.width() <= Deadline::BYTES
            && (!self.is_lone() || (self.timed_len() <= 1 && self.width() == 0))
            && self.entries().all(|entry| entry.deadline.is_valid())
            && self.entries().filter(|entry| entry.deadline.is_set()).count() == self.timed_len()
    }
}
