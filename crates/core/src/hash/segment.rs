//! One bucket of a table: about twenty records in one allocation.
//!
//! ```text
//! | size (4) | count (4) | next (6) | tag, length | tag, length | ... | record | record | ...
//!
//! short record: | 2 * field length + 1 if timed | field | value | deadline if timed |
//! long record:  | OUTSIDE + 1 if timed | pointer to a pair     | deadline if timed |
//! ```
//!
//! A lookup runs along the tags, adding up the lengths as it goes, and so reads only the record
//! that it wants. Long fields and values live outside, so that no change moves much memory.
//! `next` is a deadline that the table keeps here.

use super::relocate::Mover;
use super::{Deadline, Entry, Probe, pair::Pair, record};
use std::{mem::ManuallyDrop, ops::Range, ptr::NonNull, slice};

const SIZE: Range<usize> = 0..4;
const COUNT: Range<usize> = 4..8;
const NEXT: Range<usize> = 8..HEADER;
const HEADER: usize = 8 + Deadline::BYTES;
/// A tag and a length.
const SLOT: usize = 2;
const OUTSIDE: u8 = 0xfe;
const TIMED: u8 = 1;
const POINTER: Range<usize> = 1..1 + Pair::BYTES;

/// Owns a `Box<[u8]>` that starts with its length, and the pairs that its records point to.
pub struct Segment(NonNull<u8>);

// SAFETY: a segment owns all that it points to, and changes only through `&mut`.
unsafe impl Send for Segment {}

/// Where a record is, until its segment changes.
#[derive(Clone, Copy)]
pub struct Spot {
    slot: usize,
    start: usize,
    len: usize,
}

#[derive(Clone, Copy)]
pub struct Record<'a> {
    tag: u8,
    bytes: &'a [u8],
}

/// Whether the field and its value get an allocation of their own.
pub fn is_long(entry: Entry) -> bool {
    entry.field.len() + entry.value.len() >= usize::from(OUTSIDE / 2)
}

/// The bytes that `entry` takes, inside its segment and outside.
pub fn footprint(entry: Entry) -> usize {
    let outside = if is_long(entry) { record::pair_size(entry.field, entry.value) } else { 0 };
    SLOT + record_size(entry) + outside
}

pub fn record_size(entry: Entry) -> usize {
    let body = if is_long(entry) { Pair::BYTES } else { entry.field.len() + entry.value.len() };
    1 + body + record::deadline_size(entry.deadline)
}

/// `out` is [`record_size`] bytes long.
pub fn write_record(out: &mut [u8], entry: Entry) {
    debug_assert!(out.len() == record_size(entry) && out.len() <= usize::from(u8::MAX));
    let timed = u8::from(entry.deadline.is_set());
    let rest = if is_long(entry) {
        out[0] = OUTSIDE | timed;
        record::write_bytes(&mut out[1..], &Pair::new(entry.field, entry.value).to_bytes())
    } else {
        out[0] = (2 * entry.field.len() as u8) | timed;
        record::write_bytes(record::write_bytes(&mut out[1..], entry.field), entry.value)
    };
    record::write_deadline(rest, entry.deadline);
}

/// A search takes this many slots at once, as the 16-bit lanes of one word.
const LANES: usize = 4;
/// A 1 in each lane.
const ONES: u64 = 0x0001_0001_0001_0001;

/// Whether none of the four slots has `tag`.
#[inline(always)]
fn lacks_tag(slots: u64, tag: u8) -> bool {
    let differences = (slots & (0xff * ONES)) ^ (u64::from(tag) * ONES);
    // Only a lane that is zero, and so has the tag, can borrow and set a top bit.
    differences.wrapping_sub(ONES) & (0x8000 * ONES) == 0
}

#[inline(always)]
fn sum_of_lengths(slots: u64) -> usize {
    let lengths = (slots >> 8) & (0xff * ONES);
    // The product has the sum of all lanes in its top lane.
    (lengths.wrapping_mul(ONES) >> 48) as usize
}

impl<'a> Record<'a> {
    /// # Safety
    /// [`write_record`] filled `bytes`, and its pair lives as long as they are borrowed.
    pub unsafe fn new(tag: u8, bytes: &'a [u8]) -> Self {
        Self { tag, bytes }
    }

    #[inline(always)]
    fn deadline_start(self) -> usize {
        self.bytes.len() - usize::from(self.bytes[0] & TIMED) * Deadline::BYTES
    }

    #[inline(always)]
    pub fn deadline(self) -> Deadline {
        record::read_deadline(&self.bytes[self.deadline_start()..])
    }

    #[inline(always)]
    fn pair(self) -> Option<Pair> {
        if self.bytes[0] < OUTSIDE {
            return None;
        }
        let pointer = self.bytes[POINTER].try_into().ok()?;
        // SAFETY: `write_record` stored the pointer, and the borrowed segment owns the pair.
        Some(unsafe { Pair::from_bytes(pointer) })
    }

    #[inline(always)]
    pub fn entry(self) -> Entry<'a> {
        let (field, value) = match self.pair() {
            // SAFETY: the pair lives as long as the record's bytes are borrowed.
            Some(pair) => unsafe { pair.parts() },
            None => self.bytes[1..self.deadline_start()].split_at(usize::from(self.bytes[0] / 2)),
        };
        Entry { field, value, deadline: self.deadline() }
    }

    /// # Safety
    /// The record is not read again.
    pub unsafe fn free_pair(self) {
        if let Some(pair) = self.pair() {
            // SAFETY: the caller's promise; only this record points to the pair.
            unsafe { pair.free() };
        }
    }
}

impl Segment {
    pub fn new() -> Self {
        // SAFETY: there are no pairs to take over.
        unsafe { Self::assemble(&[]) }
    }

    /// # Safety
    /// The new segment takes over the pairs of `records`. No record may be given twice, and their old
    /// owners must not free or read those pairs again.
    pub unsafe fn assemble(records: &[Record]) -> Self {
        let size: usize = records.iter().map(|record| SLOT + record.bytes.len()).sum();
        let mut bytes = Vec::with_capacity(HEADER + size);
        bytes.resize(HEADER, 0);
        for record in records {
            bytes.extend([record.tag, record.bytes.len() as u8]);
        }
        for record in records {
            bytes.extend_from_slice(record.bytes);
        }
        Self(Self::seal(bytes, records.len()))
    }

    fn seal(mut bytes: Vec<u8>, count: usize) -> NonNull<u8> {
        let size = bytes.len() as u32;
        bytes[SIZE].copy_from_slice(&size.to_ne_bytes());
        bytes[COUNT].copy_from_slice(&(count as u32).to_ne_bytes());
        NonNull::from(Box::leak(bytes.into_boxed_slice())).cast()
    }

    /// # Safety
    /// `self.0` is not used again until it is replaced.
    unsafe fn unseal(&mut self) -> Vec<u8> {
        // SAFETY: this is the box that `seal` leaked, with its length.
        unsafe { Vec::from_raw_parts(self.0.as_ptr(), self.size(), self.size()) }
    }

    fn free_without_pairs(self) {
        // SAFETY: the segment is consumed, and not dropped.
        drop(unsafe { ManuallyDrop::new(self).unseal() });
    }

    #[inline(always)]
    fn size(&self) -> usize {
        // SAFETY: the allocation starts with its length.
        u32::from_ne_bytes(unsafe { self.0.cast().read() }) as usize
    }

    #[inline(always)]
    fn bytes(&self) -> &[u8] {
        // SAFETY: `self` owns that many bytes.
        unsafe { slice::from_raw_parts(self.0.as_ptr(), self.size()) }
    }

    #[inline(always)]
    fn bytes_mut(&mut self) -> &mut [u8] {
        // SAFETY: `self` owns that many bytes, and is borrowed exclusively.
        unsafe { slice::from_raw_parts_mut(self.0.as_ptr(), self.size()) }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        u32::from_ne_bytes(self.bytes()[COUNT].try_into().unwrap_or_default()) as usize
    }

    pub fn next(&self) -> Deadline {
        record::read_deadline(&self.bytes()[NEXT])
    }

    pub fn set_next(&mut self, deadline: Deadline) {
        self.bytes_mut()[NEXT].copy_from_slice(&deadline.to_bytes());
    }

    /// Each record's tag and place.
    #[inline(always)]
    fn spots(&self) -> impl Iterator<Item = (u8, Spot)> {
        let mut end = HEADER + SLOT * self.len();
        self.bytes()[HEADER..end].chunks_exact(SLOT).enumerate().map(move |(slot, pair)| {
            let start = end;
            let len = usize::from(pair[1]);
            end += len;
            (pair[0], Spot { slot, start, len })
        })
    }

    #[inline(always)]
    fn record(&self, tag: u8, spot: Spot) -> Record<'_> {
        Record { tag, bytes: &self.bytes()[spot.start..spot.start + spot.len] }
    }

    #[inline(always)]
    pub fn records(&self) -> impl Iterator<Item = Record<'_>> {
        self.spots().map(|(tag, spot)| self.record(tag, spot))
    }

    #[inline(always)]
    pub fn find(&self, probe: Probe) -> Option<(Spot, Entry<'_>)> {
        super::prefetch(self.0.as_ptr());
        let bytes = self.bytes();
        let count = self.len();
        let mut slot = 0;
        let mut start = HEADER + SLOT * count;
        while slot < count {
            let slots = &bytes[HEADER + SLOT * slot..];
            // Near the end this reads into the records. A false match there only costs the loop below,
            // and a skip ends the search.
            if let Some(four) = slots.first_chunk() {
                let four = u64::from_le_bytes(*four);
                if lacks_tag(four, probe.tag) {
                    start += sum_of_lengths(four);
                    slot += LANES;
                    continue;
                }
            }
            for pair in slots.chunks_exact(SLOT).take(LANES.min(count - slot)) {
                let spot = Spot { slot, start, len: pair[1].into() };
                if pair[0] == probe.tag {
                    let entry = self.record(probe.tag, spot).entry();
                    if entry.field == probe.field {
                        return Some((spot, entry));
                    }
                }
                slot += 1;
                start += spot.len;
            }
        }
        None
    }

    fn edit(&mut self, count: usize, change: impl FnOnce(&mut Vec<u8>)) {
        // SAFETY: the pointer is replaced below, and a panic in between aborts.
        let mut bytes = unsafe { self.unseal() };
        change(&mut bytes);
        self.0 = Self::seal(bytes, count);
    }

    /// Adds a field that is not there yet.
    pub fn push(&mut self, tag: u8, entry: Entry) {
        let count = self.len();
        let size = record_size(entry);
        self.edit(count + 1, |bytes| {
            let slot = HEADER + SLOT * count;
            let end = bytes.len();
            record::resize(bytes, end..end, SLOT + size);
            bytes.copy_within(slot..end, slot + SLOT);
            bytes[slot..slot + SLOT].copy_from_slice(&[tag, size as u8]);
            write_record(&mut bytes[end + SLOT..], entry);
        });
    }

    /// Makes the record `size` bytes long by changing its end, and returns it.
    #[inline(always)]
    fn resize(&mut self, Spot { slot, start, len }: Spot, size: usize) -> &mut [u8] {
        if size != len {
            self.edit(self.len(), |bytes| {
                bytes[HEADER + SLOT * slot + 1] = size as u8;
                record::resize(bytes, start..start + len, size);
            });
        }
        &mut self.bytes_mut()[start..start + size]
    }

    /// # Safety
    /// `spot` comes from [`Self::find`] on this segment, which has not changed since.
    pub unsafe fn replace(&mut self, spot: Spot, entry: Entry) {
        // SAFETY: `spot` is a record's place, and that record is overwritten next.
        unsafe { self.record(0, spot).free_pair() };
        write_record(self.resize(spot, record_size(entry)), entry);
    }

    /// # Safety
    /// `spot` comes from [`Self::find`] on this segment, which has not changed since.
    pub unsafe fn set_deadline(&mut self, spot: Spot, deadline: Deadline) {
        let start = self.record(0, spot).deadline_start();
        let bytes = self.resize(spot, start + record::deadline_size(deadline));
        bytes[0] = bytes[0] & !TIMED | u8::from(deadline.is_set());
        record::write_deadline(&mut bytes[start..], deadline);
    }

    /// # Safety
    /// `spot` comes from [`Self::find`] on this segment, which has not changed since.
    pub unsafe fn remove(&mut self, spot: Spot) {
        // SAFETY: `spot` is a record's place, and that record is removed next.
        unsafe { self.record(0, spot).free_pair() };
        self.cut_out(&[spot]);
    }

    /// Removes the records that `goes` picks.
    pub fn remove_where(&mut self, mut goes: impl FnMut(Record) -> bool) {
        let mut gone = Vec::with_capacity(self.len());
        for (tag, spot) in self.spots() {
            if goes(self.record(tag, spot)) {
                gone.push(spot);
            }
        }
        // Nothing is freed before `goes` has returned for the last time, since that may panic.
        for spot in &gone {
            // SAFETY: the record is cut out next.
            unsafe { self.record(0, *spot).free_pair() };
        }
        self.cut_out(&gone);
    }

    /// Closes the gaps of these slots and records, which are in their order. It frees no pair.
    fn cut_out(&mut self, gone: &[Spot]) {
        self.edit(self.len() - gone.len(), |bytes| {
            let slots = gone.iter().map(|spot| (HEADER + SLOT * spot.slot, SLOT));
            let records = gone.iter().map(|spot| (spot.start, spot.len));
            let mut read = 0;
            let mut write = 0;
            for (start, len) in slots.chain(records).chain([(bytes.len(), 0)]) {
                if write < read && read < start {
                    bytes.copy_within(read..start, write);
                }
                write += start - read;
                read = start + len;
            }
            bytes.truncate(write);
        });
    }

    /// Moves the records that `goes` picks into a new segment.
    pub fn split_off(&mut self, goes: impl Fn(Record) -> bool) -> Self {
        let mut gone = Vec::with_capacity(self.len());
        let mut kept = Vec::with_capacity(self.len());
        for record in self.records() {
            if goes(record) {
                gone.push(record);
            } else {
                kept.push(record);
            }
        }
        // SAFETY: each record is in one of the lists, and the old segment is freed next, without its pairs.
        let gone = unsafe { Self::assemble(&gone) };
        // SAFETY: as above.
        let kept = unsafe { Self::assemble(&kept) };
        std::mem::replace(self, kept).free_without_pairs();
        gone
    }

    pub fn absorb(&mut self, other: Self) {
        let records: Vec<_> = self.records().chain(other.records()).collect();
        // SAFETY: both old segments are freed next, without their pairs.
        let both = unsafe { Self::assemble(&records) };
        std::mem::replace(self, both).free_without_pairs();
        other.free_without_pairs();
    }

    /// Points each long record to the pair that `change` gives for its own.
    fn replace_pairs(&mut self, mut change: impl FnMut(Pair) -> Pair) {
        let mut pairs = Vec::new();
        for (tag, spot) in self.spots() {
            if let Some(pair) = self.record(tag, spot).pair() {
                pairs.push((spot, pair));
            }
        }
        for (spot, pair) in pairs {
            self.bytes_mut()[spot.start..][POINTER].copy_from_slice(&change(pair).to_bytes());
        }
    }

    pub fn relocate(&mut self, mover: &mut impl Mover) {
        // SAFETY: each block is a whole allocation of bytes, and its one pointer is replaced.
        unsafe {
            self.0 = mover.relocate(self.0);
            self.replace_pairs(|pair| pair.relocate(mover));
        }
    }

    pub fn is_sound(&self) -> bool {
        let sizes = self.records().map(|record| SLOT + record_size(record.entry()));
        HEADER + sizes.sum::<usize>() == self.size()
    }
}

impl Clone for Segment {
    fn clone(&self) -> Self {
        let mut copy = Self(Self::seal(self.bytes().to_vec(), self.len()));
        copy.replace_pairs(|pair| {
            // SAFETY: `self` owns the pair, and is borrowed until the copy is made.
            let (field, value) = unsafe { pair.parts() };
            Pair::new(field, value)
        });
        copy
    }
}

impl Drop for Segment {
    fn drop(&mut self) {
        // SAFETY: nothing uses the records or the segment afterwards.
        unsafe {
            for record in self.records() {
                record.free_pair();
            }
            drop(self.unseal());
        }
    }
}
