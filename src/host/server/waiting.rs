//! Whether a call can wait for a conversion, so that nothing changes for it but the time.

use crate::host::{Ctx, clients, features, neighbours};
use redis_module::raw;

/// Whether the module sees every write to a plain hash, and WAIT covers a call that has waited.
pub fn is_possible() -> bool {
    features().counts_blocked_writes && !features().field_ttls && neighbours::are_absent()
}

pub fn is_possible_for(ctx: Ctx) -> bool {
    const CANNOT: u32 = raw::REDISMODULE_CTX_FLAGS_LUA
        | raw::REDISMODULE_CTX_FLAGS_MULTI
        | raw::REDISMODULE_CTX_FLAGS_DENY_BLOCKING;
    // No host takes a write that has waited for the client's own, as NOLOOP needs.
    is_possible() && !ctx.is(CANNOT) && !clients::is_tracking(ctx.client_id())
}
