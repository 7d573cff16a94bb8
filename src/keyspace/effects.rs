//! What one write changed, and how replicas, the AOF, WATCH and subscribers hear of it.

use super::streams::delivery::ExpiryStream;
use super::{debt, resend, subkeys};
use crate::host::{
    Caller, Ctx, EventClass, Origin, OwnedStr, Str, events, other_modules, subkey_events,
};
use crate::state::stats::STATS;
use crate::{propagation, settings};
use bitflags::bitflags;
use hashttl_core::hash::{Deadline, Hash};
use smallvec::SmallVec;
use std::ffi::CStr;

#[derive(Clone, Copy)]
pub enum Change<'a> {
    Written {
        value: &'a Str,
        /// The deadline that the field has afterwards.
        deadline: Deadline,
        /// Whether this write set that deadline.
        sets_ttl: bool,
    },
    Retimed(Deadline),
    Removed,
}

bitflags! {
    /// What has happened to a key. One call may do several of these.
    #[derive(Clone, Copy, PartialEq, Eq)]
    struct Kinds: u8 {
        const WRITTEN = 1;
        const RETIMED = 1 << 1;
        const REMOVED = 1 << 2;
        const TTL_SET = 1 << 3;
        const TTL_CLEARED = 1 << 4;
        const EXPIRED = 1 << 5;
        /// Due fields went with the key, and were not deleted one by one.
        const DROPPED = 1 << 6;
        /// The hash was converted by a call that changes no field.
        const CONVERTED = 1 << 7;
    }
}

impl Change<'_> {
    fn kinds(self) -> Kinds {
        match self {
            Self::Written { sets_ttl: false, .. } => Kinds::WRITTEN,
            Self::Written { sets_ttl: true, .. } => Kinds::WRITTEN | Kinds::TTL_SET,
            Self::Retimed(deadline) if deadline.is_set() => Kinds::RETIMED | Kinds::TTL_SET,
            Self::Retimed(_) => Kinds::RETIMED | Kinds::TTL_CLEARED,
            Self::Removed => Kinds::REMOVED,
        }
    }
}

/// A write takes more words to propagate than its call has, and 6.x accepts only 2^20 of them.
const WRITES_PER_COMMAND: usize = 4096;

type Words<'a> = SmallVec<[&'a Str; 8]>;

/// How a call's writes are told to the replicas and the AOF.
#[derive(Clone, Copy)]
pub enum Account<'a> {
    /// As commands that are made from the recorded changes.
    Changes,
    /// For a TTL hash: as the running command, which is exact without a clock.
    AsCalled,
    /// For a plain hash: as the host would, by this command with these words after the key.
    Native(&'static CStr, &'a [&'a Str]),
    /// For a hash that goes whole: by the timer's `Unlinks`.
    Elsewhere,
}

pub struct Effects<'a> {
    pub ctx: Ctx<'a>,
    pub name: &'a Str,
    pub caller: Caller,
    pub on_ttl_hash: bool,
    pub account: Account<'a>,
    /// The fields that another module's call named.
    pub named: Vec<&'a Str>,
    /// Where the expired fields went, if anywhere. That has been propagated with their deletion.
    pub stream: Option<ExpiryStream>,
    pub key_deleted: bool,
    /// Whether a plain hash has become a TTL hash.
    pub type_changed: bool,
    pub write_event: &'static CStr,
    kinds: Kinds,
    changed_fields: usize,
    /// By how much the number of fields with a TTL has changed.
    timed_fields: i64,
    expired_fields: i64,
    /// It stays empty while nobody needs to hear which fields changed.
    changes: SmallVec<[(&'a Str, Change<'a>); 2]>,
    expired_names: Vec<OwnedStr>,
    /// For a conversion that changes nothing: a field to set again, with its value and deadline.
    conversion: Option<Box<[OwnedStr; 3]>>,
}

impl<'a> Effects<'a> {
    pub fn new(ctx: Ctx<'a>, name: &'a Str, caller: Caller) -> Self {
        Self {
            ctx,
            name,
            caller,
            on_ttl_hash: false,
            account: Account::Changes,
            named: Vec::new(),
            stream: None,
            key_deleted: false,
            type_changed: false,
            write_event: c"hset",
            kinds: Kinds::empty(),
            changed_fields: 0,
            timed_fields: 0,
            expired_fields: 0,
            changes: SmallVec::new(),
            expired_names: Vec::new(),
            conversion: None,
        }
    }

    pub fn record(&mut self, field: &'a Str, change: Change<'a>) {
        self.kinds |= change.kinds();
        self.changed_fields += 1;
        if !self.caller.has_no_consumer || subkeys::are_wanted() {
            self.changes.push((field, change));
        }
    }

    pub fn count_ttl(&mut self, old: Option<Deadline>, new: Deadline) {
        let had_ttl = old.is_some_and(Deadline::is_set);
        self.timed_fields += i64::from(new.is_set()) - i64::from(had_ttl);
    }

    pub fn expired(&mut self, field: OwnedStr) {
        self.kinds |= Kinds::EXPIRED;
        self.timed_fields -= 1;
        self.expired_fields += 1;
        self.expired_names.push(field);
        debt::pay_fields(1);
    }

    pub fn converted(&mut self, words: [OwnedStr; 3]) {
        self.kinds |= Kinds::CONVERTED;
        self.conversion = Some(Box::new(words));
    }

    /// Whether the fields of a hash that goes whole must still be named one by one.
    pub fn names_dropped_fields() -> bool {
        subkeys::are_wanted() || !propagation::can_delete_keys()
    }

    /// The key is about to be deleted, with `rest`, whose fields are all due.
    pub fn key_dropped(&mut self, rest: &Hash) {
        self.key_deleted = true;
        if !rest.is_empty() {
            self.kinds |= Kinds::EXPIRED | Kinds::DROPPED;
            if Self::names_dropped_fields() {
                rest.for_each(|entry| self.expired_names.push(OwnedStr::new(entry.field)));
            }
            STATS.expired_fields.add(rest.len() as i64);
            debt::pay_fields(rest.len());
        }
    }

    /// The key must be closed, and the reply complete. A second call does nothing.
    #[inline(always)]
    pub fn announce(&mut self) {
        let Caller { origin, has_no_consumer, by_module } = self.caller;
        // Even a call that changed nothing here may change something where it is run again.
        if by_module && self.on_ttl_hash && origin != Origin::Replay && !has_no_consumer {
            resend::plan_fields(self.ctx.db(), self.name.bytes(), &self.named);
        }
        if !self.kinds.is_empty() {
            self.announce_changes();
            self.kinds = Kinds::empty();
        }
        if self.type_changed {
            self.type_changed = false;
            other_modules::tell_of_new_type(self.ctx, self.name);
        }
    }

    #[inline(always)]
    fn announce_changes(&self) {
        STATS.change_timed_fields(self.timed_fields);
        STATS.expired_fields.add(self.expired_fields);

        let is_replay = self.caller.origin == Origin::Replay;
        if self.caller.has_no_consumer {
            // Without a consumer this only counts the change, and is far cheaper than the effects.
            self.ctx.propagate_as_called();
        } else if !self.caller.can_send_effects(self.ctx) {
            self.ctx.propagate_own_call();
        } else if !is_replay {
            self.propagate();
        }

        // Propagating has counted one change, but the native commands count one for each field.
        if self.changed_fields > 1 && !is_replay {
            let further = self.changed_fields - 1;
            if self.kinds.contains(Kinds::WRITTEN) {
                self.ctx.count_fields_set(self.caller, further);
            } else {
                self.ctx.count_changes(self.caller, further);
            }
        }

        // A conversion alone changes nothing that a client could see.
        if self.kinds != Kinds::CONVERTED {
            self.ctx.signal_modified(self.name);
            if Self::may_be_heard() {
                self.notify();
            } else if let Some(stream) = &self.stream {
                stream.announce(self.ctx);
            }
        }
    }

    /// Appends the fields that had this kind of change.
    fn add_fields<'b>(&self, kind: Kinds, words: &mut Words<'b>)
    where
        'a: 'b,
    {
        for (field, change) in &self.changes {
            if change.kinds().contains(kind) {
                words.push(field);
            }
        }
    }

    fn fields(&self, kind: Kinds) -> Words<'a> {
        let mut fields = Words::new();
        self.add_fields(kind, &mut fields);
        fields
    }

    fn send(&self, command: &CStr, words: &[&Str]) {
        propagation::send(self.ctx, command, self.name, words);
    }

    #[inline(never)]
    fn propagate(&self) {
        match self.account {
            Account::Native(command, words) => return self.send(command, words),
            Account::Elsewhere => return,
            Account::Changes | Account::AsCalled => {}
        }
        if self.kinds.contains(Kinds::DROPPED) && propagation::can_delete_keys() {
            self.send(c"UNLINK", &[]);
            return;
        }
        if self.stream.is_some() && self.caller.origin.must_obey() {
            // The running command is the primary's delivery, which passes itself on to our own AOF.
            return;
        }

        if let Some(words) = &self.conversion {
            self.send(propagation::SET, OwnedStr::borrow_all(&words[..]));
        }
        // The expired fields come first, since the call may have written the same names anew.
        if self.stream.is_none() {
            for names in OwnedStr::borrow_all(&self.expired_names).chunks(WRITES_PER_COMMAND) {
                self.send(propagation::DEL, names);
            }
        }
        if matches!(self.account, Account::AsCalled) {
            self.ctx.propagate_as_called();
            return;
        }
        if self.kinds.contains(Kinds::WRITTEN) {
            for changes in self.changes.chunks(WRITES_PER_COMMAND) {
                self.propagate_writes(changes);
            }
        }
        if let Some(&(_, Change::Retimed(deadline))) = self.changes.first() {
            self.propagate_deadline(deadline);
        }
        if self.kinds.contains(Kinds::REMOVED) {
            let command = if self.on_ttl_hash { propagation::DEL } else { c"HDEL" };
            self.send(command, &self.fields(Kinds::REMOVED));
        }
    }

    #[inline(always)]
    fn propagate_deadline(&self, deadline: Deadline) {
        debug_assert!(
            self.changes
                .iter()
                .all(|(_, change)| !matches!(change, Change::Retimed(other) if *other != deadline)),
            "one command gives all its fields the same deadline"
        );
        let deadline = propagation::deadline_word(deadline);
        let mut words = Words::new();
        words.push(&deadline);
        self.add_fields(Kinds::RETIMED, &mut words);
        self.send(propagation::DEADLINE, &words);
    }

    fn propagate_writes(&self, changes: &[(&Str, Change)]) {
        // The words below only borrow, so the deadlines' strings are made first.
        let mut deadlines = SmallVec::<[OwnedStr; 2]>::new();
        if self.on_ttl_hash {
            for (_, change) in changes {
                if let Change::Written { deadline, .. } = change {
                    deadlines.push(propagation::deadline_word(*deadline));
                }
            }
        }

        let mut deadlines = deadlines.iter();
        let mut words = Words::new();
        for (field, change) in changes {
            if let Change::Written { value, .. } = change {
                words.push(field);
                words.push(value);
                if let Some(deadline) = deadlines.next() {
                    words.push(deadline);
                }
            }
        }
        if !words.is_empty() {
            let command = if self.on_ttl_hash { propagation::SET } else { c"HSET" };
            self.send(command, &words);
        }
    }

    /// Only a subscriber or another module needs a write's events.
    #[inline(always)]
    fn may_be_heard() -> bool {
        events::are_published() || !other_modules::are_absent() || subkeys::are_wanted()
    }

    fn notify(&self) {
        // This is the order in which Redis sends the events.
        let events = [
            (Kinds::EXPIRED, c"hexpired"),
            (Kinds::WRITTEN, self.write_event),
            (Kinds::TTL_SET, c"hexpire"),
            (Kinds::TTL_CLEARED, c"hpersist"),
            (Kinds::REMOVED, c"hdel"),
        ];
        for (kind, event) in events {
            if !self.kinds.contains(kind) {
                continue;
            }
            if subkey_events::are_on() {
                self.notify_with_fields(kind, event);
            } else {
                self.ctx.notify(EventClass::Hash, event, self.name);
            }
            // A replica gets these messages from its primary.
            if settings::has_subkey_events() && self.caller.origin == Origin::Primary {
                self.publish_fields(kind, event);
            }
        }
        if let Some(stream) = &self.stream {
            stream.announce(self.ctx);
        }
        if self.key_deleted {
            self.ctx.notify(EventClass::Generic, c"del", self.name);
        }
    }

    /// Sends the host's own event, which names the fields.
    #[cold]
    fn notify_with_fields(&self, kind: Kinds, event: &CStr) {
        if kind == Kinds::EXPIRED {
            let fields = OwnedStr::borrow_all(&self.expired_names);
            subkey_events::notify(self.ctx, event, self.name, fields);
        } else {
            subkey_events::notify(self.ctx, event, self.name, &self.fields(kind));
        }
    }

    /// Publishes the messages of the setting `subkey-events`.
    #[cold]
    fn publish_fields(&self, kind: Kinds, event: &CStr) {
        if kind == Kinds::EXPIRED {
            for fields in OwnedStr::borrow_all(&self.expired_names).chunks(Hash::BATCH) {
                subkeys::publish(self.ctx, event, self.name, fields);
            }
        } else if self.on_ttl_hash {
            // Only some of a plain hash's writes reach the module, so none of them is published.
            subkeys::publish(self.ctx, event, self.name, &self.fields(kind));
        }
    }
}
