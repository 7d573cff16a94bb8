//! Removes the catalog's stale entries. Keys can go without an event that we follow: by an
//! overwrite, a lost slot or a full sync. Then the catalog is longer than the count of hashes.

use crate::hash::Table;
use crate::host::{Ctx, Open, ServerLocal};
use crate::keyspace::catalog::{self, Cursor};
use crate::stats;
use std::cell::{Cell, RefCell};

/// A whole round is worth it once one entry in this many is stale.
const STALE_SHARE: usize = 16;
/// Below that share, so many entries are checked in each tick.
const TRICKLE: usize = 256;
const FREED_PER_STEP: usize = 256;

static CURSOR: ServerLocal<Cursor> = ServerLocal::new(Cursor::new());
static QUOTA: ServerLocal<Cell<usize>> = ServerLocal::new(Cell::new(0));
static DISCARDED: ServerLocal<RefCell<Vec<Table>>> = ServerLocal::new(RefCell::new(Vec::new()));

/// Frees the entries of a flushed database bit by bit, as befits an asynchronous flush.
pub fn discard(tables: Vec<Table>) {
    DISCARDED.borrow_mut().extend(tables);
    super::wake();
}

pub fn plan() {
    let listed = catalog::len();
    let stale = listed.saturating_sub(stats::HASHES.get() as usize);
    QUOTA.set(match stale {
        0 => 0,
        _ if stale >= listed / STALE_SHARE => listed,
        _ => listed.min(TRICKLE),
    });
}

pub fn has_work() -> bool {
    QUOTA.get() > 0 || !DISCARDED.borrow().is_empty()
}

/// False if there was nothing to do.
pub fn step(ctx: Ctx) -> bool {
    if !has_work() {
        return false;
    }
    free_some();
    if QUOTA.get() > 0 {
        QUOTA.set(QUOTA.get() - 1);
        if let Some((db, name)) = CURSOR.next() {
            ctx.select(db);
            // On a writable replica, opening to write would delete a key whose TTL has passed.
            catalog::verify(
                ctx,
                &name,
                if ctx.is_replica() { Open::Peek } else { Open::WriteUntouched },
            );
        }
    }
    true
}

fn free_some() {
    let mut discarded = DISCARDED.borrow_mut();
    match discarded.last_mut() {
        Some(table) if table.len() > FREED_PER_STEP => {
            (0..FREED_PER_STEP).for_each(|_| table.remove(table.len() - 1));
        }
        _ => drop(discarded.pop()),
    }
}
