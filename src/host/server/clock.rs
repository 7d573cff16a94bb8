//! One clock reading for a whole command, transaction or script.

use crate::hash::Millis;
pub use crate::host::time::{server_time, wall_time};
use crate::host::{Ctx, ServerLocal};
use redis_module::raw;
use std::cell::Cell;

const IN_UNIT: u32 = raw::REDISMODULE_CTX_FLAGS_LUA | raw::REDISMODULE_CTX_FLAGS_MULTI;

#[derive(Clone, Copy)]
enum Latch {
    Off,
    /// A transaction or script may have started, and has not asked for the time yet.
    Armed,
    At(Millis),
}

static LATCH: ServerLocal<Cell<Latch>> = ServerLocal::new(Cell::new(Latch::Off));

/// The filter saw EXEC or the call of a script.
pub fn unit_starts() {
    let server = Ctx::detached();
    if matches!(LATCH.get(), Latch::At(_)) && server.is(IN_UNIT) {
        // A busy script lets other clients in, only to refuse them.
        return;
    }
    // Hosts with a cached clock run a paused command without filtering it again, so a latch
    // would be stale by then. Their clock stands still by itself, unless a script goes busy.
    let held = has!(RedisModule_CachedMicroseconds) && server.is_paused();
    LATCH.set(if held { Latch::Off } else { Latch::Armed });
}

/// No tick falls inside a transaction or script, so this bounds what a renamed EVAL could do.
pub fn tick() {
    LATCH.set(Latch::Off);
}

/// The time of the running command.
pub fn now(ctx: Ctx) -> Millis {
    let latch = LATCH.get();
    if !matches!(latch, Latch::Off) {
        if ctx.is(IN_UNIT) {
            let time = if let Latch::At(time) = latch { time } else { server_time() };
            LATCH.set(Latch::At(time));
            return time;
        }
        LATCH.set(Latch::Off);
    }
    server_time()
}
