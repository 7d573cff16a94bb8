//! When the fields of a table fall due, kept by segment.
//!
//! Due fields can stay for long, on a replica for one, and HLEN must not walk them each time. So
//! the schedule remembers up to which time it has *counted* them, and has two min-heaps:
//!
//! ```text
//!        counted fields          counted       fields that are not counted
//! ----------------------------------|------------------------------------------> deadline
//!   `past`: the segments that have    `future`: the segments that have such
//!   such fields, by the earliest      fields, by the earliest (which may be never)
//! ```
//!
//! Counting up to a later time visits only the segments at the top of `future`, so each due field
//! is paid for once. After it, `future` is exactly the segments with a live field, which is what
//! a uniform sample needs. Each segment's `next` repeats its key in `future`, so that most changes
//! of a deadline need not look at a heap.

use super::relocate::Mover;
use super::{Deadline, Millis, TIMELESS, heap::Heap, paged::Paged, segment::Segment};

/// The `next` of a segment that is not in `future`. A real key of this value costs only time.
const ABSENT: Deadline = Deadline::EPOCH;

#[derive(Clone)]
pub struct Schedule {
    past: Heap,
    pub future: Heap,
    counted: Millis,
    /// How many fields are due by `counted`.
    due: usize,
    earliest: Deadline,
    /// No field has a deadline later than this, unless it has none.
    latest: Deadline,
}

impl Schedule {
    pub const fn new() -> Self {
        Self {
            past: Heap::new(),
            future: Heap::new(),
            counted: TIMELESS,
            due: 0,
            earliest: Deadline::NEVER,
            latest: Deadline::EPOCH,
        }
    }

    pub fn earliest(&self) -> Deadline {
        self.earliest
    }

    /// The segment with the earliest deadline.
    pub fn first(&self) -> Option<(usize, Deadline)> {
        self.past.first().or_else(|| self.future.first())
    }

    /// No segment but [`Self::first`] has a field that is due before this.
    pub fn second(&self) -> Deadline {
        let mut top = &self.future;
        let mut second = Deadline::NEVER;
        if self.past.len() > 0 {
            top = &self.past;
            if let Some((_, deadline)) = self.future.first() {
                second = deadline;
            }
        }
        for place in top.children(0) {
            second = second.min(top.at(place).1);
        }
        second
    }

    /// A field of `segment` is new, or has another deadline now.
    #[inline(always)]
    pub fn changed(
        &mut self,
        id: usize,
        segment: &mut Segment,
        old: Option<Deadline>,
        new: Deadline,
    ) {
        if old == Some(new) {
            return;
        }
        if new.is_set() {
            self.latest = self.latest.max(new);
        }
        let was_counted = old.is_some_and(|old| old.is_due(self.counted));
        let is_counted = new.is_due(self.counted);
        let next = segment.next();
        // If the segment's earliest field has become later, only a look at all its fields finds the next.
        let has_lost_its_key = old == Some(next) && new > next;
        if was_counted || is_counted || next == ABSENT || has_lost_its_key {
            self.due = self.due + usize::from(is_counted) - usize::from(was_counted);
            self.refile(id, segment);
        } else if new < next {
            segment.set_next(new);
            self.future.set(id, Some(new));
            self.earliest = self.earliest.min(new);
        }
    }

    /// A field has gone. [`Self::refile`] must follow.
    pub fn removed(&mut self, deadline: Deadline) {
        self.due -= usize::from(deadline.is_due(self.counted));
    }

    /// A segment's keys in `past` and in `future`.
    fn keys(&self, segment: &Segment) -> [Option<Deadline>; 2] {
        let mut past: Option<Deadline> = None;
        let mut future: Option<Deadline> = None;
        for record in segment.records() {
            let deadline = record.deadline();
            if deadline.is_due(self.counted) {
                past = Some(past.unwrap_or(deadline).min(deadline));
            } else {
                future = Some(future.unwrap_or(deadline).min(deadline));
            }
        }
        [past, future]
    }

    /// Puts a segment in its right places, whatever has happened to it.
    pub fn refile(&mut self, id: usize, segment: &mut Segment) {
        let [past, future] = self.keys(segment);
        self.past.set(id, past);
        self.future.set(id, future);
        segment.set_next(future.unwrap_or(ABSENT));
        self.find_earliest();
    }

    /// The last segment has gone.
    pub fn retire(&mut self, id: usize) {
        self.past.retire(id);
        self.future.retire(id);
        self.find_earliest();
    }

    fn find_earliest(&mut self) {
        self.earliest = self.first().map_or(Deadline::NEVER, |(_, deadline)| deadline);
    }

    pub fn count_due(&mut self, segments: &mut Paged<Segment>, now: Millis) -> usize {
        let before = std::mem::replace(&mut self.counted, now);
        if now < before {
            // The clock has stepped back, so some counted fields are live again.
            let ids: Vec<_> = (0..self.past.len()).map(|place| self.past.at(place).0).collect();
            for id in ids {
                self.recount(id, &mut segments[id], before);
            }
        }
        while let Some((id, next)) = self.future.first() {
            if !next.is_due(now) {
                break;
            }
            self.recount(id, &mut segments[id], before);
        }
        self.due
    }

    /// Brings the count up to date for a segment that was last counted up to the time `before`.
    fn recount(&mut self, id: usize, segment: &mut Segment, before: Millis) {
        for record in segment.records() {
            self.due += usize::from(record.deadline().is_due(self.counted));
            self.due -= usize::from(record.deadline().is_due(before));
        }
        self.refile(id, segment);
    }

    /// Whether every deadline has passed. `None` if a quick look does not show it.
    pub fn is_all_due(&self, now: Millis) -> Option<bool> {
        const PLACES_TRIED: usize = 8;
        if self.latest.is_due(now) {
            return Some(true);
        }
        // The last places of a heap tend to hold late deadlines.
        for place in (0..self.future.len()).rev().take(PLACES_TRIED) {
            let (_, next) = self.future.at(place);
            if !next.is_due(now) {
                return Some(false);
            }
        }
        None
    }

    pub fn memory(&self) -> usize {
        self.past.memory() + self.future.memory()
    }

    pub fn relocate(&mut self, index: usize, mover: &mut impl Mover) {
        self.past.relocate(index, mover);
        self.future.relocate(index, mover);
    }

    pub fn is_sound(&self, segments: &Paged<Segment>) -> bool {
        let mut due = 0;
        let mut earliest = Deadline::NEVER;
        for (id, segment) in segments.iter().enumerate() {
            if self.keys(segment) != [self.past.get(id), self.future.get(id)]
                || segment.next() != self.future.get(id).unwrap_or(ABSENT)
            {
                return false;
            }
            for deadline in segment.records().map(|record| record.deadline()) {
                if deadline.is_set() && deadline > self.latest {
                    return false;
                }
                due += usize::from(deadline.is_due(self.counted));
                earliest = earliest.min(deadline);
            }
        }
        due == self.due
            && earliest == self.earliest
            && self.past.is_sound()
            && self.future.is_sound()
    }
}
