//! Keeps runs from a replica that cannot follow them.
//!
//! Versions before 0.5 lack the command of a run. A rolling upgrade takes the replicas first, so only the old
//! primary can follow a newer one: from the failover until it is stopped. No replica tells its version, so a
//! promoted server makes no runs for a time, unless its own primary has sent some.

use crate::host::{Ctx, clock};
use crate::state::server_local;
use hashttl_core::hash::Millis;
use std::cell::Cell;

/// The time that an operator has for stopping the old primary.
const GRACE: Millis = 60 * 60 * 1000;

server_local! {
    static HAS_HAD_A_RUN: Cell<bool> = Cell::new(false);
    static NO_RUNS_UNTIL: Cell<Millis> = Cell::new(0);
}

/// The running command is a run.
pub fn note_run(ctx: Ctx) {
    if !ctx.is_replaying() {
        HAS_HAD_A_RUN.set(true);
    }
}

/// The server has been promoted, or has got another primary.
pub fn role_changed() {
    let knew_runs = HAS_HAD_A_RUN.replace(false);
    NO_RUNS_UNTIL.set(if knew_runs { 0 } else { clock::wall_time() + GRACE });
}

pub fn may_make_runs(now: Millis) -> bool {
    now >= NO_RUNS_UNTIL.get()
}
