//! The timer's step on one key.

use super::{MOST_FREED_DIRECTLY, Writer};
use crate::error::Obstacle;
use crate::hash::{Hash, Millis};
use crate::host::{Ctx, OwnedStr, Str, datatype};
use crate::keyspace::streams::{delivery::ExpiryStream, held};
use crate::keyspace::{catalog, effects::Effects};
use crate::settings;

impl<'a> Writer<'a> {
    /// Takes out one batch of due fields, and lists the key for its next. The caller must have
    /// checked `authority::may_delete`.
    pub fn expire_batch(ctx: Ctx<'a>, name: &'a Str, now: Millis) {
        let writer = Self::for_timer(ctx, name, now);
        let Some(mut writer) = writer.filter(|writer| writer.ttl_hash().is_some()) else {
            return catalog::forget(ctx.db(), name.bytes());
        };
        if !settings::has_stream(name.bytes()) {
            writer.delete_batch();
        } else if let Err(obstacle) = writer.deliver_batch() {
            return writer.hold(obstacle);
        }
        if let Some(hash) = writer.ttl_hash() {
            catalog::reschedule(ctx.db(), name.bytes(), hash.earliest());
        }
    }

    fn delete_batch(&mut self) {
        if self.ttl_hash().is_some_and(|hash| can_go_whole(hash, self.now)) {
            return self.delete_key();
        }
        let Self { reader, effects, .. } = self;
        reader.key.edit(|hash| {
            hash.remove_due(reader.now, |entry| effects.expired(OwnedStr::new(entry.field)))
        });
    }

    fn hold(&mut self, obstacle: Obstacle) {
        let Effects { ctx, name, .. } = self.effects;
        let now = self.now;
        let due = self.reader.key.edit(|hash| held::due_fields(hash, now));
        match due.zip(ExpiryStream::of(name)) {
            Some((due, stream)) => held::hold(ctx.db(), name.bytes(), &stream, obstacle, due),
            None => catalog::forget(ctx.db(), name.bytes()),
        }
    }
}

/// Whether every field is due, and deleting the key takes no longer than a batch would.
fn can_go_whole(hash: &Hash, now: Millis) -> bool {
    let is_quick = if Effects::names_dropped_fields() {
        hash.len() <= Hash::BATCH
    } else {
        datatype::frees_lazily() || hash.allocations() <= MOST_FREED_DIRECTLY
    };
    is_quick && hash.is_clearly_spent(now) == Some(true)
}
