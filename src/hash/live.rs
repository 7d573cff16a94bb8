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
                segment.records().for_each(|record| visit_live(record.entry()));
            }
        }
    }

    /// Visits `count` fields, with repeats; none if no field is live.
    pub fn sample_repeating(self, count: usize, mut visit: impl FnMut(Pair<'a>)) {
        if let Some(table) = self.table().filter(|_| count < self.len) {
            (0..count).for_each(|_| visit(self.draw(table)));
        } else {
            let live = self.pairs();
            (0..count).map_while(|_| fastrand::choice(&live)).for_each(|pair| visit(*pair));
        }
    }

    /// Visits `count` different fields, or all if there are no more than that.
    pub fn sample_distinct(self, count: usize, mut visit: impl FnMut(Pair<'a>)) {
        if let Some(table) = self.table().filter(|_| count < self.len / 4) {
            let mut seen = HashSet::new();
            let draws = std::iter::repeat_with(|| self.draw(table));
            draws.filter(|(field, _)| seen.insert(*field)).take(count).for_each(visit);
        } else {
            let mut live = self.pairs();
            if count < live.len() {
                fastrand::shuffle(&mut live);
            }
            live.into_iter().take(count).for_each(&mut visit);
        }
    }

    fn table(self) -> Option<&'a Table> {
        match &self.hash.0 {
            Encoding::Packed(_) => None,
            Encoding::Table(tagged) => Some(&tagged.table),
        }
    }

    fn pairs(self) -> Vec<Pair<'a>> {
        let Some(table) = self.table() else {
            let mut live = Vec::with_capacity(self.len);
            self.for_each(|field, value| live.push((field, value)));
            return live;
        };
        let future = &table.schedule.future;
        let records =
            (0..future.len()).flat_map(|place| table.segments[future.at(place).0].records());
        let live = records.filter(|record| !record.deadline().is_due(self.now));
        live.map(|record| record.entry()).map(|entry| (entry.field, entry.value)).collect()
    }

    /// Every live field is as likely as any other to be hit by a try, whatever its segment's
    /// length. Each segment that is tried has one, so a draw takes some dozens of tries at worst.
    fn draw(self, table: &'a Table) -> Pair<'a> {
        let future = &table.schedule.future;
        loop {
            let segment = &table.segments[future.at(fastrand::usize(..future.len())).0];
            let slot =
                Some(fastrand::usize(..table.widest as usize)).filter(|&slot| slot < segment.len());
            let hit =
                slot.and_then(|slot| segment.records().nth(slot)).map(|record| record.entry());
            if let Some(entry) = hit.filter(|entry| !entry.deadline.is_due(self.now)) {
                return (entry.field, entry.value);
            }
        }
    }
}
