//! Serving the readers that a timer's stream entries have woken, on hosts before 7.2.
//!
//! Those hosts serve them late in the turn of the event loop, when a pause, a shutdown or a failover
//! may have begun. A woken XREADGROUP then propagates during the pause, which crashes the server. The
//! module API has no way to serve them sooner, so this uses functions that the server exports.

use crate::host::{Ctx, features, legacy};
use crate::state::server_local;
use std::cell::Cell;

type Function = unsafe extern "C" fn();

struct Readers {
    /// `None` from 7.2 on, where a woken reader waits for the end of a pause.
    serve: Cell<Option<Function>>,
    /// Only 7.0 has it. It sends what the timer has propagated so far.
    flush: Cell<Option<Function>>,
    are_woken: Cell<bool>,
}

server_local! {
    static READERS: Readers =
        Readers { serve: Cell::new(None), flush: Cell::new(None), are_woken: Cell::new(false) };
}

pub(in crate::host) fn attach() -> Result<(), String> {
    if !features().serves_readers_in_pauses {
        return Ok(());
    }
    // SAFETY: on these hosts both functions take nothing and return nothing.
    unsafe {
        READERS.serve.set(Some(legacy::export(c"handleClientsBlockedOnKeys")?));
        if !features().legacy {
            READERS.flush.set(Some(legacy::export(c"propagatePendingCommands")?));
        }
    }
    Ok(())
}

/// A stream has got entries.
pub(super) fn wake() {
    READERS.are_woken.set(true);
}

/// Ends each timer's callback. On 6.x the entries must have been propagated by [`Ctx::unqueued`], so
/// that they reach the replicas before what their readers propagate.
pub(super) fn serve_after_timer(ctx: Ctx) {
    let Some(serve) = READERS.serve.get() else { return };
    if !READERS.are_woken.take() || ctx.is_paused() {
        return;
    }
    // SAFETY: no command runs and no key is open, as when the server calls these itself.
    unsafe {
        if let Some(flush) = READERS.flush.get() {
            flush();
        }
        serve();
    }
}
