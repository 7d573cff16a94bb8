//! Removes the catalog's stale entries, which cost memory and nothing else. On 6.x a key can go
//! unannounced: by an overwrite, a lost slot or a full sync.

use crate::host::{Ctx, ServerLocal};
use crate::keyspace::catalog::{self, Cursor};
use crate::keyspace::tracking;
use crate::stats::STATS;
use std::cell::Cell;

/// A whole round is worth it once one entry in this many is stale.
const STALE_SHARE: usize = 16;
/// Below that share, so many entries are checked in each tick.
const TRICKLE: usize = 256;
const KEYS_A_STEP: usize = 16;

static CURSOR: ServerLocal<Cursor> = ServerLocal::new(Cursor::new());
static QUOTA: ServerLocal<Cell<usize>> = ServerLocal::new(Cell::new(0));
static LAST_STALE: ServerLocal<Cell<usize>> = ServerLocal::new(Cell::new(0));

pub fn plan() {
    let listed = catalog::len();
    let stale = listed.saturating_sub(STATS.hashes.get() as usize);
    // A replica cannot always tell, and must not go round and round in vain.
    let has_news = LAST_STALE.replace(stale) != stale || !Ctx::detached().is_replica();
    QUOTA.set(match stale {
        0 => 0,
        _ if stale >= listed / STALE_SHARE && has_news => listed,
        _ => listed.min(TRICKLE),
    });
}

pub fn has_work() -> bool {
    QUOTA.get() > 0
}

/// False if there was nothing to do.
pub fn step(ctx: Ctx) -> bool {
    if !has_work() {
        return false;
    }
    let keys = CURSOR.next(KEYS_A_STEP);
    QUOTA.set(QUOTA.get().saturating_sub(keys.len().max(1)));
    for (db, name) in keys {
        ctx.in_db(db, || tracking::forget_if_gone(ctx, &name));
    }
    true
}
