//! The copy of one plain hash, which may be made in steps while the hash stays in use.

use crate::host::{Key, KeyKind, OwnedStr, Scan, Str};
use hashttl_core::hash::{Builder, Hash, Ttl};

/// Copying this many bytes takes about as long as copying one more field.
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
    /// The number, the bytes and the weight of the fields that the scan has met.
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
        Self {
            builder: Builder::new(key.len()),
            scan: Some(Scan::new()),
            stale: Vec::new(),
            len: key.len(),
            fields: 0,
            bytes: 0,
            weight: 0,
        }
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

    /// Reads the hash until the copy weighs more than `most`, or has every field.
    pub fn read_up_to(&mut self, key: &Key, most: usize) {
        while self.scan.is_some() && self.weight <= most {
            self.read(key, usize::MAX);
        }
    }

    /// The weight of what has been read so far.
    pub fn weight(&self) -> usize {
        self.weight
    }

    /// Does a bounded piece of the work, and gives its weight. `None` if the copy is complete.
    pub fn step(&mut self, key: &Key) -> Option<usize> {
        if self.scan.is_some() {
            return Some(self.read(key, HEAVY_STEP));
        }
        if let Some(weight) = self.builder.step() {
            return Some(weight);
        }
        let field = self.stale.pop()?;
        Some(self.read_again(key, &field))
    }

    /// Takes one step of the scan, and gives its weight. Beyond `heavy`, long values are left for later.
    fn read(&mut self, key: &Key, heavy: usize) -> usize {
        let Some(scan) = &mut self.scan else { return 0 };
        let before = self.weight;
        let goes_on = scan.step(key, |field, value| {
            if value.len() >= LONG_VALUE && self.weight - before >= heavy {
                self.stale.push(OwnedStr::new(field));
            } else {
                self.builder.add(field, value);
            }
            self.fields += 1;
            self.bytes += field.len() + value.len() + OVERHEAD;
            self.weight += weight(field, value);
        });
        if !goes_on {
            self.scan = None;
        }
        // A step through an empty part of the server's table takes time too.
        (self.weight - before).max(1)
    }

    fn read_again(&mut self, key: &Key, field: &Str) -> usize {
        let hash = self.builder.hash();
        let Some(value) = key.hash_get(field) else {
            hash.remove(field.bytes());
            return weight(field.bytes(), b"");
        };
        hash.set(field.bytes(), value.bytes(), Ttl::CLEAR);
        weight(field.bytes(), value.bytes())
    }

    pub fn fields_to_come(&self) -> usize {
        if self.scan.is_some() { self.len.saturating_sub(self.fields) } else { 0 }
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

    /// Frees a few kilobytes of a copy that is given up. False if nothing was left.
    pub fn free_piece(&mut self) -> bool {
        self.scan = None;
        self.builder.free_piece() || self.stale.pop().is_some()
    }
}
