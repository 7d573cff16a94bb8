//! Hash codes of fields, under a seed that is random for each process.

use foldhash::{SharedSeed, fast::FoldHasher};
use std::hash::{BuildHasher, Hasher, RandomState};
use std::sync::LazyLock;

/// `RandomState` takes its keys from the operating system.
static SEEDS: LazyLock<(u64, SharedSeed)> = LazyLock::new(|| {
    let random = RandomState::new();
    (random.hash_one(0), SharedSeed::from_u64(random.hash_one(1)))
});

/// A field with its hash code, which is the same in every table.
#[derive(Clone, Copy)]
pub struct Probe<'a> {
    pub(super) field: &'a [u8],
    /// Its low bits pick the segment.
    pub(super) code: u32,
    /// Tells the field from most others in its segment.
    pub(super) tag: u8,
}

impl<'a> Probe<'a> {
    #[inline(always)]
    pub fn new(field: &'a [u8]) -> Self {
        let (seed, shared) = &*SEEDS;
        let mut hasher = FoldHasher::with_seed(*seed, shared);
        hasher.write(field);
        // Names that differ in a digit or two need a second round to spread evenly.
        let wide = u128::from(hasher.finish()) * 0x9e37_79b9_7f4a_7c15;
        let mixed = (wide ^ wide >> 64) as u64;
        Self { field, code: mixed as u32, tag: (mixed >> 56) as u8 }
    }
}
