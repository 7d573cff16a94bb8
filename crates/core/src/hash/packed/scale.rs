//! How a small hash stores its deadlines: each as its distance from the earliest, in one width.

use crate::hash::Deadline;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Scale {
    /// No deadline is before this.
    pub earliest: Deadline,
    /// The bytes of each distance, up to [`Deadline::BYTES`]. Equal deadlines need none.
    pub width: usize,
}

impl Scale {
    pub fn can_hold(self, deadline: Deadline) -> bool {
        self.earliest <= deadline && width_of(deadline.distance_from(self.earliest)) <= self.width
    }

    /// The deadline whose distance `bytes` ends with. They must be eight at least.
    #[inline(always)]
    pub fn read(self, bytes: &[u8]) -> Deadline {
        let word = bytes.last_chunk().map_or(0, |last| u64::from_le_bytes(*last));
        // One shift by all 64 bits would overflow.
        let distance = word >> 8 >> (56 - 8 * self.width);
        self.earliest.later_by(distance)
    }

    /// Writes a deadline that the scale can hold into the end of `bytes`.
    #[inline(always)]
    pub fn write(self, bytes: &mut [u8], deadline: Deadline) {
        debug_assert!(self.can_hold(deadline));
        let mut distance = deadline.distance_from(self.earliest);
        let start = bytes.len() - self.width;
        for byte in &mut bytes[start..] {
            *byte = distance as u8;
            distance >>= 8;
        }
    }
}

fn width_of(distance: u64) -> usize {
    (u64::BITS - distance.leading_zeros()).div_ceil(8) as usize
}

/// Sums up a set of deadlines: how many there are, the earliest and the latest.
#[derive(Clone, Copy)]
pub struct Spread {
    count: usize,
    earliest: Deadline,
    latest: Deadline,
}

impl Spread {
    pub const EMPTY: Self = Self { count: 0, earliest: Deadline::NEVER, latest: Deadline::EPOCH };

    #[inline(always)]
    pub fn add(&mut self, deadline: Deadline) {
        if deadline.is_set() {
            self.count += 1;
            self.earliest = self.earliest.min(deadline);
            self.latest = self.latest.max(deadline);
        }
    }

    pub fn count(self) -> usize {
        self.count
    }

    /// The narrowest that holds them all.
    pub fn scale(self) -> Scale {
        let Self { earliest, latest, .. } = self;
        let width = if earliest < latest { width_of(latest.distance_from(earliest)) } else { 0 };
        Scale { earliest, width }
    }
}
