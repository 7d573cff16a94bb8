//! A map from command names in any letter case, built for misses: it sees every command.

use std::cell::{Cell, OnceCell};

const LONGEST: usize = 15;
/// Set for a cell unless all its candidates are common.
const MIXED: u8 = 0x80;

/// What a name's length and second letter tell.
pub enum Glance {
    Absent,
    /// If the name is in the map, its value is one of the common ones.
    CommonAtMost,
    Unsure,
}

/// A name's first and last bytes in lower case. With its length, they are the whole name.
type Spelling = (u64, u64);

pub struct Names<T> {
    /// By length and by the low five bits of the second letter: 1 + the first candidate, or 0,
    /// and [`MIXED`].
    first: [[Cell<u8>; 32]; LONGEST + 1],
    entries: OnceCell<Box<[Slot<T>]>>,
}

struct Slot<T> {
    spelling: Spelling,
    /// As in `first`: the next candidate of the same cell.
    next: u8,
    value: T,
}

#[inline(always)]
fn spelling(name: &[u8]) -> Spelling {
    const LOWER: u64 = 0x2020_2020_2020_2020;
    let (head, tail) =
        match (name.first_chunk(), name.last_chunk(), name.first_chunk(), name.last_chunk()) {
            (Some(head), Some(tail), _, _) => {
                (u64::from_ne_bytes(*head), u64::from_ne_bytes(*tail))
            }
            (_, _, Some(head), Some(tail)) => {
                (u32::from_ne_bytes(*head).into(), u32::from_ne_bytes(*tail).into())
            }
            _ => (name.iter().fold(0, |head, byte| head << 8 | u64::from(*byte)), 0),
        };
    (head | LOWER, tail | LOWER)
}

impl<T> Names<T> {
    pub const fn new() -> Self {
        Self {
            first: [const { [const { Cell::new(0) }; 32] }; LONGEST + 1],
            entries: OnceCell::new(),
        }
    }

    #[inline(always)]
    fn cell(&self, name: &[u8]) -> Option<&Cell<u8>> {
        Some(&self.first.get(name.len())?[usize::from(name.get(1)? % 32)])
    }

    /// Only the first call counts.
    pub fn fill(
        &self,
        entries: impl Iterator<Item = (&'static str, T)>,
        is_common: fn(&T) -> bool,
    ) {
        let entry = |(number, (name, value)): (u8, (&str, T))| {
            let mixed = if is_common(&value) { 0 } else { MIXED };
            let link = |cell: &Cell<u8>| cell.replace(number | mixed | cell.get() & MIXED) & !MIXED;
            let next = self.cell(name.as_bytes()).map_or(0, link);
            Slot { spelling: spelling(name.as_bytes()), next, value }
        };
        self.entries.get_or_init(|| (1..).zip(entries).map(entry).collect());
    }

    #[inline(always)]
    pub fn glance(&self, name: &[u8]) -> Glance {
        match self.cell(name).map_or(0, Cell::get) {
            0 => Glance::Absent,
            MIXED.. => Glance::Unsure,
            _ => Glance::CommonAtMost,
        }
    }

    #[inline(always)]
    pub fn get(&self, name: &[u8]) -> Option<&T> {
        let (mut number, wanted) = (self.cell(name)?.get() & !MIXED, spelling(name));
        loop {
            let entry = self.entries.get()?.get(usize::from(number).wrapping_sub(1))?;
            if entry.spelling == wanted {
                return Some(&entry.value);
            }
            number = entry.next;
        }
    }
}
