//! A hash whose fields have deadlines. It knows no server and no clock: callers pass the time.

mod builder;
pub mod codec;
mod deadline;
mod heap;
mod live;
mod packed;
mod paged;
mod pair;
mod probe;
mod record;
mod relocate;
mod room;
mod scan;
mod schedule;
mod segment;
mod soonest;
mod table;
#[cfg(test)]
mod tests;

pub use builder::Builder;
pub use deadline::{Deadline, Millis, TIMELESS};
pub use live::Live;
pub use probe::Probe;
pub use record::Entry;
pub use relocate::Mover;
pub use scan::is_own_cursor;
pub use table::Table;

use packed::Packed;
use room::Room;
use std::{ffi::c_void, ptr::NonNull};

/// What a write does to a field's deadline.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ttl {
    Keep,
    Set(Deadline),
}

impl Ttl {
    pub const CLEAR: Self = Self::Set(Deadline::NEVER);

    /// The deadline that a field has afterwards, given the one it had if it was there.
    pub fn after(self, old: Option<Deadline>) -> Deadline {
        match self {
            Self::Keep => old.unwrap_or(Deadline::NEVER),
            Self::Set(deadline) => deadline,
        }
    }
}

#[derive(Clone)]
pub struct Hash(Encoding);

#[derive(Clone)]
enum Encoding {
    Packed(Packed),
    Table(Box<Tagged>),
}

/// Either encoding starts with a byte of these bits, so that one pointer can stand for it.
const IS_TABLE: u8 = 1;
const AWAITS_RULE: u8 = 2;
const TAG_BITS: u32 = 2;

#[derive(Clone)]
#[repr(C)]
struct Tagged {
    tag: u8,
    table: Table,
}

impl Default for Hash {
    fn default() -> Self {
        Self::new()
    }
}

impl Hash {
    pub const MAX_LEN: usize = u32::MAX as usize - 1;

    pub fn new() -> Self {
        Self(Encoding::Packed(Packed::new()))
    }

    /// As [`Self::new`] and then [`Self::set`], but in one allocation unless the value is long.
    pub fn of_one(entry: Entry) -> Self {
        if let Some(packed) = Packed::of_one(entry) {
            return Self(Encoding::Packed(packed));
        }
        let mut hash = Self::new();
        hash.set(entry.field, entry.value, Ttl::Set(entry.deadline));
        hash
    }

    /// An empty hash in the encoding that suits `len` fields. Nothing is sized by `len`.
    pub fn expecting(len: usize) -> Self {
        if len <= Packed::MAX_LEN { Self::new() } else { Self::from_table(Table::new()) }
    }

    fn from_table(table: Table) -> Self {
        Self(Encoding::Table(Box::new(Tagged { tag: IS_TABLE, table })))
    }

    /// The one pointer that stands for this hash. Any change to the hash may move it.
    pub fn as_raw(&mut self) -> *mut c_void {
        match &mut self.0 {
            Encoding::Packed(packed) => packed.as_raw().as_ptr().cast(),
            Encoding::Table(tagged) => (&raw mut **tagged).cast(),
        }
    }

    /// # Safety
    /// `raw` comes from [`Self::as_raw`] on a hash that was then forgotten, and that nothing
    /// else uses while the result lives.
    pub unsafe fn from_raw(raw: *mut c_void) -> Self {
        // SAFETY: both encodings are a non-null box that starts with its tag.
        Self(unsafe {
            if raw.cast::<u8>().read() & IS_TABLE == 0 {
                Encoding::Packed(Packed::from_raw(NonNull::new_unchecked(raw.cast())))
            } else {
                Encoding::Table(Box::from_raw(raw.cast()))
            }
        })
    }

    /// Whether the hash came from under a rule of `expiry-streams` that this server lacked.
    pub fn awaits_rule(&self) -> bool {
        let tag = match &self.0 {
            Encoding::Packed(packed) => packed.tag(),
            Encoding::Table(tagged) => tagged.tag,
        };
        tag & AWAITS_RULE != 0
    }

    pub fn await_rule(&mut self) {
        *self.tag_mut() |= AWAITS_RULE;
    }

    pub fn stop_awaiting_rule(&mut self) {
        *self.tag_mut() &= !AWAITS_RULE;
    }

    fn tag_mut(&mut self) -> &mut u8 {
        match &mut self.0 {
            Encoding::Packed(packed) => packed.tag_mut(),
            Encoding::Table(tagged) => &mut tagged.tag,
        }
    }

    /// When the timer must first look at a hash that has just arrived.
    pub fn first_visit(&self) -> Deadline {
        if self.awaits_rule() { Deadline::EPOCH } else { self.earliest() }
    }

    /// As [`Self::first_visit`], but never too early. It does not move the hash.
    pub fn exact_first_visit(&mut self) -> Deadline {
        self.exact_earliest();
        self.first_visit()
    }

    /// How many fields there are, due ones included.
    pub fn len(&self) -> usize {
        match &self.0 {
            Encoding::Packed(packed) => packed.len(),
            Encoding::Table(tagged) => tagged.table.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// How many fields have a deadline.
    pub fn timed_len(&self) -> usize {
        match &self.0 {
            Encoding::Packed(packed) => packed.timed_len(),
            Encoding::Table(tagged) => tagged.table.timed_len(),
        }
    }

    /// No field is due before this. It is exact right after [`Self::remove_due`].
    pub fn earliest(&self) -> Deadline {
        match &self.0 {
            Encoding::Packed(packed) => packed.earliest(),
            Encoding::Table(tagged) => tagged.table.earliest(),
        }
    }

    /// As [`Self::exact_earliest`], for a hash that must not change.
    pub fn first_deadline(&self) -> Deadline {
        match &self.0 {
            Encoding::Packed(packed) => {
                packed.entries().map(|entry| entry.deadline).min().unwrap_or(Deadline::NEVER)
            }
            Encoding::Table(tagged) => tagged.table.earliest(),
        }
    }

    /// Makes [`Self::earliest`] exact, and returns it.
    pub fn exact_earliest(&mut self) -> Deadline {
        if let Encoding::Packed(packed) = &mut self.0 {
            packed.find_earliest();
        }
        self.earliest()
    }

    /// Whether no live field is left.
    pub fn is_all_due(&mut self, now: Millis) -> bool {
        match self.quick_is_all_due(now) {
            Some(answer) => answer,
            None => self.live(now).is_empty(),
        }
    }

    /// Whether it shows without counting the due fields that no live one is left.
    #[inline(always)]
    pub fn is_clearly_all_due(&self, now: Millis) -> bool {
        self.quick_is_all_due(now).unwrap_or(false)
    }

    /// `None` if only counting could tell.
    #[inline(always)]
    fn quick_is_all_due(&self, now: Millis) -> Option<bool> {
        if !self.earliest().is_due(now) {
            return Some(self.is_empty());
        }
        match &self.0 {
            Encoding::Packed(packed) => {
                Some(packed.entries().all(|entry| entry.deadline.is_due(now)))
            }
            Encoding::Table(tagged) => tagged.table.quick_is_all_due(now),
        }
    }

    /// A field, due or not.
    #[inline(always)]
    pub fn get(&self, field: &[u8]) -> Option<Entry<'_>> {
        match &self.0 {
            Encoding::Packed(packed) => Some(packed.find(field)?.1),
            Encoding::Table(tagged) => tagged.table.get(Probe::new(field)),
        }
    }

    /// The value of a live field.
    pub fn value(&self, field: &[u8], now: Millis) -> Option<&[u8]> {
        Some(self.get(field).filter(|entry| !entry.deadline.is_due(now))?.value)
    }

    /// The deadline of a field, due or not.
    pub fn deadline(&self, field: &[u8]) -> Option<Deadline> {
        Some(self.get(field)?.deadline)
    }

    /// Writes a field. Returns its old deadline if it was there.
    pub fn set(&mut self, field: &[u8], value: &[u8], ttl: Ttl) -> Option<Deadline> {
        match &mut self.0 {
            Encoding::Packed(packed) => {
                let (span, old) = match packed.find(field) {
                    Some((span, old)) => (Some(span), Some(old.deadline)),
                    None => (None, None),
                };
                let has_fitted = packed.put(span, Entry { field, value, deadline: ttl.after(old) });
                if has_fitted {
                    return old;
                }
                // The hash has outgrown the small encoding, and never goes back to it.
                let mut table = Table::new();
                for entry in packed.entries() {
                    table.set(Probe::new(entry.field), entry.value, Ttl::Set(entry.deadline));
                }
                let tag = packed.tag();
                *self = Self::from_table(table);
                *self.tag_mut() |= tag;
                self.set(field, value, ttl)
            }
            Encoding::Table(tagged) => tagged.table.set(Probe::new(field), value, ttl),
        }
    }

    /// Gives a field `deadline` if `allowed` accepts its old one, which is returned either way.
    pub fn retime(
        &mut self,
        field: &[u8],
        deadline: Deadline,
        allowed: impl FnOnce(Deadline) -> bool,
    ) -> Option<Deadline> {
        match &mut self.0 {
            Encoding::Packed(packed) => {
                let (span, Entry { deadline: old, .. }) = packed.find(field)?;
                if allowed(old) {
                    packed.set_deadline(span, deadline);
                }
                Some(old)
            }
            Encoding::Table(tagged) => tagged
                .table
                .retime(Probe::new(field), |old| if allowed(old) { deadline } else { old }),
        }
    }

    /// Removes a field. Returns its deadline if it was there.
    pub fn remove(&mut self, field: &[u8]) -> Option<Deadline> {
        match &mut self.0 {
            Encoding::Packed(packed) => {
                let (span, Entry { deadline, .. }) = packed.find(field)?;
                packed.remove(span);
                Some(deadline)
            }
            Encoding::Table(tagged) => tagged.table.remove(Probe::new(field)),
        }
    }

    /// How many fields one call of [`Self::remove_due`] removes from a table at most. A packed hash gives
    /// up all that are due, which may be twice as many.
    pub const BATCH: usize = 128;
    /// Such a call also ends once it has removed this many bytes. A packed hash never has that many.
    pub const BATCH_BYTES: usize = 128 * 1024;

    /// Whether one call of [`Self::remove_due`] could remove all the fields.
    pub fn fits_one_batch(&self) -> bool {
        self.len() <= Self::BATCH && self.memory() <= Self::BATCH_BYTES
    }

    pub fn remove_due(&mut self, now: Millis, removed: impl FnMut(Entry)) {
        match &mut self.0 {
            Encoding::Packed(packed) => packed.remove_due(now, removed),
            Encoding::Table(tagged) => tagged.table.remove_due(now, Room::ONE_BATCH, removed),
        }
    }

    /// As [`Self::remove_due`], but no field that stays is earlier than one that goes. Those that go
    /// are visited in any order.
    pub fn remove_earliest(&mut self, now: Millis, removed: impl FnMut(Entry)) {
        match &mut self.0 {
            Encoding::Packed(packed) => packed.remove_due(now, removed),
            Encoding::Table(tagged) => tagged.table.remove_in_order(now, Room::ONE_BATCH, removed),
        }
    }

    /// See [`Table::estimate_due`].
    pub fn estimate_due(&self, now: Millis) -> usize {
        match &self.0 {
            Encoding::Packed(packed) => {
                packed.entries().filter(|entry| entry.deadline.is_due(now)).count()
            }
            Encoding::Table(tagged) => tagged.table.estimate_due(now),
        }
    }

    /// Visits every field, due ones included.
    pub fn for_each<'a>(&'a self, visit: impl FnMut(Entry<'a>)) {
        match &self.0 {
            Encoding::Packed(packed) => packed.entries().for_each(visit),
            Encoding::Table(tagged) => tagged.table.entries().for_each(visit),
        }
    }

    /// The shortest of the first few fields.
    pub fn short_entry(&self) -> Option<Entry<'_>> {
        let size = |entry: &Entry| entry.field.len() + entry.value.len();
        match &self.0 {
            Encoding::Packed(packed) => packed.entries().min_by_key(size),
            Encoding::Table(tagged) => {
                tagged.table.entries().take(Packed::MAX_LEN).min_by_key(size)
            }
        }
    }

    /// Bytes in use, estimated in constant time.
    pub fn memory(&self) -> usize {
        match &self.0 {
            Encoding::Packed(packed) => packed.memory(),
            Encoding::Table(tagged) => tagged.table.memory(),
        }
    }

    /// Roughly how many allocations there are to free or to move.
    pub fn allocations(&self) -> usize {
        match &self.0 {
            Encoding::Packed(_) => 1,
            Encoding::Table(tagged) => 1 + tagged.table.allocations(),
        }
    }

    /// How long freeing the hash takes, in the time for one small allocation.
    pub fn free_effort(&self) -> usize {
        // The memory of long values goes back to the system page by page.
        const BYTES_AN_EFFORT: usize = 16 * 1024;
        self.allocations() + self.memory() / BYTES_AN_EFFORT
    }

    /// Moves the hash's allocations, from step `start` on. If time ran out, it also returns the
    /// step to go on from, which is not 0.
    pub fn relocate(self, start: usize, mover: &mut impl Mover) -> (Self, Option<usize>) {
        match self.0 {
            Encoding::Packed(packed) => (Self(Encoding::Packed(packed.relocate(mover))), None),
            Encoding::Table(tagged) => {
                let mut tagged = relocate::boxed(tagged, mover);
                let next = tagged.table.relocate(start, mover);
                (Self(Encoding::Table(tagged)), next)
            }
        }
    }

    /// Checks every invariant of the encoding, in time proportional to the fields.
    pub fn is_sound(&self) -> bool {
        match &self.0 {
            Encoding::Packed(packed) => packed.is_sound(),
            Encoding::Table(tagged) => tagged.table.is_sound(),
        }
    }
}

/// Starts loading the cache lines after the one at `start`, for which a walk would wait one by one.
#[inline(always)]
fn prefetch(start: *const u8) {
    #[cfg(target_arch = "x86_64")]
    for line in 1..6 {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        // SAFETY: a prefetch is only a hint, for any address, and every x86-64 processor has it.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(start.wrapping_add(64 * line).cast()) };
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = start;
}
