//! Whether a call can wait for a conversion, so that nothing changes for it but the time.

use crate::host::{Ctx, Str, clients, features, import, other_modules};
use redis_module::raw;

/// The server goes on reading a waiting client, without any bound. One with more input than this must not wait.
const MOST_INPUT: usize = 1 << 20;

/// Whether the module sees every write to a plain hash, and WAIT covers a call that has waited.
pub fn is_possible() -> bool {
    features().counts_blocked_writes && !features().field_ttls && other_modules::are_absent()
}

/// Whether the timer can run this call on `key` as its client would have.
pub fn is_possible_for(ctx: Ctx, key: &Str) -> bool {
    const CANNOT: u32 = raw::REDISMODULE_CTX_FLAGS_LUA
        | raw::REDISMODULE_CTX_FLAGS_MULTI
        | raw::REDISMODULE_CTX_FLAGS_DENY_BLOCKING;
    if !is_possible() || ctx.is(CANNOT) {
        return false;
    }
    // No host takes a write that has waited for the client's own, as NOLOOP needs.
    if clients::is_tracking(ctx.client_id()) {
        return false;
    }
    let listed = clients::describe(&[ctx.client_id()]).unwrap_or_default();
    let [caller] = &listed[..] else { return false };
    // The timer has sent no ASKING, is no import source, and has not asked for NO-TOUCH.
    caller.input <= MOST_INPUT
        && Ctx::detached().serves(key)
        && !import::is_on()
        && !caller.flags.contains('T')
}

/// Whether any of these waiting clients has sent too much behind its call.
pub fn has_input_piled_up(waiting: &[u64]) -> bool {
    let listed = clients::describe(waiting).unwrap_or_default();
    listed.iter().any(|client| client.input > MOST_INPUT)
}
