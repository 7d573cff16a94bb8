//! Keeps a crash in the middle of a transaction from costing later writes, or a later start.
//!
//! A host that finds its AOF torn cuts off the last command, but leaves its MULTI open. At the next
//! start, all that was written since counts as part of that transaction, and is dropped unless an
//! EXEC follows. Our effects are in transactions even where no client sent MULTI, so we send one.
//!
//! That EXEC also runs what is left of the torn transaction; only a rewrite removes it. 6.x shows
//! that it has cut the file, and gets one. Later hosts do not, and a fork at every start costs too
//! much. There the next replay meets our MULTI inside the open one, which is an error to the host.

use crate::host::aof::{Leniency, Replay};
use crate::host::timer::Timer;
use crate::host::{self, Ctx, OwnedStr, ServerLocal, clock};
use std::cell::RefCell;

static TIMER: Timer = Timer::new(mend);
static REPLAY: ServerLocal<RefCell<Option<Watched>>> = ServerLocal::new(RefCell::new(None));

/// From the start of a replay until the file is mended. The leniency ends with the replay.
type Watched = (Replay, Option<Leniency>);

pub fn replay_began() {
    REPLAY.replace(Some((Replay::begin(), Leniency::begin())));
    // No timer rings during the replay, and this one rings before any write is acknowledged.
    TIMER.ring_at_once();
}

/// Whether the server's settings differ from the operator's, and so must not be saved.
pub fn is_lenient() -> bool {
    REPLAY.borrow().as_ref().is_some_and(|(_, leniency)| leniency.is_some())
}

pub fn load_ended() {
    let Some((replay, leniency)) = REPLAY.take() else { return };
    if leniency.is_some() && replay.had_other_errors() {
        host::warn("a command in the AOF failed, and propagation-error-behavior is panic: exiting");
        std::process::exit(1);
    }
    REPLAY.replace(Some((replay, None)));
}

fn mend(ctx: Ctx) {
    if ctx.is_paused() {
        return TIMER.ring_by(clock::wall_time() + 1);
    }
    let Some((replay, _)) = REPLAY.take() else { return };
    let was_cut = replay.was_cut();
    if was_cut == Some(true) {
        // The fork must not fall between our MULTI and our EXEC, and here that goes out at once.
        rewrite(ctx);
    }
    if was_cut != Some(false) {
        // The server puts two commands in a transaction. No AOF loads without SELECT.
        let db = OwnedStr::from_integer(ctx.db());
        (0..2).for_each(|_| ctx.tell_aof(c"SELECT", &db));
    }
}

fn rewrite(ctx: Ctx) {
    if ctx.call_original(c"bgrewriteaof", &[]).is_some_and(|reply| !reply.root().is_error()) {
        host::notice("the AOF was torn, perhaps inside a transaction: rewriting it");
    } else {
        host::warn("the AOF was torn, perhaps inside a transaction: run BGREWRITEAOF");
    }
}
