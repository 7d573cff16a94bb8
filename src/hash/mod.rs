//! A hash whose fields have deadlines. It knows no server and no clock: callers pass the time.

mod build;
pub mod codec;
mod deadline;
mod heap;
mod index;
mod packed;
mod paged;
mod pair;
mod record;
mod sample;
mod scan;
mod table;
#[cfg(test)]
mod tests;

pub use build::Builder;
pub use deadline::{Deadline, Millis, TIMELESS};
pub use index::Probe;
pub use record::Entry;
pub use scan::is_own_cursor;
pub use table::Table;

use packed::Packed;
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

/// Starts with a byte other than [`Packed::TAG`], so that one pointer can stand for either.
#[derive(Clone)]
#[repr(C)]
struct Tagged {
    tag: u8,
    table: Table,
}

impl Hash {
    pub const MAX_LEN: usize = index::Index::MAX_LEN;

    pub fn new() -> Self {
        Self(Encoding::Packed(Packed::new()))
    }

    fn from_table(table: Table) -> Self {
        Self(Encoding::Table(Box::new(Tagged { tag: Packed::TAG + 1, table })))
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
    #[inline]
    pub unsafe fn from_raw(raw: *mut c_void) -> Self {
        // SAFETY: both encodings are a non-null box that starts with its tag.
        Self(unsafe {
            match raw.cast::<u8>().read() {
                Packed::TAG => {
                    Encoding::Packed(Packed::from_raw(NonNull::new_unchecked(raw.cast())))
                }
                _ => Encoding::Table(Box::from_raw(raw.cast())),
            }
        })
    }

    /// How many fields there are, due ones included.
    pub fn len(&self) -> usize {
        match &self.0 {
            Encoding::Packed(packed) => packed.len(),
            Encoding::Table(tagged) => tagged.table.len(),
        }
    }

    pub fn live_len(&self, now: Millis) -> usize {
        match &self.0 {
            _ if !self.earliest().is_due(now) => self.len(),
            Encoding::Packed(packed) => {
                packed.entries().filter(|entry| !entry.deadline.is_due(now)).count()
            }
            Encoding::Table(tagged) => tagged.table.len() - tagged.table.count_due(now),
        }
    }

    /// How many fields have a deadline.
    pub fn timed_len(&self) -> usize {
        match &self.0 {
            Encoding::Packed(packed) => {
                packed.entries().filter(|entry| entry.deadline.is_set()).count()
            }
            Encoding::Table(tagged) => tagged.table.timed_len(),
        }
    }

    /// No field is due before this. It is exact right after [`Self::remove_due`].
    #[inline]
    pub fn earliest(&self) -> Deadline {
        match &self.0 {
            Encoding::Packed(packed) => packed.earliest(),
            Encoding::Table(tagged) => tagged.table.earliest(),
        }
    }

    /// Whether no live field is left.
    pub fn is_spent(&mut self, now: Millis) -> bool {
        if !self.earliest().is_due(now) {
            return self.len() == 0;
        }
        match &mut self.0 {
            Encoding::Packed(packed) => packed.entries().all(|entry| entry.deadline.is_due(now)),
            Encoding::Table(tagged) => tagged.table.all_due(now),
        }
    }

    /// The value of a live field.
    #[inline]
    pub fn value(&self, field: &[u8], now: Millis) -> Option<&[u8]> {
        match &self.0 {
            Encoding::Packed(packed) => {
                let (_, entry) = packed.find(field)?;
                (!entry.deadline.is_due(now)).then_some(entry.value)
            }
            Encoding::Table(tagged) => {
                let id = tagged.table.find(Probe::new(field))?;
                tagged.table.is_live(id, now).then(|| tagged.table.pair(id).1)
            }
        }
    }

    /// The deadline of a field, due or not.
    pub fn deadline(&self, field: &[u8]) -> Option<Deadline> {
        match &self.0 {
            Encoding::Packed(packed) => Some(packed.find(field)?.1.deadline),
            Encoding::Table(tagged) => {
                Some(tagged.table.deadline(tagged.table.find(Probe::new(field))?))
            }
        }
    }

    /// Writes a field. Returns its old deadline if it was there.
    pub fn set(&mut self, field: &[u8], value: &[u8], ttl: Ttl) -> Option<Deadline> {
        match &mut self.0 {
            Encoding::Packed(packed) => {
                let (span, old) =
                    packed.find(field).map(|(span, old)| (span, old.deadline)).unzip();
                if packed.put(span, Entry { field, value, deadline: ttl.after(old) }) {
                    return old;
                }
                let mut table = Table::new();
                for entry in packed.entries() {
                    table.push(Probe::new(entry.field), entry.value, entry.deadline);
                }
                *self = Self::from_table(table);
                self.set(field, value, ttl)
            }
            Encoding::Table(tagged) => {
                let (table, probe) = (&mut tagged.table, Probe::new(field));
                let Some(id) = table.find(probe) else {
                    table.push(probe, value, ttl.after(None));
                    return None;
                };
                let old = table.deadline(id);
                table.set_value(id, value);
                if let Ttl::Set(deadline) = ttl {
                    table.set_deadline(id, deadline);
                }
                Some(old)
            }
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
            Encoding::Table(tagged) => {
                let id = tagged.table.find(Probe::new(field))?;
                let old = tagged.table.deadline(id);
                if allowed(old) {
                    tagged.table.set_deadline(id, deadline);
                }
                Some(old)
            }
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
            Encoding::Table(tagged) => {
                let id = tagged.table.find(Probe::new(field))?;
                let deadline = tagged.table.deadline(id);
                tagged.table.remove(id);
                Some(deadline)
            }
        }
    }

    /// How many fields one call of [`Self::remove_due`] removes at most.
    pub const BATCH: usize = Packed::MAX_LEN;

    pub fn remove_due(&mut self, now: Millis, mut removed: impl FnMut(&[u8])) {
        match &mut self.0 {
            Encoding::Packed(packed) => packed.remove_due(now, removed),
            Encoding::Table(tagged) => {
                for _ in 0..Self::BATCH {
                    let due = tagged.table.first().filter(|(_, deadline)| deadline.is_due(now));
                    let Some((id, _)) = due else { break };
                    removed(tagged.table.pair(id).0);
                    tagged.table.remove(id);
                }
            }
        }
    }

    /// Visits every field, due ones included.
    pub fn for_each<'a>(&'a self, visit: impl FnMut(Entry<'a>)) {
        match &self.0 {
            Encoding::Packed(packed) => packed.entries().for_each(visit),
            Encoding::Table(tagged) => {
                (0..self.len()).map(|id| tagged.table.entry(id)).for_each(visit)
            }
        }
    }

    pub fn for_each_live<'a>(&'a self, now: Millis, mut visit: impl FnMut(&'a [u8], &'a [u8])) {
        match &self.0 {
            Encoding::Packed(packed) => packed
                .entries()
                .filter(|entry| !entry.deadline.is_due(now))
                .for_each(|entry| visit(entry.field, entry.value)),
            Encoding::Table(tagged) => tagged.table.visit_live(0..self.len(), now, visit),
        }
    }

    /// Bytes in use, estimated in constant time.
    pub fn memory(&self) -> usize {
        match &self.0 {
            Encoding::Packed(packed) => packed.memory(),
            Encoding::Table(tagged) => tagged.table.memory(),
        }
    }

    /// Roughly how many allocations there are to free.
    pub fn allocations(&self) -> usize {
        match &self.0 {
            Encoding::Packed(_) => 1,
            Encoding::Table(_) => 1 + self.len(),
        }
    }
}
