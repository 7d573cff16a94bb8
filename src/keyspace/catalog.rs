//! The names of the TTL hashes, each with a time before which none of its fields is due.
//!
//! The filter asks it which names to route, and the timer which key is next. It holds names and
//! not pointers, because values can be freed on other threads.
//!
//! **Invariant:** every TTL hash is listed, no later than its earliest deadline. The catalog may
//! list too much or too early, since every use checks the key. `tracking` keeps the invariant,
//! and `audit` checks it.

use crate::hash::{Deadline, Millis, Mover, Probe, Table, Ttl};
use crate::host::{Db, OwnedStr, ServerLocal};
use std::cell::{Cell, RefCell};

/// One table for each database that has entries; a name is a field without a value.
#[derive(Default)]
pub struct Listing(Vec<(Db, Table)>);

static LISTED: ServerLocal<RefCell<Listing>> = ServerLocal::new(RefCell::new(Listing(Vec::new())));
/// While a replica loads new data beside its old, what the catalog will be if that succeeds.
static INCOMING: ServerLocal<RefCell<Option<Listing>>> = ServerLocal::new(RefCell::new(None));
/// By their first four bytes, the names that were ever listed. Keys of different purposes tend
/// to begin differently, so this spares most plain hashes the lookup.
static BEGINNINGS: ServerLocal<[Cell<bool>; 1024]> =
    ServerLocal::new([const { Cell::new(false) }; 1024]);
static ON_EARLIER: ServerLocal<Cell<fn()>> = ServerLocal::new(Cell::new(|| ()));

impl Listing {
    fn table(&self, db: Db) -> Option<&Table> {
        Some(&self.0[self.position(db)?].1)
    }

    fn position(&self, db: Db) -> Option<usize> {
        self.0.iter().position(|(listed, _)| *listed == db)
    }

    /// True if the database's earliest time became earlier.
    fn list(&mut self, db: Db, name: &[u8], deadline: impl Fn(Deadline) -> Deadline) -> bool {
        let at = self.position(db).unwrap_or_else(|| {
            self.0.push((db, Table::new()));
            self.0.len() - 1
        });
        let (table, probe) = (&mut self.0[at].1, Probe::new(name));
        let first = table.earliest();
        if table.retime(probe, &deadline).is_none() {
            table.set(probe, &[], Ttl::Set(deadline(Deadline::NEVER)));
        }
        table.earliest() < first
    }
}

/// Names what to call whenever a database's earliest time becomes earlier.
pub fn on_earlier(wake: fn()) {
    ON_EARLIER.set(wake);
}

pub fn len() -> usize {
    LISTED.borrow().0.iter().map(|(_, table)| table.len()).sum()
}

pub fn is_empty() -> bool {
    LISTED.borrow().0.is_empty()
}

/// Whether the name is listed in any database; the filter does not know the client's.
pub fn may_hold(name: &[u8]) -> bool {
    !is_unlike_all(name) && {
        let probe = Probe::new(name);
        LISTED.borrow().0.iter().any(|(_, table)| table.get(probe).is_some())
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
    let start = name.first_chunk().map_or(0, |start| u32::from_le_bytes(*start));
    &BEGINNINGS[(start.wrapping_mul(0x9e37_79b1) >> (32 - BEGINNINGS.len().ilog2())) as usize]
}

/// The time for which a key is listed, if it is.
pub fn time_of(db: Db, name: &[u8]) -> Option<Deadline> {
    if is_unlike_all(name) {
        return None;
    }
    Some(LISTED.borrow().table(db)?.get(Probe::new(name))?.deadline)
}

pub fn is_listed(db: Db, name: &[u8]) -> bool {
    time_of(db, name).is_some()
}

/// Lists a key, or moves it up if `earliest` is earlier than listed.
pub fn note(db: Db, name: &[u8], earliest: Deadline) {
    if let Some(incoming) = &mut *INCOMING.borrow_mut() {
        incoming.list(db, name, |listed| listed.min(earliest));
    }
    list(db, name, |listed| listed.min(earliest));
}

/// Lists a key that was just looked at, with exactly this time.
pub fn reschedule(db: Db, name: &[u8], earliest: Deadline) {
    list(db, name, |_| earliest);
}

fn list(db: Db, name: &[u8], deadline: impl Fn(Deadline) -> Deadline) {
    beginning(name).set(true);
    let is_earlier = LISTED.borrow_mut().list(db, name, deadline);
    if is_earlier {
        ON_EARLIER.get()();
    }
}

/// The caller must *know* that the key holds no TTL hash. A key that the server hides, because
/// its own TTL has passed, may still come back.
pub fn forget(db: Db, name: &[u8]) {
    let mut listed = LISTED.borrow_mut();
    let Some(at) = listed.position(db) else { return };
    listed.0[at].1.remove(Probe::new(name));
    if listed.0[at].1.len() == 0 {
        listed.0.swap_remove(at);
    }
}

/// Removes the entries of one database, or of all.
pub fn take(db: Option<Db>) -> Listing {
    let (taken, kept) =
        LISTED.take().0.into_iter().partition(|(listed, _)| db.is_none_or(|db| db == *listed));
    LISTED.replace(Listing(kept));
    Listing(taken)
}

pub fn begin_incoming() {
    INCOMING.replace(Some(Listing::default()));
}

/// Returns the entries of whichever data has lost.
pub fn end_incoming(succeeded: bool) -> Option<Listing> {
    INCOMING.take().map(|incoming| if succeeded { LISTED.replace(incoming) } else { incoming })
}

pub fn swap(first: Db, second: Db) {
    for (db, _) in LISTED.borrow_mut().0.iter_mut().filter(|(db, _)| [first, second].contains(db)) {
        *db = if *db == first { second } else { first };
    }
}

pub fn earliest() -> Deadline {
    LISTED.borrow().0.iter().map(|(_, table)| table.earliest()).min().unwrap_or(Deadline::NEVER)
}

/// The key with the earliest time, if that has come.
pub fn first_due(now: Millis) -> Option<(Db, OwnedStr)> {
    let listed = LISTED.borrow();
    let (db, table) = listed.0.iter().min_by_key(|(_, table)| table.earliest())?;
    let entry = table.earliest().is_due(now).then(|| table.first())??;
    Some((*db, OwnedStr::new(entry.field)))
}

/// Defragments the part of the catalog that holds a name.
pub fn relocate(name: &[u8], mover: &mut impl Mover) {
    let probe = Probe::new(name);
    LISTED.borrow_mut().0.iter_mut().for_each(|(_, table)| table.relocate_around(probe, mover));
}

/// Goes round and round the catalog: a table, and a position in it.
pub struct Cursor(Cell<(usize, u32)>);

impl Cursor {
    pub const fn new() -> Self {
        Self(Cell::new((0, 0)))
    }

    /// About `count` keys; fewer at the end of a database.
    pub fn next(&self, count: usize) -> Vec<(Db, OwnedStr)> {
        let (listed, mut keys) = (LISTED.borrow(), Vec::new());
        let (at, position) =
            Some(self.0.get()).filter(|(at, _)| *at < listed.0.len()).unwrap_or((0, 0));
        if let Some((db, table)) = listed.0.get(at) {
            let next =
                table.scan(position, count, |entry| keys.push((*db, OwnedStr::new(entry.field))));
            self.0.set((at + usize::from(next == 0), next));
        }
        keys
    }
}
