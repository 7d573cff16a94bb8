//! Giving a small hash another scale for its deadlines.

use super::layout::Record;
use super::scale::{Scale, Spread};
use super::{HEADER, Measure, Packed};
use crate::hash::{Deadline, Entry};

/// A deadline that has yet to be written into the record that ends at `end`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Change {
    pub end: usize,
    pub deadline: Deadline,
}

impl Change {
    pub const NONE: Self = Self { end: 0, deadline: Deadline::NEVER };
}

impl Packed {
    /// Makes `earliest` exact. It keeps the width, and so does not move the hash.
    pub fn find_earliest(&mut self) {
        let earliest = self.spread_after(Change::NONE).scale().earliest;
        self.move_earliest(earliest, Change::NONE);
    }

    /// Makes the change, and the scale exact.
    #[inline(never)]
    pub(super) fn rescale(&mut self, change: Change) {
        let spread = self.spread_after(change);
        let exact = spread.scale();
        if exact.width == self.width() {
            self.move_earliest(exact.earliest, change);
            self.set_lone(spread.count() <= 1);
        } else {
            self.rebuild(change);
        }
    }

    #[inline(always)]
    fn deadline_after(&self, change: Change, record: &Record, scale: Scale) -> Deadline {
        if self.end_of(record) == change.end {
            change.deadline
        } else {
            self.deadline_of(record, scale)
        }
    }

    fn spread_after(&self, change: Change) -> Spread {
        let scale = self.scale();
        let mut spread = Spread::EMPTY;
        for record in self.records() {
            if record.is_timed {
                spread.add(self.deadline_after(change, &record, scale));
            }
        }
        spread
    }

    /// Makes the change, and counts each distance from `earliest`. They must all fit the width.
    fn move_earliest(&mut self, earliest: Deadline, change: Change) {
        let old = self.scale();
        let new = Scale { earliest, ..old };
        self.set_scale(new);
        if old.width == 0 || (new == old && change == Change::NONE) {
            return;
        }
        let mut end = HEADER;
        while let Some(record) = Record::first_of(&self.0[end..], old.width) {
            end = self.end_of(&record);
            if record.is_timed {
                let deadline = self.deadline_after(change, &record, old);
                new.write(&mut self.0[..end], deadline);
            }
        }
    }

    /// Makes the change in a new allocation, with distances of another width.
    fn rebuild(&mut self, change: Change) {
        let scale = self.scale();
        let changed = |record| Entry {
            deadline: self.deadline_after(change, &record, scale),
            ..self.entry_of(&record, scale)
        };
        let mut measure = Measure::EMPTY;
        for entry in self.records().map(changed) {
            measure.add(entry);
        }
        let mut rebuilt = Self::assemble(measure, self.records().map(changed));
        *rebuilt.tag_mut() |= self.tag();
        *self = rebuilt;
    }
}
