//! Looks through the keyspace for TTL hashes that the catalog lacks.
//!
//! The sweep can drop a key that a replica hides and its primary then extends, and on some hosts
//! a replayed RENAME goes unseen. Either way there are then more hashes than entries.

use crate::host::{Ctx, Db, KeyScan, ServerLocal};
use crate::keyspace::catalog;
use crate::stats;
use std::cell::{Cell, RefCell};

/// A hash that waits to be freed also counts, so the shortfall has to last this many ticks.
const PATIENCE: u8 = 2;

static SHORT_FOR: ServerLocal<Cell<u8>> = ServerLocal::new(Cell::new(0));
static SCAN: ServerLocal<RefCell<Option<(Db, KeyScan)>>> = ServerLocal::new(RefCell::new(None));

pub(super) fn plan() {
    if stats::HASHES.get() <= catalog::len() as i64 {
        SHORT_FOR.set(0);
        SCAN.take();
    } else if !has_work() {
        SHORT_FOR.set(SHORT_FOR.get() + 1);
        if SHORT_FOR.get() == PATIENCE {
            SHORT_FOR.set(0);
            start(0);
        }
    }
}

fn start(db: Db) {
    SCAN.replace(Some((db, KeyScan::new())));
}

pub(super) fn has_work() -> bool {
    SCAN.borrow().is_some()
}

/// False if there was nothing to do.
pub(super) fn step(ctx: Ctx) -> bool {
    let Some((db, mut scan)) = SCAN.take().filter(|(db, _)| ctx.select(*db)) else { return false };
    if scan.step(ctx, |name, hash| catalog::note(db, name, hash.earliest())) {
        SCAN.replace(Some((db, scan)));
    } else {
        start(db + 1);
    }
    true
}

/// The whole search at once, before any client is served.
pub fn run(ctx: Ctx) {
    start(0);
    while step(ctx) {}
}
