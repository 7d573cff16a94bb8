//! The live fields of a hash at one moment: their number, all of them, or a uniform sample.

use super::{Encoding, Entry, Hash, Millis, Table};
use std::collections::HashSet;

type Pair<'a> = (&'a [u8], &'a [u8]);

#[derive(Clone, Copy)]
pub struct Live<'a> {
    hash: &'a Hash,
    now: Millis,
    len: usize,
}

impl Hash {
    /// It changes only the hash's bookkeeping, and does not move the hash.
    pub fn live(&mut self, now: Millis) -> Live<'_> {
        let len = match &mut self.0 {
            Encoding::Packed(packed) if !packed.earliest().is_due(now) => packed.len(),
            Encoding::Packed(packed) => {
                packed.entries().filter(|entry| !entry.deadline.is_due(now)).count()
            }
            Encoding::Table(tagged) => tagged.table.count_live(now),
        };
        Live { hash: self, now, len }
    }
}

impl<'a> Live<'a> {
    pub fn len(self) -> usize {
        self.len
    }

    pub fn is_empty(self) -> bool {
        self.len == 0
    }

    /// About how many bytes a field takes with its value.
    pub fn bytes_an_entry(self) -> usize {
        self.hash.memory() / self.hash.len().max(1)
    }

    /// About how many bytes a field's name takes.
    pub fn bytes_a_name(self) -> usize {
        const SAMPLE: usize = 64;
        let mut bytes = 0;
        self.sample_repeating(SAMPLE, |(field, _)| bytes += field.len());
        bytes / SAMPLE
    }

    pub fn for_each(self, mut visit: impl FnMut(&'a [u8], &'a [u8])) {
        let mut visit_live = |entry: Entry<'a>| {
            if !entry.deadline.is_due(self.now) {
                visit(entry.field, entry.value);
            }
        };
        let Some(table) = self.table() else { return self.hash.for_each(visit_live) };
        for (id, segment) in table.segments.iter().enumerate() {
            if table.schedule.future.contains(id) {
                for record in segment.records() {
                    visit_live(record.entry());
                }
            }
        }
    }

    /// Visits `count` fields, with repeats; none if no field is live.
    pub fn sample_repeating(self, count: usize, mut visit: impl FnMut(Pair<'a>)) {
        match self.table() {
            Some(table) if count < self.len => {
                for _ in 0..count {
                    visit(self.draw(table));
                }
            }
            _ => {
                let live = self.pairs();
                for _ in 0..count {
                    let Some(pair) = fastrand::choice(&live) else { return };
                    visit(*pair);
                }
            }
        }
    }

    /// Visits `count` different fields, or all if there are no more than that.
    pub fn sample_distinct(self, count: usize, mut visit: impl FnMut(Pair<'a>)) {
        match self.table() {
            // While the sample is small, few draws repeat a field.
            Some(table) if count < self.len / 4 => {
                let mut seen = HashSet::new();
                while seen.len() < count {
                    let (field, value) = self.draw(table);
                    let is_new = seen.insert(field);
                    if is_new {
                        visit((field, value));
                    }
                }
            }
            _ => {
                let mut live = self.pairs();
                if count < live.len() {
                    fastrand::shuffle(&mut live);
                }
                for pair in live.into_iter().take(count) {
                    visit(pair);
                }
            }
        }
    }

    fn table(self) -> Option<&'a Table> {
        match &self.hash.0 {
            Encoding::Packed(_) => None,
            Encoding::Table(tagged) => Some(&tagged.table),
        }
    }

    fn pairs(self) -> Vec<Pair<'a>> {
        let mut live = Vec::with_capacity(self.len);
        let Some(table) = self.table() else {
            self.for_each(|field, value| live.push((field, value)));
            return live;
        };
        // Going by the heap passes over the segments whose fields are all due, however many they are.
        let future = &table.schedule.future;
        for place in 0..future.len() {
            let (id, _) = future.at(place);
            for record in table.segments[id].records() {
                let entry = record.entry();
                if !entry.deadline.is_due(self.now) {
                    live.push((entry.field, entry.value));
                }
            }
        }
        live
    }

    /// Every live field is as likely as any other to be hit by a try, whatever its segment's
    /// length. Each segment that is tried has one, so a draw takes some dozens of tries at worst.
    fn draw(self, table: &'a Table) -> Pair<'a> {
        debug_assert!(self.len > 0, "without a live field no try would ever hit");
        let future = &table.schedule.future;
        loop {
            let (id, _) = future.at(fastrand::usize(..future.len()));
            let slot = fastrand::usize(..table.widest as usize);
            if slot >= table.segments[id].len() {
                continue;
            }
            let Some(record) = table.segments[id].records().nth(slot) else { continue };
            let entry = record.entry();
            if !entry.deadline.is_due(self.now) {
                return (entry.field, entry.value);
            }
        }
    }
}
