//! One clock reading for a whole command, transaction or script.

use crate::host::Ctx;
pub use crate::host::time::{server_time, wall_time};
use crate::state::server_local;
use hashttl_core::hash::Millis;
use redis_module::raw;
use std::cell::Cell;

const IN_EXEC_OR_SCRIPT: u32 = raw::REDISMODULE_CTX_FLAGS_LUA | raw::REDISMODULE_CTX_FLAGS_MULTI;

/// The time that is kept for a transaction or a script.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Kept {
    Nothing,
    /// A transaction or script may have started, and has not asked for the time yet.
    Expected,
    Time(Millis),
}

server_local! {
    static KEPT: Cell<Kept> = Cell::new(Kept::Nothing);
}

/// The filter saw EXEC or the call of a script.
pub fn exec_or_script_starts() {
    let server = Ctx::detached();
    if matches!(KEPT.get(), Kept::Time(_)) && server.is(IN_EXEC_OR_SCRIPT) {
        // A busy script lets other clients in, only to refuse them.
        return;
    }
    // Hosts with a cached clock run a paused command without filtering it again, so a kept time
    // would be stale by then. Their clock stands still by itself, unless a script goes busy.
    let may_be_held = has!(RedisModule_CachedMicroseconds) && server.is_paused();
    KEPT.set(if may_be_held { Kept::Nothing } else { Kept::Expected });
}

/// No tick falls inside a transaction or script, so this bounds what a renamed EVAL could do.
pub fn tick() {
    KEPT.set(Kept::Nothing);
}

/// The time of the running command.
pub fn now(ctx: Ctx) -> Millis {
    let kept = KEPT.get();
    if kept == Kept::Nothing {
        return server_time();
    }
    if !ctx.is(IN_EXEC_OR_SCRIPT) {
        KEPT.set(Kept::Nothing);
        return server_time();
    }
    if let Kept::Time(time) = kept {
        return time;
    }
    let time = server_time();
    KEPT.set(Kept::Time(time));
    time
}
