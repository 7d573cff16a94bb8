//! The names of the TTL hashes, each with a time before which none of its fields is due.
//!
//! The filter asks it which names to route, and the timer which key is next. It may list too
//! much or too early, since every use checks the key, but never too little or too late. It holds
//! names and not pointers, because values can be freed on other threads.

use crate::hash::{Deadline, Millis, Probe, Table};
use crate::host::{Ctx, Db, Key, Open, OwnedStr, ServerLocal, Str, ValueKey};
use std::cell::{Cell, RefCell};

/// One table for each database that has entries; a name is a field without a value.
static TABLES: ServerLocal<RefCell<Vec<(Db, Table)>>> = ServerLocal::new(RefCell::new(Vec::new()));
/// By their first four bytes, the names that were ever listed. Keys of different purposes tend
/// to begin differently, so this spares most plain hashes the lookup.
static BEGINNINGS: ServerLocal<[Cell<bool>; 1024]> =
    ServerLocal::new([const { Cell::new(false) }; 1024]);
static ON_EARLIER: ServerLocal<Cell<fn()>> = ServerLocal::new(Cell::new(|| ()));

/// Names what to call whenever a database's earliest time becomes earlier.
pub fn on_earlier(wake: fn()) {
    ON_EARLIER.set(wake);
}

pub fn len() -> usize {
    TABLES.borrow().iter().map(|(_, table)| table.len()).sum()
}

pub fn is_empty() -> bool {
    TABLES.borrow().is_empty()
}

/// Whether the name is listed in any database; the filter does not know the client's.
#[inline(always)]
pub fn may_hold(name: &[u8]) -> bool {
    !is_unlike_all(name) && is_listed(name)
}

/// Whether the name's beginning alone shows that it is not listed.
#[inline(always)]
pub fn is_unlike_all(name: &[u8]) -> bool {
    !beginning(name).get()
}

#[inline(never)]
fn is_listed(name: &[u8]) -> bool {
    let probe = Probe::new(name);
    TABLES.borrow().iter().any(|(_, table)| table.find(probe).is_some())
}

#[inline(always)]
fn beginning(name: &[u8]) -> &'static Cell<bool> {
    let start = name.first_chunk().map_or(0, |start| u32::from_le_bytes(*start));
    &BEGINNINGS[(start.wrapping_mul(0x9e37_79b1) >> (32 - BEGINNINGS.len().ilog2())) as usize]
}

/// Lists a key, or moves it up if `earliest` is earlier than listed.
pub fn note(db: Db, name: &[u8], earliest: Deadline) {
    list(db, name, |listed| listed.min(earliest));
}

/// Lists a key that was just looked at, with exactly this time.
pub fn reschedule(db: Db, name: &[u8], earliest: Deadline) {
    list(db, name, |_| earliest);
}

fn list(db: Db, name: &[u8], deadline: impl FnOnce(Deadline) -> Deadline) {
    let mut tables = TABLES.borrow_mut();
    let at = tables.iter().position(|(listed, _)| *listed == db).unwrap_or_else(|| {
        tables.push((db, Table::new()));
        tables.len() - 1
    });
    let (table, probe) = (&mut tables[at].1, Probe::new(name));
    let first = table.earliest();
    beginning(name).set(true);
    match table.find(probe) {
        Some(id) => table.set_deadline(id, deadline(table.deadline(id))),
        None => table.push(probe, &[], deadline(Deadline::NEVER)),
    }
    if table.earliest() < first {
        drop(tables);
        ON_EARLIER.get()();
    }
}

pub fn forget(db: Db, name: &[u8]) {
    let mut tables = TABLES.borrow_mut();
    let Some(at) = tables.iter().position(|(listed, _)| *listed == db) else { return };
    let table = &mut tables[at].1;
    if let Some(id) = table.find(Probe::new(name)) {
        table.remove(id);
    }
    if table.len() == 0 {
        tables.swap_remove(at);
    }
}

/// Lists or forgets a name in the selected database, by what its key holds.
pub fn verify(ctx: Ctx, name: &Str, how: Open) {
    match ValueKey::new(Key::open(ctx, name, how)).hash() {
        Some(hash) => note(ctx.db(), name.bytes(), hash.earliest()),
        None => forget(ctx.db(), name.bytes()),
    }
}

/// Removes the entries of one database, or of all.
pub fn take(db: Option<Db>) -> Vec<Table> {
    let (taken, kept): (Vec<_>, _) =
        TABLES.take().into_iter().partition(|(listed, _)| db.is_none_or(|db| db == *listed));
    TABLES.replace(kept);
    taken.into_iter().map(|(_, table)| table).collect()
}

pub fn swap(first: Db, second: Db) {
    for (db, _) in TABLES.borrow_mut().iter_mut().filter(|(db, _)| [first, second].contains(db)) {
        *db = if *db == first { second } else { first };
    }
}

pub fn earliest() -> Deadline {
    TABLES.borrow().iter().map(|(_, table)| table.earliest()).min().unwrap_or(Deadline::NEVER)
}

/// The key with the earliest time, if that has come.
pub fn first_due(now: Millis) -> Option<(Db, OwnedStr)> {
    let tables = TABLES.borrow();
    let (db, table) = tables.iter().min_by_key(|(_, table)| table.earliest())?;
    let (id, _) = table.first().filter(|(_, earliest)| earliest.is_due(now))?;
    Some((*db, OwnedStr::new(table.pair(id).0)))
}

/// Goes round and round the catalog, from the top down, which removals cannot upset.
pub struct Cursor(Cell<usize>);

impl Cursor {
    pub const fn new() -> Self {
        Self(Cell::new(0))
    }

    pub fn next(&self) -> Option<(Db, OwnedStr)> {
        let len = len();
        let mut at =
            if (1..=len).contains(&self.0.get()) { self.0.get() - 1 } else { len.checked_sub(1)? };
        self.0.set(at);
        for (db, table) in TABLES.borrow().iter() {
            if at < table.len() {
                return Some((*db, OwnedStr::new(table.pair(at).0)));
            }
            at -= table.len();
        }
        None
    }
}
