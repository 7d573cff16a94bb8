//! What one write changed, and how replicas, the AOF, WATCH and subscribers hear of it.

use super::streams::delivery::ExpiryStream;
use super::{resend, subkeys};
use crate::hash::{Deadline, Hash};
use crate::host::{Caller, Ctx, EventClass, Origin, OwnedStr, Str, other_modules, subkey_events};
use crate::propagation;
use crate::{settings, stats::STATS};
use smallvec::SmallVec;
use std::ffi::CStr;

#[derive(Clone, Copy)]
pub enum Change<'a> {
    /// `timed` if the write also set the deadline.
    Written {
        value: &'a Str,
        deadline: Deadline,
        timed: bool,
    },
    Retimed(Deadline),
    Removed,
}

/// What a change amounts to, as bits.
const WRITTEN: u8 = 1;
const RETIMED: u8 = 2;
const REMOVED: u8 = 4;
const TTL_SET: u8 = 8;
const TTL_CLEARED: u8 = 16;
const EXPIRED: u8 = 32;
/// Due fields went with the key, and were not deleted one by one.
const DROPPED: u8 = 64;
/// The hash was converted, and nothing else.
const CONVERTED: u8 = 128;

impl Change<'_> {
    fn kinds(self) -> u8 {
        match self {
            Self::Written { timed: false, .. } => WRITTEN,
            Self::Written { timed: true, .. } => WRITTEN | TTL_SET,
            Self::Retimed(deadline) if deadline.is_set() => RETIMED | TTL_SET,
            Self::Retimed(_) => RETIMED | TTL_CLEARED,
            Self::Removed => REMOVED,
        }
    }
}

/// A write takes more words to propagate than its call has, and 6.x accepts only 2^20 of them.
const WRITES_PER_COMMAND: usize = 4096;

type Words<'a> = SmallVec<[&'a Str; 8]>;

pub struct Effects<'a> {
    pub ctx: Ctx<'a>,
    pub name: &'a Str,
    pub caller: Caller,
    pub on_ttl_hash: bool,
    pub writes_as_called: bool,
    /// What to propagate for a plain hash, if not the changes.
    pub native_call: Option<(&'static CStr, &'a [&'a Str])>,
    /// The fields that a nested call named.
    pub named: Vec<&'a Str>,
    /// Where the expired fields went, if anywhere. That has been propagated with their deletion.
    pub stream: Option<ExpiryStream>,
    pub key_deleted: bool,
    /// Whether a plain hash has become a TTL hash.
    pub type_changed: bool,
    pub write_event: &'static CStr,
    kinds: u8,
    changed_fields: usize,
    timed_fields: i64,
    expired_fields: i64,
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
            writes_as_called: false,
            native_call: None,
            named: Vec::new(),
            stream: None,
            key_deleted: false,
            type_changed: false,
            write_event: c"hset",
            kinds: 0,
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
        self.timed_fields += i64::from(new.is_set()) - i64::from(old.is_some_and(Deadline::is_set));
    }

    pub fn expired(&mut self, field: OwnedStr) {
        self.kinds |= EXPIRED;
        self.timed_fields -= 1;
        self.expired_fields += 1;
        self.expired_names.push(field);
    }

    pub fn converted(&mut self, words: [OwnedStr; 3]) {
        self.kinds |= CONVERTED;
        self.conversion = Some(Box::new(words));
    }

    /// Whether a hash that is wholly due still has to be told field by field.
    pub fn names_dropped_fields() -> bool {
        subkeys::are_wanted() || !propagation::can_delete_keys()
    }

    /// The key is about to be deleted, with `rest`, whose fields are all due.
    pub fn key_dropped(&mut self, rest: &Hash) {
        self.key_deleted = true;
        if rest.len() > 0 {
            self.kinds |= EXPIRED | DROPPED;
            if Self::names_dropped_fields() {
                rest.for_each(|entry| self.expired_names.push(OwnedStr::new(entry.field)));
            }
            STATS.expired_fields.add(rest.len() as i64);
        }
    }

    /// The key must be closed, and the reply complete. A second call does nothing.
    #[inline(always)]
    pub fn announce(&mut self) {
        let Caller { origin, has_no_consumer, nested } = self.caller;
        if nested && self.on_ttl_hash && origin != Origin::Replay && !has_no_consumer {
            resend::plan_fields(self.ctx.db(), self.name.bytes(), &self.named);
        }
        if self.kinds != 0 {
            STATS.change_timed_fields(self.timed_fields);
            STATS.expired_fields.add(self.expired_fields);
            if has_no_consumer || !self.caller.can_send_effects(self.ctx) {
                self.ctx.propagate_as_called();
            } else if origin != Origin::Replay {
                self.propagate();
            }
            if self.changed_fields > 1 && origin != Origin::Replay {
                self.ctx.count_changes(self.caller, self.changed_fields - 1, self.has(WRITTEN));
            }
            if self.kinds != CONVERTED {
                self.ctx.signal_modified(self.name);
                self.notify();
            }
            self.kinds = 0;
        }
        if std::mem::take(&mut self.type_changed) {
            other_modules::tell_of_new_type(self.ctx, self.name);
        }
    }

    fn has(&self, kind: u8) -> bool {
        self.kinds & kind != 0
    }

    fn fields(&self, kind: u8) -> impl Iterator<Item = &'a Str> {
        self.changes
            .iter()
            .filter(move |(_, change)| change.kinds() & kind != 0)
            .map(|(field, _)| *field)
    }

    #[inline(never)]
    fn propagate(&self) {
        let send = |command, words: &[&Str]| propagation::send(self.ctx, command, self.name, words);
        if let Some((command, words)) = self.native_call.filter(|_| !self.on_ttl_hash) {
            return send(command, words);
        }
        if self.has(DROPPED) && propagation::can_delete_keys() {
            return send(c"UNLINK", &[]);
        }
        if self.stream.is_some() && self.caller.origin.must_obey() {
            return self.ctx.propagate_as_called();
        }
        if let Some(words) = &self.conversion {
            send(propagation::SET, OwnedStr::borrow_all(&words[..]));
        }
        if self.stream.is_none() {
            for names in OwnedStr::borrow_all(&self.expired_names).chunks(WRITES_PER_COMMAND) {
                send(propagation::DEL, names);
            }
        }
        if self.writes_as_called {
            self.ctx.propagate_as_called();
        } else if self.has(WRITTEN) {
            self.changes
                .chunks(WRITES_PER_COMMAND)
                .for_each(|changes| self.propagate_writes(changes));
        }
        // One command gives all its fields the same deadline.
        if let Some(&(_, Change::Retimed(deadline))) = self.changes.first() {
            let deadline = propagation::deadline_word(deadline);
            let mut words = Words::new();
            words.push(&deadline);
            self.fields(RETIMED).for_each(|field| words.push(field));
            send(propagation::DEADLINE, &words);
        }
        if self.has(REMOVED) {
            send(
                if self.on_ttl_hash { propagation::DEL } else { c"HDEL" },
                &self.fields(REMOVED).collect::<Words>(),
            );
        }
    }

    fn propagate_writes(&self, changes: &[(&Str, Change)]) {
        let mut deadlines = SmallVec::<[OwnedStr; 2]>::new();
        for (_, change) in changes {
            if let (Change::Written { deadline, .. }, true) = (change, self.on_ttl_hash) {
                deadlines.push(propagation::deadline_word(*deadline));
            }
        }
        let (mut words, mut deadlines) = (Words::new(), deadlines.iter());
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
            propagation::send(self.ctx, command, self.name, &words);
        }
    }

    fn notify(&self) {
        let events = [
            (EXPIRED, c"hexpired"),
            (WRITTEN, self.write_event),
            (TTL_SET, c"hexpire"),
            (TTL_CLEARED, c"hpersist"),
            (REMOVED, c"hdel"),
        ];
        for (kind, event) in events {
            if self.has(kind) {
                if subkey_events::are_on() {
                    self.notify_with_fields(kind, event);
                } else {
                    self.ctx.notify(EventClass::Hash, event, self.name);
                }
                if settings::has_subkey_events() && self.caller.origin == Origin::Primary {
                    self.publish_fields(kind, event);
                }
            }
        }
        self.stream.iter().for_each(|stream| stream.announce(self.ctx));
        if self.key_deleted {
            self.ctx.notify(EventClass::Generic, c"del", self.name);
        }
    }

    #[cold]
    fn notify_with_fields(&self, kind: u8, event: &CStr) {
        let changed: Words = self.fields(kind).collect();
        let fields =
            if kind == EXPIRED { OwnedStr::borrow_all(&self.expired_names) } else { &changed };
        subkey_events::notify(self.ctx, event, self.name, fields);
    }

    #[cold]
    fn publish_fields(&self, kind: u8, event: &CStr) {
        match kind {
            EXPIRED => OwnedStr::borrow_all(&self.expired_names)
                .chunks(Hash::BATCH)
                .for_each(|fields| subkeys::publish(self.ctx, event, self.name, fields)),
            // A plain hash's writes reach us only now and then.
            _ if !self.on_ttl_hash => {}
            _ => {
                subkeys::publish(self.ctx, event, self.name, &self.fields(kind).collect::<Words>())
            }
        }
    }
}
