//! Taking due fields out of a hash.

use super::{FREED_IN_PLACE, Writer, may_delete};
use crate::error::Result;
use crate::hash::{Hash, Millis};
use crate::host::{Ctx, OwnedStr, Str, datatype};
use crate::keyspace::{Reader, catalog, effects::Effects};

impl<'a> Writer<'a> {
    /// The timer's step: deletes one batch of due fields, and lists the key for its next. It
    /// takes `authority::may_delete`.
    pub fn expire_batch(ctx: Ctx<'a>, name: &'a Str, now: Millis) {
        let writer = Self::for_timer(ctx, name, now);
        let Some(mut writer) = writer.filter(|writer| writer.ttl_hash().is_some()) else {
            return catalog::forget(ctx.db(), name.bytes());
        };
        let may_drop = |hash: &Hash| match () {
            () if Effects::names_dropped_fields() => hash.len() <= Hash::BATCH,
            () => datatype::frees_lazily() || hash.allocations() <= FREED_IN_PLACE,
        };
        let Self { reader, effects, .. } = &mut writer;
        let drops = reader.key.edit(|hash| {
            let drops = may_drop(hash) && hash.is_clearly_spent(now) == Some(true);
            if !drops {
                hash.remove_due(now, |field| effects.expired(OwnedStr::new(field)));
                catalog::reschedule(ctx.db(), name.bytes(), hash.earliest());
            }
            drops
        });
        if drops == Some(true) {
            writer.delete_key();
        }
    }

    #[cold]
    pub(super) fn expire_named(&mut self, fields: impl Iterator<Item = &'a Str>) -> Result<()> {
        let Self { reader: Reader { key, now, clock }, effects, keeps_due, .. } = self;
        *keeps_due = !may_delete(effects);
        if *keeps_due {
            return Ok(());
        }
        if key.edit(|hash| hash.is_spent(*now)) == Some(true) {
            let (ctx, name, clock) = (effects.ctx, effects.name, *clock);
            self.finish();
            *self = Self::open(ctx, name, Some(clock))?;
            return Ok(());
        }
        key.edit(|hash| {
            for field in fields.map(Str::bytes) {
                if hash.deadline(field).is_some_and(|deadline| deadline.is_due(*now)) {
                    hash.remove(field);
                    effects.expired(OwnedStr::new(field));
                }
            }
        });
        Ok(())
    }
}
