//! Field-value pairs, numbered `0..n` without gaps and found by linear hashing.
//!
//! Each insertion or removal splits or merges a bucket or two, so there is never a rehash.
//! A removal moves the last pair into the gap: pairs only ever move to a lower number, which
//! is what lets a scan from the top down see everything.

use super::{paged::Paged, pair::Pair};
use foldhash::{SharedSeed, fast::FoldHasher};
use lazy_static::lazy_static;
use std::hash::{BuildHasher, Hasher, RandomState};

const END: u32 = u32::MAX;

lazy_static! {
    /// `RandomState` takes its keys from the operating system.
    static ref SEEDS: (u64, SharedSeed) = {
        let random = RandomState::new();
        (random.hash_one(0), SharedSeed::from_u64(random.hash_one(1)))
    };
}

/// A field with its hash code, which is the same in every table.
#[derive(Clone, Copy)]
pub struct Probe<'a> {
    field: &'a [u8],
    code: u32,
}

impl<'a> Probe<'a> {
    #[inline(always)]
    pub fn new(field: &'a [u8]) -> Self {
        let (seed, shared) = &*SEEDS;
        let mut hasher = FoldHasher::with_seed(*seed, shared);
        hasher.write(field);
        let wide = hasher.finish();
        Self { field, code: (wide ^ wide >> 32) as u32 }
    }
}

#[derive(Clone)]
struct Slot {
    pair: Pair,
    code: u32,
    next: u32,
}

#[derive(Clone)]
pub struct Index {
    slots: Paged<Slot>,
    /// The first slot of each chain. There are between one and two buckets a slot.
    buckets: Paged<u32>,
    /// The bucket count, rounded up to a power of two, less one.
    mask: u32,
    pair_bytes: usize,
}

impl Index {
    pub const MAX_LEN: usize = END as usize - 1;

    pub const fn new() -> Self {
        Self { slots: Paged::new(), buckets: Paged::new(), mask: 0, pair_bytes: 0 }
    }

    pub fn len(&self) -> usize {
        self.slots.len()
    }

    #[inline]
    pub fn pair(&self, id: usize) -> (&[u8], &[u8]) {
        self.slots[id].pair.parts()
    }

    #[inline(always)]
    pub fn find(&self, probe: Probe) -> Option<usize> {
        if self.len() == 0 {
            return None;
        }
        let first = self.buckets[self.bucket(probe.code)];
        self.follow(first, |slot| slot.code == probe.code && slot.pair.parts().0 == probe.field)
    }

    /// The first slot that is `wanted`, in the chain from `id` on.
    #[inline(always)]
    fn follow(&self, mut id: u32, wanted: impl Fn(&Slot) -> bool) -> Option<usize> {
        while id != END {
            let slot = &self.slots[id as usize];
            if wanted(slot) {
                return Some(id as usize);
            }
            id = slot.next;
        }
        None
    }

    /// Adds a field that is not there yet, as the last.
    pub fn push(&mut self, probe: Probe, value: &[u8]) {
        if self.len() == self.buckets.len() {
            self.split();
        }
        self.push_unlinked(probe, value);
        self.link(self.len() - 1);
    }

    #[inline]
    pub fn push_unlinked(&mut self, probe: Probe, value: &[u8]) {
        let pair = Pair::new(probe.field, value);
        self.pair_bytes += allocated(&pair);
        self.slots.push(Slot { pair, code: probe.code, next: END });
    }

    /// Builds all the chains anew. False if a field is there twice.
    pub fn link_all(&mut self) -> bool {
        self.buckets = Paged::new();
        (0..self.len()).for_each(|_| self.buckets.push(END));
        self.fit_mask();
        (0..self.len()).for_each(|id| self.link(id));
        self.slots.iter().all(|slot| {
            let same = |other: &Slot| {
                other.code == slot.code && other.pair.parts().0 == slot.pair.parts().0
            };
            self.follow(slot.next, same).is_none()
        })
    }

    pub fn set_value(&mut self, id: usize, value: &[u8]) {
        let pair = &mut self.slots[id].pair;
        self.pair_bytes -= allocated(pair);
        pair.set_value(value);
        self.pair_bytes += allocated(pair);
    }

    pub fn swap_remove(&mut self, id: usize) {
        let last = self.len() - 1;
        self.redirect(id, self.slots[id].next);
        if id != last {
            self.redirect(last, id as u32);
        }
        if let Some(slot) = self.slots.swap_remove(id) {
            self.pair_bytes -= allocated(&slot.pair);
        }
        while self.buckets.len() > 2 * self.len() {
            self.merge();
        }
    }

    pub fn memory(&self) -> usize {
        self.slots.memory() + self.buckets.memory() + self.pair_bytes
    }

    #[inline]
    fn bucket(&self, code: u32) -> usize {
        let bucket = (code & self.mask) as usize;
        if bucket < self.buckets.len() { bucket } else { bucket & (self.mask >> 1) as usize }
    }

    fn link(&mut self, id: usize) {
        let bucket = self.bucket(self.slots[id].code);
        self.slots[id].next = std::mem::replace(&mut self.buckets[bucket], id as u32);
    }

    fn link_chain(&mut self, mut id: u32) {
        while id != END {
            let next = self.slots[id as usize].next;
            self.link(id as usize);
            id = next;
        }
    }

    /// Makes the link that leads to `id` lead to `target`.
    fn redirect(&mut self, id: usize, target: u32) {
        let bucket = self.bucket(self.slots[id].code);
        let mut link = &mut self.buckets[bucket];
        while *link as usize != id {
            let next = *link as usize;
            link = &mut self.slots[next].next;
        }
        *link = target;
    }

    fn split(&mut self) {
        let added = self.buckets.len();
        self.buckets.push(END);
        self.fit_mask();
        let chain = std::mem::replace(&mut self.buckets[added & (self.mask >> 1) as usize], END);
        self.link_chain(chain);
    }

    fn merge(&mut self) {
        let chain = self.buckets.pop().unwrap_or(END);
        self.fit_mask();
        self.link_chain(chain);
    }

    fn fit_mask(&mut self) {
        self.mask = (self.buckets.len().next_power_of_two() - 1) as u32;
    }

    #[cfg(test)]
    pub fn check(&self) {
        assert!((self.len()..=2 * self.len()).contains(&self.buckets.len()));
        for id in 0..self.len() {
            assert_eq!(self.find(Probe::new(self.pair(id).0)), Some(id));
        }
        let pair_bytes: usize = self.slots.iter().map(|slot| allocated(&slot.pair)).sum();
        assert_eq!(self.pair_bytes, pair_bytes);
    }
}

/// Allocators hand out multiples of 16 bytes.
fn allocated(pair: &Pair) -> usize {
    pair.size().next_multiple_of(16)
}
