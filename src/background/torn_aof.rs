//! Keeps a crash in the middle of one of our transactions from costing later writes.
//!
//! A host that finds its AOF torn cuts off the last command, but leaves its MULTI open. At the next
//! start, all that was written since counts as part of that transaction, and is dropped unless an
//! EXEC follows. Our effects are in transactions even where no client sent MULTI, so we send one.
//!
//! That EXEC also runs what is left of the torn transaction; only a rewrite removes it. 6.x shows
//! that it has cut the file, and gets one. Later hosts do not, and a fork at every start costs too
//! much.

use crate::host::timer::Timer;
use crate::host::{self, Ctx, OwnedStr, ServerInfo, ServerLocal, clock, features};
use crate::keyspace::catalog;
use std::cell::Cell;

static TIMER: Timer = Timer::new(mend);
static SIZE_BEFORE: ServerLocal<Cell<Option<i64>>> = ServerLocal::new(Cell::new(None));
static HAD_TTL_HASHES: ServerLocal<Cell<bool>> = ServerLocal::new(Cell::new(false));

pub fn replay_began() {
    SIZE_BEFORE.set(ServerInfo::new(c"persistence").number(c"loading_total_bytes"));
    // No timer rings during the replay, and this one rings before any write is acknowledged.
    TIMER.ring_at_once();
}

pub fn load_ended() {
    HAD_TTL_HASHES.set(!catalog::is_empty());
}

fn mend(ctx: Ctx) {
    if ctx.is_paused() {
        TIMER.ring_by(clock::wall_time() + 1);
    } else if !features().legacy {
        if HAD_TTL_HASHES.get() {
            send_empty_transaction(ctx);
        }
    } else if was_cut() {
        // The fork must not fall between our MULTI and our EXEC.
        rewrite(ctx);
        send_empty_transaction(ctx);
    }
}

fn was_cut() -> bool {
    let size = ServerInfo::new(c"persistence").number(c"aof_base_size");
    size.zip(SIZE_BEFORE.get()).is_some_and(|(now, before)| now < before)
}

fn rewrite(ctx: Ctx) {
    let reply = ctx.call_original(c"bgrewriteaof", &[]);
    if reply.is_some_and(|reply| !reply.root().is_error()) {
        host::notice("the AOF was torn, perhaps inside a transaction: rewriting it");
    } else {
        host::warn("the AOF was torn, perhaps inside a transaction: run BGREWRITEAOF");
    }
}

/// The server puts two commands in a transaction. No AOF loads without SELECT, so that one exists.
fn send_empty_transaction(ctx: Ctx) {
    let db = OwnedStr::from_integer(ctx.db());
    (0..2).for_each(|_| ctx.tell_aof(c"SELECT", &db));
}
