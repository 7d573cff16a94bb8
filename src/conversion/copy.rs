//! The copy of one plain hash, which may be made in steps while the hash stays in use.

use crate::hash::{Builder, Hash, Ttl};
use crate::host::{Key, KeyKind, OwnedStr, Scan};

/// Copying so many bytes takes about as long as copying one more field.
const BYTES_A_FIELD: usize = 512;
/// What a field takes in the copy, besides its own bytes.
const OVERHEAD: usize = 16;
/// The server's scan gives several fields at a time. Beyond this weight, the long ones wait.
const HEAVY_STEP: usize = 512;
const LONG_VALUE: usize = 16 * 1024;

pub struct HashCopy {
    builder: Builder,
    /// `None` once it has ended.
    scan: Option<Scan>,
    /// Fields to be read again, once the builder has its table.
    stale: Vec<OwnedStr>,
    /// How many fields the plain hash had after the last write that we saw.
    len: usize,
    /// Of the fields that the scan has met.
    fields: usize,
    bytes: usize,
    weight: usize,
}

/// The work of copying a field, where a short one is 1.
fn weight(field: &[u8], value: &[u8]) -> usize {
    1 + (field.len() + value.len()) / BYTES_A_FIELD
}

impl HashCopy {
    pub fn new(key: &Key) -> Self {
        let (len, scan, stale) = (key.len(), Some(Scan::new()), Vec::new());
        Self { builder: Builder::new(len), scan, stale, len, fields: 0, bytes: 0, weight: 0 }
    }

    /// Whether the key may still hold the hash that is being copied. Only the module's writer can
    /// make a hash anew there, and it asks this first; so however a value is removed, it shows.
    pub fn is_of(&self, key: &Key) -> bool {
        key.kind() == KeyKind::Hash && key.len() == self.len
    }

    /// The field was written or deleted.
    pub fn changed(&mut self, key: &Key, field: &[u8]) {
        self.len = key.len();
        self.stale.push(OwnedStr::new(field));
    }

    /// Reads the hash until it has more than `most` in weight. True if it is no heavier than that.
    pub fn read_up_to(&mut self, key: &Key, most: usize) -> bool {
        while self.weight <= most && self.read(key, usize::MAX).is_some() {}
        self.weight <= most
    }

    /// Does a bounded piece of the work, and gives its weight. `None` if the copy is complete.
    pub fn step(&mut self, key: &Key) -> Option<usize> {
        self.read(key, HEAVY_STEP).or_else(|| self.builder.step()).or_else(|| self.refresh(key))
    }

    fn read(&mut self, key: &Key, heavy: usize) -> Option<usize> {
        let before = self.weight;
        let goes_on = self.scan.as_mut()?.step(key, |field, value| {
            if value.len() >= LONG_VALUE && self.weight - before >= heavy {
                self.stale.push(OwnedStr::new(field));
            } else {
                self.builder.add(field, value);
            }
            self.fields += 1;
            self.bytes += field.len() + value.len() + OVERHEAD;
            self.weight += weight(field, value);
        });
        self.scan.take_if(|_| !goes_on);
        // A step through an empty part of the server's table takes time too.
        Some((self.weight - before).max(1))
    }

    fn refresh(&mut self, key: &Key) -> Option<usize> {
        let name = self.stale.pop()?;
        let (hash, field, value) = (self.builder.hash(), name.bytes(), key.hash_get(&name));
        match &value {
            Some(value) => hash.set(field, value.bytes(), Ttl::CLEAR),
            None => hash.remove(field),
        };
        Some(weight(field, value.as_ref().map_or(&[], |value| value.bytes())))
    }

    pub fn fields_to_come(&self) -> usize {
        self.scan.as_ref().map_or(0, |_| self.len.saturating_sub(self.fields))
    }

    /// An estimate of the memory that it has yet to take.
    pub fn bytes_to_come(&self) -> usize {
        self.fields_to_come().saturating_mul(self.bytes / self.fields.max(1))
    }

    pub fn finish(mut self, key: &Key) -> Hash {
        self.read_up_to(key, usize::MAX);
        while self.step(key).is_some() {}
        self.builder.finish()
    }

    /// Frees a little of it for each item that is taken.
    pub fn into_pieces(self) -> impl Iterator<Item = ()> {
        self.builder.into_pieces().chain(self.stale.into_iter().map(drop))
    }
}
