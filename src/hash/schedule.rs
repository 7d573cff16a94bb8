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
        let (top, mut second) = match (self.past.len(), self.future.first()) {
            (0, _) => (&self.future, Deadline::NEVER),
            (_, later) => (&self.past, later.map_or(Deadline::NEVER, |(_, deadline)| deadline)),
        };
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
        let (is_counted, next) = (new.is_due(self.counted), segment.next());
        if was_counted || is_counted || next == ABSENT || old == Some(next) && new > next {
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
        let mut keys = [None::<Deadline>; 2];
        for deadline in segment.records().map(|record| record.deadline()) {
            let key = &mut keys[usize::from(!deadline.is_due(self.counted))];
            *key = Some(key.map_or(deadline, |key| key.min(deadline)));
        }
        keys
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
        let mut recount = |schedule: &mut Self, id: usize| {
            for deadline in segments[id].records().map(|record| record.deadline()) {
                schedule.due += usize::from(deadline.is_due(now));
                schedule.due -= usize::from(deadline.is_due(before));
            }
            schedule.refile(id, &mut segments[id]);
        };
        if now < before {
            // The clock has stepped back.
            let ids: Vec<_> = (0..self.past.len()).map(|place| self.past.at(place).0).collect();
            ids.into_iter().for_each(|id| recount(self, id));
        }
        while let Some((id, _)) = self.future.first().filter(|(_, next)| next.is_due(now)) {
            recount(self, id);
        }
        self.due
    }

    /// Whether every deadline has passed, if a glance shows it.
    pub fn is_all_due(&self, now: Millis) -> Option<bool> {
        let mut last = (0..self.future.len()).rev().take(8).map(|place| self.future.at(place).1);
        if self.latest.is_due(now) {
            Some(true)
        } else {
            last.any(|next| !next.is_due(now)).then_some(false)
        }
    }

    pub fn memory(&self) -> usize {
        self.past.memory() + self.future.memory()
    }

    pub fn relocate(&mut self, index: usize, mover: &mut impl Mover) {
        self.past.relocate(index, mover);
        self.future.relocate(index, mover);
    }

    pub fn is_sound(&self, segments: &Paged<Segment>) -> bool {
        let deadlines =
            || segments.iter().flat_map(Segment::records).map(|record| record.deadline());
        let is_filed = |(id, segment): (usize, &Segment)| {
            self.keys(segment) == [self.past.get(id), self.future.get(id)]
                && segment.next() == self.future.get(id).unwrap_or(ABSENT)
        };
        self.past.is_sound()
            && self.future.is_sound()
            && segments.iter().enumerate().all(is_filed)
            && deadlines().filter(|deadline| deadline.is_due(self.counted)).count() == self.due
            && deadlines().min().unwrap_or(Deadline::NEVER) == self.earliest
            && deadlines().all(|deadline| !deadline.is_set() || deadline <= self.latest)
    }
}
