//! Keeps a crash in the middle of a transaction from costing later writes, or a later start.
//!
//! A host that finds its AOF torn cuts off the last command, but leaves its MULTI open. At the next
//! start, all that was written since counts as part of that transaction, and is dropped unless an
//! EXEC follows. Our effects are in transactions even where no client sent MULTI, so we close it.
//!
//! From 7.0 on the open transaction is cut off the file. On 6.x it gets an EXEC, which would run
//! what is left of it. Either way the AOF is then rewritten. A whole AOF is left alone.

use crate::host::aof::{Ending, Replay, SuspendedPanic};
use crate::host::timer::Timer;
use crate::host::{self, Ctx, OwnedStr};
use crate::state::server_local;
use std::cell::RefCell;

enum State {
    Idle,
    Replaying(Replay, Option<SuspendedPanic>),
    /// Until the timer fires. On 6.x the ending is not known yet.
    Replayed(Replay, Option<Ending>),
}

server_local! {
    static STATE: RefCell<State> = RefCell::new(State::Idle);
    static TIMER: Timer = Timer::new(mend);
}

pub fn replay_began() {
    let replay = Replay::begin();
    let suspension = SuspendedPanic::begin(&replay);
    STATE.replace(State::Replaying(replay, suspension));
}

/// Whether the server's settings differ from the operator's, and so must not be saved.
pub fn is_panic_suspended() -> bool {
    matches!(*STATE.borrow(), State::Replaying(_, Some(_)))
}

pub fn load_ended() {
    let State::Replaying(replay, suspension) = STATE.replace(State::Idle) else { return };
    if suspension.is_some_and(|suspension| suspension.had_other_errors()) {
        host::warn("a command in the AOF failed, and propagation-error-behavior is panic: exiting");
        std::process::exit(1);
    }
    replay.count_harmless_errors();
    let ending = replay.close();
    STATE.replace(State::Replayed(replay, ending));
    // The timer fires before any write is acknowledged.
    TIMER.fire_at_once();
}

fn mend(ctx: Ctx) {
    if ctx.is_paused() {
        TIMER.fire_after_pause();
        return;
    }
    let State::Replayed(replay, ending) = STATE.replace(State::Idle) else { return };
    let ending = ending.unwrap_or_else(|| replay.ending_by_info());
    if ending == Ending::Whole {
        return;
    }

    // The fork must not fall between our MULTI and our EXEC, and on 6.x that MULTI goes out at once.
    let reply = ctx.call_original(c"bgrewriteaof", &[]);
    if reply.is_some_and(|reply| !reply.root().is_error()) {
        host::notice("the AOF was torn, perhaps inside a transaction: rewriting it");
    } else if ending == Ending::Closed {
        host::notice("the AOF was torn, and ends outside a transaction now");
    } else {
        host::warn("the AOF was torn, perhaps inside a transaction: run BGREWRITEAOF");
    }

    // An AOF that has loaded without MULTI has no transaction, and would not load with one.
    if ending == Ending::Open && ctx.has_command(c"multi") {
        // The server puts a timer's commands in a transaction. No AOF loads without SELECT.
        ctx.tell_aof(c"SELECT", &OwnedStr::from_integer(ctx.db()));
    }
}
