//! The encoding of a large hash: linear hashing over [segments](super::segment).
//!
//! ```text
//! low bits of the code --> directory (8 B a segment) --> segment: tags, records
//!                                   ^ same number
//!                          schedule: heaps of each segment's earliest deadline
//! ```
//!
//! Growing splits one segment at a time and shrinking merges one, so there is never a rehash.
//! All the bookkeeping is by segment, which makes it about two bytes a field. The price is that
//! an insertion or a removal copies its segment, some hundreds of bytes.

use super::relocate::Mover;
use super::room::Room;
use super::schedule::Schedule;
use super::segment::{self, Segment};
use super::{Deadline, Entry, Millis, Probe, Ttl, paged::Paged};
use std::ops::RangeInclusive;

/// The average number of records in a segment stays within this.
pub const LOAD: RangeInclusive<usize> = 12..=20;

pub fn mask(segments: usize) -> u32 {
    (segments.next_power_of_two() - 1) as u32
}

/// The segment for a hash code.
#[inline(always)]
pub fn home(code: u32, mask: u32, segments: usize) -> usize {
    let id = (code & mask) as usize;
    if id < segments { id } else { id & (mask >> 1) as usize }
}

#[derive(Clone)]
pub struct Table {
    /// Never empty.
    pub(super) segments: Paged<Segment>,
    /// The number of segments, rounded up to a power of two, less one.
    pub(super) mask: u32,
    /// No segment has more records than this.
    pub(super) widest: u32,
    pub(super) schedule: Schedule,
    totals: Totals,
}

/// Sums over some of the fields.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Totals {
    len: usize,
    timed: usize,
    long: usize,
    bytes: usize,
}

impl Totals {
    fn of(entry: Entry) -> Self {
        Self {
            len: 1,
            timed: entry.deadline.is_set().into(),
            long: segment::is_long(entry).into(),
            bytes: segment::footprint(entry),
        }
    }

    fn exchange(&mut self, old: Self, new: Self) {
        self.len = self.len + new.len - old.len;
        self.timed = self.timed + new.timed - old.timed;
        self.long = self.long + new.long - old.long;
        self.bytes = self.bytes + new.bytes - old.bytes;
    }
}

impl Default for Table {
    fn default() -> Self {
        Self::new()
    }
}

impl Table {
    pub fn new() -> Self {
        let mut table = Self::unfilled(1);
        table.segments.push(Segment::new());
        table
    }

    /// The table is of no use until it has got that many segments, by [`Self::append`].
    pub(super) fn unfilled(segments: usize) -> Self {
        Self {
            segments: Paged::new(),
            mask: mask(segments),
            widest: 0,
            schedule: Schedule::new(),
            totals: Totals::default(),
        }
    }

    pub(super) fn append(&mut self, mut segment: Segment) {
        for record in segment.records() {
            self.totals.exchange(Totals::default(), Totals::of(record.entry()));
        }
        self.widest = self.widest.max(segment.len() as u32);
        self.schedule.refile(self.segments.len(), &mut segment);
        self.segments.push(segment);
    }

    /// Splits or merges one segment, if the load asks for that. True if it did.
    pub(super) fn rebalance(&mut self) -> bool {
        if self.is_crowded() {
            self.split();
            return true;
        }
        // With two segments, a merge could crowd the one that is left.
        if self.segments.len() > 2 && self.is_sparse() {
            self.merge();
            return true;
        }
        false
    }

    fn is_sparse(&self) -> bool {
        self.segments.len() > 1 && self.len() < LOAD.start() * self.segments.len()
    }

    fn is_crowded(&self) -> bool {
        self.len() > LOAD.end() * self.segments.len()
    }

    pub fn len(&self) -> usize {
        self.totals.len
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn timed_len(&self) -> usize {
        self.totals.timed
    }

    pub fn earliest(&self) -> Deadline {
        self.schedule.earliest()
    }

    #[inline(always)]
    pub(super) fn home(&self, code: u32) -> usize {
        home(code, self.mask, self.segments.len())
    }

    #[inline(always)]
    pub fn get(&self, probe: Probe) -> Option<Entry<'_>> {
        Some(self.segments[self.home(probe.code)].find(probe)?.1)
    }

    pub fn entries(&self) -> impl Iterator<Item = Entry<'_>> {
        self.segments.iter().flat_map(Segment::records).map(|record| record.entry())
    }

    /// A field with the earliest deadline.
    pub fn first(&self) -> Option<Entry<'_>> {
        let (id, earliest) = self.schedule.first()?;
        Some(self.segments[id].records().find(|record| record.deadline() == earliest)?.entry())
    }

    /// As [`Self::first`], with a time before which no other field is due.
    pub fn first_and_next_deadline(&self) -> Option<(Entry<'_>, Deadline)> {
        let (id, earliest) = self.schedule.first()?;
        let mut first = None;
        let mut next = self.schedule.second();
        for record in self.segments[id].records() {
            if first.is_none() && record.deadline() == earliest {
                first = Some(record.entry());
            } else {
                next = next.min(record.deadline());
            }
        }
        Some((first?, next))
    }

    /// Writes a field. Returns its old deadline if it was there.
    pub fn set(&mut self, probe: Probe, value: &[u8], ttl: Ttl) -> Option<Deadline> {
        let id = self.home(probe.code);
        let segment = &mut self.segments[id];
        let mut entry = Entry { field: probe.field, value, deadline: ttl.after(None) };
        let mut old = None;
        let mut old_totals = Totals::default();
        if let Some((spot, old_entry)) = segment.find(probe) {
            old = Some(old_entry.deadline);
            old_totals = Totals::of(old_entry);
            entry.deadline = ttl.after(old);
            // SAFETY: the spot has just been found.
            unsafe { segment.replace(spot, entry) };
        } else {
            segment.push(probe.tag, entry);
            self.widest = self.widest.max(segment.len() as u32);
        }
        self.totals.exchange(old_totals, Totals::of(entry));
        self.schedule.changed(id, segment, old, entry.deadline);
        if self.is_crowded() {
            self.split();
        }
        old
    }

    /// Gives a field the deadline that `change` makes of its old one, which is returned.
    #[inline(always)]
    pub fn retime(
        &mut self,
        probe: Probe,
        change: impl FnOnce(Deadline) -> Deadline,
    ) -> Option<Deadline> {
        let id = self.home(probe.code);
        let segment = &mut self.segments[id];
        let (spot, entry) = segment.find(probe)?;
        let old = entry.deadline;
        let deadline = change(old);
        if deadline.is_set() != old.is_set() {
            self.totals.exchange(Totals::of(entry), Totals::of(Entry { deadline, ..entry }));
        }
        if deadline != old {
            // SAFETY: the spot has just been found.
            unsafe { segment.set_deadline(spot, deadline) };
            self.schedule.changed(id, segment, Some(old), deadline);
        }
        Some(old)
    }

    /// Removes a field. Returns its deadline if it was there.
    pub fn remove(&mut self, probe: Probe) -> Option<Deadline> {
        let id = self.home(probe.code);
        let segment = &mut self.segments[id];
        let (spot, entry @ Entry { deadline, .. }) = segment.find(probe)?;
        self.totals.exchange(Totals::of(entry), Totals::default());
        // SAFETY: the spot has just been found.
        unsafe { segment.remove(spot) };
        self.schedule.removed(deadline);
        self.schedule.refile(id, segment);
        self.shrink();
        Some(deadline)
    }

    /// Removes as many due fields as there is room for, those of the earliest segments first.
    pub(super) fn remove_due(
        &mut self,
        now: Millis,
        mut room: Room,
        mut removed: impl FnMut(Entry),
    ) {
        while room.is_left() && self.earliest().is_due(now) {
            self.remove_from_first_segment(now, &mut room, &mut removed);
        }
        self.shrink();
    }

    /// As [`Self::remove_due`], but in the order of the deadlines. That takes more time, since a
    /// segment gives up only its earliest fields at each visit.
    pub(super) fn remove_in_order(
        &mut self,
        now: Millis,
        mut room: Room,
        mut removed: impl FnMut(Entry),
    ) {
        while room.is_left() && self.earliest().is_due(now) {
            let earliest = self.earliest().time().unwrap_or(now);
            self.remove_from_first_segment(earliest, &mut room, &mut removed);
        }
        self.shrink();
    }

    /// Removes fields that are due by `time`.
    fn remove_from_first_segment(
        &mut self,
        time: Millis,
        room: &mut Room,
        removed: &mut impl FnMut(Entry),
    ) {
        let Some((id, _)) = self.schedule.first() else { return };
        let segment = &mut self.segments[id];
        segment.remove_where(|record| {
            if !record.deadline().is_due(time) || !room.is_left() {
                return false;
            }
            let entry = record.entry();
            room.take(entry);
            removed(entry);
            self.totals.exchange(Totals::of(entry), Totals::default());
            self.schedule.removed(entry.deadline);
            true
        });
        self.schedule.refile(id, segment);
    }

    /// How many fields are due, in bounded time. Beyond some thousands of fields it is an estimate,
    /// unless every deadline has passed.
    pub fn estimate_due(&self, now: Millis) -> usize {
        const SAMPLED_SEGMENTS: usize = 256;
        if self.schedule.is_all_due(now).unwrap_or(false) {
            return self.timed_len();
        }
        let stride = self.segments.len().div_ceil(SAMPLED_SEGMENTS);
        let mut due = 0;
        for id in (0..self.segments.len()).step_by(stride) {
            let records = self.segments[id].records();
            due += records.filter(|record| record.deadline().is_due(now)).count();
        }
        // The sample may have missed the only due field.
        (due * stride).max(self.earliest().is_due(now).into()).min(self.timed_len())
    }

    /// How many fields are live. It looks at the fields that fell due since the last call.
    pub fn count_live(&mut self, now: Millis) -> usize {
        self.len() - self.schedule.count_due(&mut self.segments, now)
    }

    /// Whether every field is due, if that shows without counting them.
    pub fn quick_is_all_due(&self, now: Millis) -> Option<bool> {
        if self.timed_len() < self.len() { Some(false) } else { self.schedule.is_all_due(now) }
    }

    fn split(&mut self) {
        let added = self.segments.len();
        self.mask = mask(added + 1);
        let mask = self.mask;
        // The new segment's number is that of the one that splits, with the mask's top bit set.
        let id = added & (mask >> 1) as usize;
        let mut other = self.segments[id]
            .split_off(|record| (Probe::new(record.entry().field).code & mask) as usize == added);
        self.schedule.refile(id, &mut self.segments[id]);
        self.schedule.refile(added, &mut other);
        self.segments.push(other);
    }

    fn shrink(&mut self) {
        while self.is_sparse() {
            self.merge();
        }
    }

    /// Puts the last segment back into the one that it was split from.
    fn merge(&mut self) {
        debug_assert!(self.segments.len() > 1);
        let gone = self.segments.len() - 1;
        let id = gone & (self.mask >> 1) as usize;
        self.mask = mask(gone);
        self.schedule.retire(gone);
        let Some(last) = self.segments.pop() else { return };
        if last.len() > 0 {
            let segment = &mut self.segments[id];
            segment.absorb(last);
            self.widest = self.widest.max(segment.len() as u32);
            self.schedule.refile(id, segment);
        }
    }

    /// Bytes in use. The tenth stands for the allocator's rounding.
    pub fn memory(&self) -> usize {
        let data = self.totals.bytes + 16 * self.segments.len();
        size_of::<Self>() + data * 11 / 10 + self.segments.memory() + self.schedule.memory()
    }

    pub fn allocations(&self) -> usize {
        self.segments.len() + self.totals.long
    }

    /// Moves the segments from number `start` on. Returns where to go on, if time ran out.
    pub fn relocate(&mut self, start: usize, mover: &mut impl Mover) -> Option<usize> {
        for id in start..self.segments.len() {
            // Each call moves one segment at least, so that the work ends.
            if id > start && mover.is_out_of_time() {
                return Some(id);
            }
            self.relocate_segment(id, mover);
        }
        None
    }

    /// Moves the segment that holds a field.
    pub fn relocate_around(&mut self, probe: Probe, mover: &mut impl Mover) {
        self.relocate_segment(self.home(probe.code), mover);
    }

    fn relocate_segment(&mut self, id: usize, mover: &mut impl Mover) {
        self.segments.relocate(id, mover);
        self.schedule.relocate(id, mover);
        self.segments[id].relocate(mover);
    }

    pub fn is_sound(&self) -> bool {
        let mut totals = Totals::default();
        for entry in self.entries() {
            totals.exchange(Totals::default(), Totals::of(entry));
        }
        totals == self.totals
            && self.segments.iter().all(Segment::is_sound)
            && self.segments.iter().all(|segment| segment.len() <= self.widest as usize)
            && self.entries().all(|entry| self.get(Probe::new(entry.field)) == Some(entry))
            && self.schedule.is_sound(&self.segments)
    }
}
