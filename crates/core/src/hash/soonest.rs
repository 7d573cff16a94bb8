//! The live fields with the nearest deadlines.

use super::{Deadline, Encoding, Entry, Hash, Millis, Table};
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// What the search has found and not yet taken. At equal deadlines a field comes first, so that the
/// search opens no more segments than it needs.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Candidate<'a> {
    Field {
        field: &'a [u8],
        value: &'a [u8],
    },
    /// A place in the schedule's heap.
    Segment(usize),
}

impl Hash {
    /// Up to `count` live fields that have a deadline, the soonest first. Like [`Self::live`], it
    /// changes only the hash's bookkeeping.
    pub fn soonest(&mut self, now: Millis, count: usize) -> Vec<Entry<'_>> {
        if self.is_clearly_all_due(now) {
            return Vec::new();
        }
        // This takes the due fields out of the heap that is searched.
        self.live(now);
        match &self.0 {
            Encoding::Packed(packed) => {
                let mut found: Vec<_> =
                    packed.entries().filter(|entry| is_pending(entry, now)).collect();
                found.sort_by_key(|entry| entry.deadline);
                found.truncate(count);
                found
            }
            Encoding::Table(tagged) => search(&tagged.table, now, count),
        }
    }
}

fn is_pending(entry: &Entry, now: Millis) -> bool {
    entry.deadline.is_set() && !entry.deadline.is_due(now)
}

/// Goes down the schedule's heap, always by the earliest of the candidates.
fn search(table: &Table, now: Millis, count: usize) -> Vec<Entry<'_>> {
    let segments = &table.schedule.future;
    let mut candidates = BinaryHeap::<Reverse<(Deadline, Candidate)>>::new();
    if let Some((_, deadline)) = segments.first() {
        candidates.push(Reverse((deadline, Candidate::Segment(0))));
    }
    let mut found = Vec::new();
    while let Some(Reverse((deadline, candidate))) = candidates.pop() {
        if found.len() == count || !deadline.is_set() {
            break;
        }
        match candidate {
            Candidate::Field { field, value } => found.push(Entry { field, value, deadline }),
            Candidate::Segment(place) => {
                for record in table.segments[segments.at(place).0].records() {
                    let entry @ Entry { field, value, deadline } = record.entry();
                    if is_pending(&entry, now) {
                        candidates.push(Reverse((deadline, Candidate::Field { field, value })));
                    }
                }
                for child in segments.children(place) {
                    candidates.push(Reverse((segments.at(child).1, Candidate::Segment(child))));
                }
            }
        }
    }
    found
}
