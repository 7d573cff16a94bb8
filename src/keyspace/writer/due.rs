//! What a command does with the due fields that it meets.

use super::Writer;
use crate::host::{OwnedStr, Str, authority, other_modules};
use crate::keyspace::effects::Effects;
use crate::keyspace::streams::{delivery::ExpiryStream, run::Run};
use crate::settings;
use hashttl_core::error::Obstacle;
use hashttl_core::hash::{Deadline, Hash};

/// What becomes of a key's due fields in one call.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum DueFields {
    /// The call deletes those that it names.
    Delete,
    /// The call moves those that it names into the key's stream.
    Deliver,
    /// They stay hidden until the timer deletes them. The call may overwrite them.
    Hide,
    /// They stay hidden until they can go to the key's stream. The call must not overwrite them.
    Hold(Obstacle),
}

impl<'a> Writer<'a> {
    #[cold]
    fn due_fields(&self) -> DueFields {
        if let Some(decided) = self.due_fields.get() {
            return decided;
        }
        let decided = self.decide_on_due_fields();
        self.due_fields.set(Some(decided));
        decided
    }

    fn decide_on_due_fields(&self) -> DueFields {
        // Another module's command may run again on the copies, without our clock. Its call
        // therefore leaves deleting to the timer, so that the key exists there if it does here.
        let may_delete = !self.effects.caller.by_module && authority::may_delete(self.effects.ctx);

        if !settings::has_stream(self.effects.name.bytes()) {
            if self.ttl_hash().is_some_and(Hash::awaits_rule) {
                return DueFields::Hold(Obstacle::NoRule);
            }
            return if may_delete { DueFields::Delete } else { DueFields::Hide };
        }
        // Beside another module a delivery opens the key again, which could then have expired.
        if !may_delete || (!other_modules::are_absent() && self.may_expire_midway()) {
            return DueFields::Hold(Obstacle::NotNow);
        }
        DueFields::Deliver
    }

    fn may_expire_midway(&self) -> bool {
        self.exists() && authority::may_expire_midway(&self.key)
    }

    #[inline(always)]
    pub(super) fn may_have_due_fields(&self) -> bool {
        self.ttl_hash().is_some_and(|hash| hash.earliest().is_due(self.now))
    }

    /// Whether the hash still has this field although it is due.
    #[inline(always)]
    pub(super) fn is_due(&self, field: &Str) -> bool {
        self.may_have_due_fields() && self.has_due_field(field)
    }

    #[cold]
    fn has_due_field(&self, field: &Str) -> bool {
        let deadline = self.ttl_hash().and_then(|hash| hash.deadline(field.bytes()));
        deadline.is_some_and(|deadline| deadline.is_due(self.now))
    }

    fn are_all_due(&mut self) -> bool {
        let now = self.now;
        self.reader.key.edit(|hash| hash.is_all_due(now)).unwrap_or(false)
    }

    /// Whether giving a field `deadline` deletes it instead.
    pub fn ends_at_once(&self, deadline: Deadline) -> bool {
        deadline.is_due(self.now) && self.due_fields() == DueFields::Delete
    }

    /// Whether a field that gets `deadline` is gone for the caller, though it is deleted later.
    pub fn ends_soon(&self, deadline: Deadline) -> bool {
        if !deadline.is_due(self.now) {
            return false;
        }
        match self.due_fields() {
            DueFields::Deliver | DueFields::Hold(_) => true,
            // In Valkey's import mode the field counts as set, as a key would.
            DueFields::Hide => self.effects.caller.by_module,
            DueFields::Delete => false,
        }
    }

    /// Why the due fields that the call has met must not be overwritten, if they must not.
    #[inline(always)]
    pub(super) fn obstacle(&self) -> Option<Obstacle> {
        match self.due_fields.get() {
            Some(DueFields::Hold(obstacle)) => Some(obstacle),
            _ => None,
        }
    }

    /// Takes out those of `fields` that are due, and the whole key if every field is.
    pub(super) fn take_out_before(&mut self, fields: impl Iterator<Item = &'a Str>) {
        match self.due_fields() {
            DueFields::Hide | DueFields::Hold(_) => {}
            DueFields::Delete if self.are_all_due() => self.delete_key(),
            DueFields::Delete => self.delete_named(fields),
            DueFields::Deliver => match self.deliver_for_call(fields) {
                Ok(()) => self.clear_key_ttl_over_backlog(),
                Err(obstacle) => self.due_fields.set(Some(DueFields::Hold(obstacle))),
            },
        }
    }

    fn delete_named(&mut self, fields: impl Iterator<Item = &'a Str>) {
        for field in fields {
            if self.is_due(field) {
                self.delete_due_field(field);
            }
        }
    }

    pub(super) fn delete_due_field(&mut self, field: &Str) {
        debug_assert!(self.is_due(field));
        self.reader.key.edit(|hash| hash.remove(field.bytes()));
        self.effects.expired(OwnedStr::new(field.bytes()));
    }

    #[cold]
    pub(super) fn take_out_after(&mut self, fields: impl Iterator<Item = &'a Str> + Clone) {
        match self.due_fields() {
            DueFields::Delete if self.are_all_due() => self.delete_key(),
            DueFields::Deliver if !self.may_expire_midway() => self.deliver_after(fields),
            _ => {}
        }
    }

    fn deliver_after(&mut self, fields: impl Iterator<Item = &'a Str> + Clone) {
        if !self.is_down_to_one_due_batch() && !fields.clone().any(|field| self.is_due(field)) {
            return;
        }
        // The stream could reach its own TTL between two deliveries, as the hash could.
        if self.effects.stream.is_some() && !authority::freezes_key_clock() {
            return;
        }
        // The copies take the values from their own hash, so the write must reach them first.
        self.close();
        let Some(mut next) = Self::for_timer(self.effects.ctx, self.effects.name, self.now) else {
            return;
        };
        // If the stream refuses the fields, the timer finds them and holds them.
        _ = next.deliver_for_call(fields);
    }

    /// A command delivers the fields that it names, and leaves a backlog to the timer.
    fn deliver_for_call(&mut self, fields: impl Iterator<Item = &'a Str>) -> Result<(), Obstacle> {
        let Some(stream) = ExpiryStream::of(self.effects.name) else { return Ok(()) };
        let mut run = Run::for_one_hash(self.effects.ctx, &stream);
        if self.is_down_to_one_due_batch() {
            self.deliver_batch(&mut run, self.now)
        } else {
            self.deliver_named(&mut run, fields)
        }
    }

    fn is_down_to_one_due_batch(&mut self) -> bool {
        self.ttl_hash().is_some_and(Hash::fits_one_batch) && self.are_all_due()
    }

    /// A write to a hash whose fields are all due acts on a new key, which has no TTL of its own.
    /// That holds even if the key stays for the sake of its backlog.
    fn clear_key_ttl_over_backlog(&mut self) {
        let Effects { ctx, name, .. } = self.effects;
        let has_fields = self.ttl_hash().is_some_and(|hash| !hash.is_empty());
        if has_fields && self.key.expiry().is_some() && self.are_all_due() {
            // If PERSIST is disabled, the copies could not follow, and so the TTL stays.
            let is_propagated = ctx.propagate(c"PERSIST", name, &[]);
            if is_propagated {
                self.reader.key.persist();
            }
        }
    }

    /// Whether the key exists, for NX and XX. It does not if it stays only for the sake of its
    /// backlog.
    pub fn exists_for_caller(&mut self) -> bool {
        let has_backlog = self.may_have_due_fields() && self.due_fields() == DueFields::Deliver;
        self.exists() && !(has_backlog && self.are_all_due())
    }
}
