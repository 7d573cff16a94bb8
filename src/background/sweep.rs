//! Removes the catalog's stale entries, which cost memory and nothing else. On 6.x a key can go
//! unannounced: by an overwrite, a lost slot or a full sync.
//!
//! When the timer stops expiring, one whole round also corrects the entries that it has left too early.

use crate::host::Ctx;
use crate::keyspace::catalog::Cursor;
use crate::keyspace::tracking;
use std::cell::Cell;

/// A whole round is worth it once one entry in this many is stale.
const STALE_SHARE: usize = 16;
/// Below that share, this many entries are checked in each tick.
const TRICKLE: usize = 256;
const KEYS_A_STEP: usize = 16;

pub struct Sweep {
    cursor: Cursor,
    /// How many entries are still to be checked.
    quota: Cell<usize>,
    last_stale: Cell<usize>,
    /// Whether it has to go on to the end of the catalog, whatever the quota.
    is_in_whole_round: Cell<bool>,
}

impl Sweep {
    pub const fn new() -> Self {
        Self {
            cursor: Cursor::new(),
            quota: Cell::new(0),
            last_stale: Cell::new(0),
            is_in_whole_round: Cell::new(false),
        }
    }

    pub fn start_whole_round(&self) {
        self.cursor.restart();
        self.is_in_whole_round.set(true);
    }

    pub fn plan(&self, listed: usize, hashes: usize, is_replica: bool) {
        let stale = listed.saturating_sub(hashes);
        let last_stale = self.last_stale.replace(stale);
        // A replica cannot always tell whether a key has gone, and must not repeat a round in vain.
        let may_find_more = stale != last_stale || !is_replica;
        let quota = if stale == 0 {
            0
        } else if stale >= listed / STALE_SHARE && may_find_more {
            listed
        } else {
            listed.min(TRICKLE)
        };
        self.quota.set(quota);
    }

    pub fn has_work(&self) -> bool {
        self.quota.get() > 0 || self.is_in_whole_round.get()
    }

    /// False if there was nothing to do.
    pub fn step(&self, ctx: Ctx) -> bool {
        if !self.has_work() {
            return false;
        }
        let keys = self.cursor.next(KEYS_A_STEP);
        self.quota.set(self.quota.get().saturating_sub(keys.len().max(1)));
        if self.cursor.is_at_start() {
            self.is_in_whole_round.set(false);
        }
        for (db, name) in keys {
            ctx.in_db(db, || tracking::correct(ctx, &name));
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_round_takes_many_stale_entries_and_on_a_replica_new_ones() {
        let sweep = Sweep::new();
        for (hashes, is_replica, quota) in [
            (9000, false, 0),
            (8990, false, TRICKLE),
            (10, false, 9000),
            (10, false, 9000),
            (10, true, TRICKLE),
            (9, true, 9000),
        ] {
            sweep.plan(9000, hashes, is_replica);
            assert_eq!(sweep.quota.get(), quota);
        }
    }
}
