//! The names of the TTL hashes, each with a time before which none of its fields is due.
//!
//! The filter asks it which names to route, and the timer which key is next. It holds names and
//! not pointers, because values can be freed on other threads.
//!
//! **Invariant:** every TTL hash is listed, no later than its earliest deadline unless
//! `streams::held` has it. The catalog may list too much or too early, since every use checks the
//! key. `tracking` keeps the invariant, and `audit` checks it.
//!
//! The timer corrects an entry that is too early when its time comes. Where the timer does not expire,
//! as on a replica, the catalog is *unattended*, and each write keeps its key's entry exact instead.

use super::by_db::{ByDb, DbMap};
use crate::host::{Db, OwnedStr};
use crate::state::server_local;
use hashttl_core::hash::{Deadline, Millis, Mover, Probe, Table, Ttl};
use std::cell::{Cell, RefCell};

/// One table for each database that has entries; a name is a field without a value.
type Listing = DbMap<Table>;

struct Catalog {
    listed: ByDb<Table>,
    /// While a replica loads new data beside its old, what the catalog will be if that succeeds.
    incoming: RefCell<Option<Listing>>,
    /// By their first four bytes, the names that were ever listed. Keys of different purposes tend
    /// to begin differently, so this spares most plain hashes the lookup.
    beginnings: [Cell<bool>; 1024],
    /// Whether the timer may have to fire sooner than it knows.
    wants_timer: Cell<bool>,
    is_unattended: Cell<bool>,
}

server_local! {
    static CATALOG: Catalog = Catalog {
        listed: ByDb::new(),
        incoming: RefCell::new(None),
        beginnings: [const { Cell::new(false) }; 1024],
        wants_timer: Cell::new(false),
        is_unattended: Cell::new(true),
    };
}

impl Listing {
    /// Lists a name for the time that `new_time` makes of its old one. True if the database's earliest
    /// time became earlier.
    fn list(&mut self, db: Db, name: &[u8], new_time: impl Fn(Deadline) -> Deadline) -> bool {
        let table = self.get_or_add(db, Table::new);
        let probe = Probe::new(name);
        let earliest_before = table.earliest();
        let was_listed = table.retime(probe, &new_time).is_some();
        if !was_listed {
            table.set(probe, &[], Ttl::Set(new_time(Deadline::NEVER)));
        }
        table.earliest() < earliest_before
    }
}

/// The timer may have to fire sooner than it knows.
pub(super) fn ask_for_timer() {
    CATALOG.wants_timer.set(true);
}

/// Whether anything has asked for the timer since the last call.
#[inline(always)]
pub fn take_call_for_timer() -> bool {
    // Every command asks, so the flag is written only when it was set.
    if !CATALOG.wants_timer.get() {
        return false;
    }
    CATALOG.wants_timer.set(false);
    true
}

#[inline(always)]
pub fn is_unattended() -> bool {
    CATALOG.is_unattended.get()
}

pub fn set_unattended(is_unattended: bool) {
    CATALOG.is_unattended.set(is_unattended);
}

pub fn len() -> usize {
    CATALOG.listed.borrow().entries().iter().map(|(_, table)| table.len()).sum()
}

/// How many of a database's keys are listed with a time. A hash that has lost its last TTL counts until that time.
pub fn timed_len(db: Db) -> usize {
    CATALOG.listed.borrow().get(db).map_or(0, Table::timed_len)
}

pub fn is_empty() -> bool {
    CATALOG.listed.borrow().is_empty()
}

/// Whether the name is listed in any database; the filter does not know the client's.
pub fn may_hold(name: &[u8]) -> bool {
    if is_unlike_all(name) {
        return false;
    }
    let probe = Probe::new(name);
    CATALOG.listed.borrow().entries().iter().any(|(_, table)| table.get(probe).is_some())
}

/// The databases in which the name is listed.
pub fn databases_of(name: &[u8]) -> Vec<Db> {
    let mut databases = Vec::new();
    for (db, table) in CATALOG.listed.borrow().entries() {
        if table.get(Probe::new(name)).is_some() {
            databases.push(*db);
        }
    }
    databases
}

/// Some name of the database that begins with `start`. It may have to look at them all.
pub fn find_beginning_with(db: Db, start: &[u8]) -> Option<Vec<u8>> {
    if !may_hold_some(start) {
        return None;
    }
    let listed = CATALOG.listed.borrow();
    let table = listed.get(db)?;
    let mut found = None;
    let mut position = 0;
    loop {
        position = table.scan(position, 1000, |entry| {
            if found.is_none() && entry.field.starts_with(start) {
                found = Some(entry.field.to_vec());
            }
        });
        if found.is_some() || position == 0 {
            return found;
        }
    }
}

/// Whether a name that begins with `start` may be listed.
pub fn may_hold_some(start: &[u8]) -> bool {
    !is_empty() && (start.len() < 4 || !is_unlike_all(start))
}

/// Whether the name's beginning alone shows that it is not listed.
#[inline(always)]
pub fn is_unlike_all(name: &[u8]) -> bool {
    !beginning(name).get()
}

#[inline(always)]
fn beginning(name: &[u8]) -> &'static Cell<bool> {
    // Multiplying by this odd number mixes all four bytes into the top bits.
    const MIXER: u32 = 0x9e37_79b1;
    let start = name.first_chunk().map_or(0, |start| u32::from_le_bytes(*start));
    let index_bits = CATALOG.beginnings.len().ilog2();
    let index = start.wrapping_mul(MIXER) >> (u32::BITS - index_bits);
    &CATALOG.beginnings[index as usize]
}

/// The time for which a key is listed, if it is.
pub fn time_of(db: Db, name: &[u8]) -> Option<Deadline> {
    if is_unlike_all(name) {
        return None;
    }
    Some(CATALOG.listed.borrow().get(db)?.get(Probe::new(name))?.deadline)
}

pub fn is_listed(db: Db, name: &[u8]) -> bool {
    time_of(db, name).is_some()
}

/// Lists a key, or moves it up if `earliest` is earlier than listed.
pub fn note(db: Db, name: &[u8], earliest: Deadline) {
    if let Some(incoming) = &mut *CATALOG.incoming.borrow_mut() {
        incoming.list(db, name, |listed| listed.min(earliest));
    }
    list(db, name, |listed| listed.min(earliest));
}

/// Lists a key that was just looked at, with exactly this time.
pub fn reschedule(db: Db, name: &[u8], earliest: Deadline) {
    list(db, name, |_| earliest);
}

/// Moves a key back if it is listed for a time before `earliest`.
pub fn postpone(db: Db, name: &[u8], earliest: Deadline) {
    if let Some(table) = CATALOG.listed.borrow_mut().get_mut(db) {
        table.retime(Probe::new(name), |listed| listed.max(earliest));
    }
}

fn list(db: Db, name: &[u8], deadline: impl Fn(Deadline) -> Deadline) {
    beginning(name).set(true);
    let is_earlier = CATALOG.listed.borrow_mut().list(db, name, deadline);
    if is_earlier {
        ask_for_timer();
    }
}

/// The caller must *know* that the key holds no TTL hash. A key that the server hides, because
/// its own TTL has passed, may still come back.
pub fn forget(db: Db, name: &[u8]) {
    let mut listed = CATALOG.listed.borrow_mut();
    let Some(table) = listed.get_mut(db) else { return };
    table.remove(Probe::new(name));
    if table.is_empty() {
        listed.remove(db);
    }
}

pub fn begin_incoming() {
    CATALOG.incoming.replace(Some(Listing::new()));
}

/// Returns the entries of the data that goes: the old if the load has succeeded, or else the new.
pub fn end_incoming(succeeded: bool) -> Option<Listing> {
    let incoming = CATALOG.incoming.take()?;
    if succeeded { Some(CATALOG.listed.replace(incoming)) } else { Some(incoming) }
}

pub fn earliest() -> Deadline {
    let mut earliest = Deadline::NEVER;
    for (_, table) in CATALOG.listed.borrow().entries() {
        earliest = earliest.min(table.earliest());
    }
    earliest
}

/// A key whose time has come.
pub struct DueKey {
    pub db: Db,
    pub name: OwnedStr,
    /// No other key of the database has a field that is due before this.
    pub next: Deadline,
}

/// The key with the earliest time, if that has come.
pub fn first_due(now: Millis) -> Option<DueKey> {
    let listed = CATALOG.listed.borrow();
    let (db, table) = listed.entries().iter().min_by_key(|(_, table)| table.earliest())?;
    if !table.earliest().is_due(now) {
        return None;
    }
    let (entry, next) = table.first_and_next_deadline()?;
    Some(DueKey { db: *db, name: OwnedStr::new(entry.field), next })
}

/// Defragments the part of the catalog that holds a name.
pub fn relocate(name: &[u8], mover: &mut impl Mover) {
    let probe = Probe::new(name);
    for (_, table) in CATALOG.listed.borrow_mut().entries_mut() {
        table.relocate_around(probe, mover);
    }
}

/// About a thousand of the keys, for DOCTOR.
pub fn sample() -> Vec<(Db, OwnedStr)> {
    const ROUNDS: usize = 16;
    const KEYS_A_ROUND: usize = 64;
    let cursor = Cursor::new();
    (0..ROUNDS).flat_map(|_| cursor.next(KEYS_A_ROUND)).collect()
}

/// A place in the catalog, which starts again after its last key.
pub struct Cursor {
    /// The index of a database's table.
    table: Cell<usize>,
    position: Cell<u32>,
}

impl Cursor {
    pub const fn new() -> Self {
        Self { table: Cell::new(0), position: Cell::new(0) }
    }

    pub fn restart(&self) {
        self.table.set(0);
        self.position.set(0);
    }

    /// Whether a round has just ended.
    pub fn is_at_start(&self) -> bool {
        let is_past_the_end = self.table.get() >= CATALOG.listed.borrow().entries().len();
        is_past_the_end || (self.table.get() == 0 && self.position.get() == 0)
    }

    /// The next `count` keys or so. There are fewer at the end of a database.
    pub fn next(&self, count: usize) -> Vec<(Db, OwnedStr)> {
        let listed = CATALOG.listed.borrow();
        let mut keys = Vec::new();
        if listed.is_empty() {
            return keys;
        }
        if self.table.get() >= listed.entries().len() {
            self.restart();
        }
        let (db, table) = &listed.entries()[self.table.get()];
        let next = table
            .scan(self.position.get(), count, |entry| keys.push((*db, OwnedStr::new(entry.field))));
        self.position.set(next);
        if next == 0 {
            self.table.set(self.table.get() + 1);
        }
        keys
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_listing_says_when_a_database_has_become_earlier() {
        let (mut listing, at) = (Listing::new(), |time| Deadline::at(time).unwrap());
        for (db, name, time, is_earlier) in [
            (0, "a", 50, true),
            (0, "b", 70, false),
            (0, "a", 90, false),
            (3, "a", 99, true),
            (0, "b", 10, true),
        ] {
            assert_eq!(listing.list(db, name.as_bytes(), |old| old.min(at(time))), is_earlier);
        }
        let time = |db| Some(listing.get(db)?.get(Probe::new(b"a"))?.deadline);
        assert_eq!([0, 1, 3].map(time), [Some(at(50)), None, Some(at(99))]);
    }
}
