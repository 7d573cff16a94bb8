//! A key that holds a TTL hash, a plain hash or nothing, as seen at one moment.

use crate::host::{Ctx, Key, KeyKind, Open, Scan, Str, ValueKey, clock, import, scripts};
use hashttl_core::error::{Error, Result};
use hashttl_core::hash::{Builder, Deadline, Entry, Hash, Live, Millis, TIMELESS};

pub struct Reader<'a> {
    pub(super) key: ValueKey<'a>,
    /// What relative times count from.
    pub clock: Millis,
    /// Fields that are due by this time are hidden. It is the clock, or [`TIMELESS`].
    pub now: Millis,
}

impl<'a> Reader<'a> {
    /// For a command that needs the time only to hide due fields. The clock is read only for a TTL
    /// hash, and is 0 otherwise.
    #[inline(always)]
    pub fn open(ctx: Ctx<'a>, name: &'a Str, how: Open) -> Result<Self> {
        let key = ValueKey::new(Key::open(ctx, name, how));
        let clock = if key.hash().is_some() { clock::now(ctx) } else { 0 };
        Self::new(ctx, key, clock)
    }

    #[inline(always)]
    pub fn open_at(ctx: Ctx<'a>, name: &'a Str, how: Open, clock: Millis) -> Result<Self> {
        Self::new(ctx, ValueKey::new(Key::open(ctx, name, how)), clock)
    }

    #[inline(always)]
    fn new(ctx: Ctx<'a>, key: ValueKey<'a>, clock: Millis) -> Result<Self> {
        let mut now = clock;
        if let Some(hash) = key.hash() {
            if scripts::is_verbatim(ctx) {
                return Err(Error::VerbatimScript);
            }
            if hash.earliest().is_due(clock) && sees_due_fields(ctx) {
                now = TIMELESS;
            }
        } else if !matches!(key.native_kind(), KeyKind::Hash | KeyKind::Missing) {
            return Err(Error::WrongType);
        }
        Ok(Self { key, clock, now })
    }

    pub fn ttl_hash(&self) -> Option<&Hash> {
        self.key.hash()
    }

    /// The live fields of a TTL hash.
    pub fn live(&mut self) -> Option<Live<'_>> {
        self.key.live(self.now)
    }

    /// The live fields of a TTL hash that have the nearest deadlines.
    pub fn soonest(&mut self, count: usize) -> Vec<Entry<'_>> {
        self.key.soonest(self.now, count).unwrap_or_default()
    }

    pub fn exists(&self) -> bool {
        self.key.kind() != KeyKind::Missing
    }

    pub fn is_plain(&self) -> bool {
        self.ttl_hash().is_none() && self.key.native_kind() == KeyKind::Hash
    }

    pub fn len(&mut self) -> usize {
        // A backlog that is the whole hash need not be counted.
        if self.ttl_hash().is_some_and(|hash| hash.is_clearly_all_due(self.now)) {
            return 0;
        }
        match self.live() {
            Some(live) => live.len(),
            None => self.key.len(),
        }
    }

    #[inline(always)]
    pub fn with_value<R>(&self, field: &Str, read: impl FnOnce(Option<&[u8]>) -> R) -> R {
        match self.ttl_hash() {
            Some(hash) => read(hash.value(field.bytes(), self.now)),
            None => read(self.key.hash_get(field).as_deref().map(Str::bytes)),
        }
    }

    /// `None` if there is no such field.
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
        let mut builder = Builder::new(self.key.len());
        let mut scan = Scan::new();
        while scan.step(&self.key, |field, value| builder.add(field, value)) {}
        builder.finish()
    }
}

/// A replayed command and an importing tool see due fields, as they see the host's own expired keys.
#[cold]
fn sees_due_fields(ctx: Ctx) -> bool {
    ctx.is_loading() || import::is_source(ctx)
}
