//! A key that holds a TTL hash, a plain hash or nothing, as seen at one moment.

use crate::error::{Error, Result};
use crate::hash::{Builder, Deadline, Entry, Hash, Millis, Ttl};
use crate::host::{Ctx, Key, KeyKind, Open, Str, ValueKey, clock, scripts};

pub struct Reader<'a> {
    pub(super) key: ValueKey<'a>,
    /// Fields that are due by this time are hidden.
    pub now: Millis,
}

impl<'a> Reader<'a> {
    #[inline(always)]
    pub fn open(ctx: Ctx<'a>, name: &'a Str) -> Result<Self> {
        Self::open_at(ctx, name, Open::Read, clock::now(ctx))
    }

    #[inline(always)]
    pub(super) fn open_at(ctx: Ctx<'a>, name: &'a Str, how: Open, now: Millis) -> Result<Self> {
        let key = ValueKey::new(Key::open(ctx, name, how));
        match key.hash() {
            Some(_) if scripts::is_verbatim(ctx) => Err(Error::VerbatimScript),
            None if key.kind() == KeyKind::Other => Err(Error::WrongType),
            _ => Ok(Self { key, now }),
        }
    }

    #[inline]
    pub fn ttl_hash(&self) -> Option<&Hash> {
        self.key.hash()
    }

    pub fn exists(&self) -> bool {
        self.key.kind() != KeyKind::Missing
    }

    pub fn is_plain(&self) -> bool {
        self.key.kind() == KeyKind::Hash
    }

    pub fn len(&self) -> usize {
        self.ttl_hash().map_or_else(|| self.key.hash_len(), |hash| hash.live_len(self.now))
    }

    #[inline]
    pub fn with_value<R>(&self, field: &Str, read: impl FnOnce(Option<&[u8]>) -> R) -> R {
        match self.ttl_hash() {
            Some(hash) => read(hash.value(field.bytes(), self.now)),
            None => read(self.key.hash_get(field).as_deref().map(Str::bytes)),
        }
    }

    /// `None` if there is no such field.
    #[inline]
    pub fn deadline(&self, field: &Str) -> Option<Deadline> {
        match self.ttl_hash() {
            Some(hash) => {
                hash.deadline(field.bytes()).filter(|deadline| !deadline.is_due(self.now))
            }
            None => self.key.hash_has(field).then_some(Deadline::NEVER),
        }
    }

    pub fn has(&self, field: &Str) -> bool {
        self.deadline(field).is_some()
    }

    /// The fields of a plain hash in our own structure. It takes time in proportion to them.
    pub fn copy_plain(&self) -> Hash {
        let mut builder = Builder::new(self.key.hash_len());
        self.key.hash_for_each(|field, value| {
            builder.add(Entry { field, value, deadline: Deadline::NEVER })
        });
        builder.finish().unwrap_or_else(|| {
            // The server's scan is allowed to repeat a field.
            let mut hash = Hash::new();
            self.key.hash_for_each(|field, value| _ = hash.set(field, value, Ttl::CLEAR));
            hash
        })
    }
}
