//! Builds a hash from all its fields at once. Linking a table's fields in one pass at the end
//! lets their cache misses overlap, which makes it several times faster than one `set` each.

use super::{Encoding, Entry, Hash, Probe, Ttl};

pub struct Builder {
    hash: Hash,
    added: usize,
    has_duplicate: bool,
}

impl Builder {
    /// `len` only picks the encoding to start with; it sizes nothing.
    pub fn new(len: usize) -> Self {
        let hash = if len <= super::Packed::MAX_LEN {
            Hash::new()
        } else {
            Hash::from_table(super::Table::new())
        };
        Self { hash, added: 0, has_duplicate: false }
    }

    pub fn len(&self) -> usize {
        self.added
    }

    #[inline]
    pub fn add(&mut self, Entry { field, value, deadline }: Entry) {
        self.added += 1;
        match &mut self.hash.0 {
            Encoding::Packed(_) => {
                self.has_duplicate |= self.hash.set(field, value, Ttl::Set(deadline)).is_some()
            }
            Encoding::Table(tagged) => {
                tagged.table.push_unlinked(Probe::new(field), value, deadline)
            }
        }
    }

    /// `None` if a field came twice.
    pub fn finish(mut self) -> Option<Hash> {
        if let Encoding::Table(tagged) = &mut self.hash.0 {
            self.has_duplicate |= !tagged.table.link_all();
        }
        (!self.has_duplicate).then_some(self.hash)
    }
}
