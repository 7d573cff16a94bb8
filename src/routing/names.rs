//! A map from command names in any letter case. It sees every command, and so is built for misses.
//!
//! A name's length and second letter pick a bucket. Most commands find theirs empty, and are done
//! after one byte is read.

use std::cell::{Cell, OnceCell};

/// A [`Spelling`] covers a whole name of up to this length.
const LONGEST: usize = 15;

/// What a name's bucket alone tells.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Hint {
    Absent,
    /// If the name is in the map, its value is one of the common ones.
    CommonOrAbsent,
    Unsure,
}

/// A name's first and last bytes in lower case. With its length, they are the whole name.
type Spelling = (u64, u64);

#[derive(Clone, Copy)]
struct Bucket {
    hint: Hint,
    /// The index of its first slot, or [`NO_SLOT`].
    first: u8,
}

const NO_SLOT: u8 = u8::MAX;
const EMPTY: Bucket = Bucket { hint: Hint::Absent, first: NO_SLOT };

struct Slot<T> {
    spelling: Spelling,
    /// The index of the next slot of the same bucket, or [`NO_SLOT`].
    next: u8,
    value: T,
}

pub struct Names<T> {
    /// By length, and then by the low five bits of the second letter.
    buckets: [[Cell<Bucket>; 32]; LONGEST + 1],
    slots: OnceCell<Vec<Slot<T>>>,
}

#[inline(always)]
fn spelling(name: &[u8]) -> Spelling {
    const LOWER_CASE: u64 = 0x2020_2020_2020_2020;
    // The head and the tail overlap, unless the name is exactly twice as long as each.
    let mut head = 0;
    let mut tail = 0;
    if let (Some(first), Some(last)) = (name.first_chunk(), name.last_chunk()) {
        head = u64::from_ne_bytes(*first);
        tail = u64::from_ne_bytes(*last);
    } else if let (Some(first), Some(last)) = (name.first_chunk(), name.last_chunk()) {
        head = u32::from_ne_bytes(*first).into();
        tail = u32::from_ne_bytes(*last).into();
    } else {
        for byte in name {
            head = head << 8 | u64::from(*byte);
        }
    }
    (head | LOWER_CASE, tail | LOWER_CASE)
}

impl<T> Names<T> {
    pub const fn new() -> Self {
        Self {
            buckets: [const { [const { Cell::new(EMPTY) }; 32] }; LONGEST + 1],
            slots: OnceCell::new(),
        }
    }

    #[inline(always)]
    fn bucket(&self, name: &[u8]) -> Option<&Cell<Bucket>> {
        let by_letter = self.buckets.get(name.len())?;
        Some(&by_letter[usize::from(name.get(1)? % 32)])
    }

    /// It is called once, with names that the module itself has chosen.
    pub fn fill(&self, entries: Vec<(&'static str, T)>, is_common: fn(&T) -> bool) {
        debug_assert!(self.slots.get().is_none());
        assert!(entries.len() <= usize::from(NO_SLOT), "there are too many names to route");
        let mut slots = Vec::new();
        for (name, value) in entries {
            let Some(bucket) = self.bucket(name.as_bytes()) else {
                panic!("the name {name} is too long or too short to be routed");
            };
            let old = bucket.get();
            let are_all_common = is_common(&value) && old.hint != Hint::Unsure;
            let hint = if are_all_common { Hint::CommonOrAbsent } else { Hint::Unsure };
            bucket.set(Bucket { hint, first: slots.len() as u8 });
            slots.push(Slot { spelling: spelling(name.as_bytes()), next: old.first, value });
        }
        self.slots.get_or_init(|| slots);
    }

    #[inline(always)]
    pub fn hint(&self, name: &[u8]) -> Hint {
        match self.bucket(name) {
            Some(bucket) => bucket.get().hint,
            None => Hint::Absent,
        }
    }

    #[inline(always)]
    pub fn get(&self, name: &[u8]) -> Option<&T> {
        let slots = self.slots.get()?;
        let mut index = self.bucket(name)?.get().first;
        let wanted = spelling(name);
        // No slot has the index `NO_SLOT`, which therefore ends the search.
        while let Some(slot) = slots.get(usize::from(index)) {
            if slot.spelling == wanted {
                return Some(&slot.value);
            }
            index = slot.next;
        }
        None
    }
}
