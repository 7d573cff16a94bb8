//! HSCAN's cursor.
//!
//! A scan goes through the fields in the order of their *positions*, which are their hash codes
//! with the bits reversed. A segment holds one unbroken range of positions, whatever splits and
//! merges happen. So the cursor is simply the next position, and a field that stays is seen once.

use super::{Encoding, Entry, Hash, Millis, Probe, Table};

/// Tells our cursors from the server's, since a hash can be converted in the middle of a scan.
/// It is small enough for the doubles of Lua and JavaScript.
const MARK: u64 = 1 << 41;
/// The mark of version 0.1, whose cursors were not positions.
const OLD_MARK: u64 = 1 << 40;
const END: u64 = 1 << 32;

pub fn is_own_cursor(cursor: u64) -> bool {
    [MARK, OLD_MARK].contains(&(cursor / END * END))
}

impl Table {
    /// How many bits of a hash code select this segment. One that is yet to be split takes one fewer.
    fn selecting_bits(&self, id: usize) -> u32 {
        let half = (self.mask >> 1) as usize + 1;
        let is_split = id >= half || id + half < self.segments.len();
        let bits = self.mask.count_ones();
        if is_split { bits } else { bits.saturating_sub(1) }
    }

    /// Visits about `count` fields from `position` on. Returns the next position, or 0 at the end.
    pub fn scan<'a>(
        &'a self,
        position: u32,
        mut count: usize,
        mut visit: impl FnMut(Entry<'a>),
    ) -> u32 {
        let mut next = u64::from(position);
        let mut found = Vec::new();
        while count > 0 && next < END {
            let id = self.home((next as u32).reverse_bits());
            for record in self.segments[id].records() {
                let entry = record.entry();
                let position = u64::from(Probe::new(entry.field).code.reverse_bits());
                if position >= next {
                    found.push((position, entry));
                }
            }
            // The segment's range ends where all the bits that do not select it are set.
            next = (next | ((END - 1) >> self.selecting_bits(id))) + 1;

            if found.len() > count {
                // Fields with equal positions cannot be told apart by a cursor, so they stay together.
                found.sort_unstable_by_key(|(position, _)| *position);
                next = found[count - 1].0 + 1;
                found.retain(|(position, _)| *position < next);
            }
            count = count.saturating_sub(found.len());
            for (_, entry) in found.drain(..) {
                visit(entry);
            }
        }
        next as u32
    }
}

impl Hash {
    /// Visits the live ones among the next `count` fields. Returns the next cursor, or 0 at
    /// the end. A cursor that is not ours starts the scan anew.
    pub fn scan<'a>(
        &'a self,
        cursor: u64,
        count: usize,
        now: Millis,
        mut visit: impl FnMut(&'a [u8], &'a [u8]),
    ) -> u64 {
        let visit_live = |entry: Entry<'a>| {
            if !entry.deadline.is_due(now) {
                visit(entry.field, entry.value);
            }
        };
        let Encoding::Table(tagged) = &self.0 else {
            self.for_each(visit_live);
            return 0;
        };
        let position = cursor.checked_sub(MARK).and_then(|position| position.try_into().ok());
        match tagged.table.scan(position.unwrap_or(0), count, visit_live) {
            0 => 0,
            next => MARK + u64::from(next),
        }
    }
}
