//! 6.x can replicate a script as its text, to run again on another clock.

use super::{Ctx, ServerLocal, features, memo};
use redis_module::raw;
use std::cell::Cell;

static VERBATIM: ServerLocal<Cell<Option<(u64, bool)>>> = ServerLocal::new(Cell::new(None));

/// Whether the caller is such a script. One that is replayed from the AOF always is.
#[inline]
pub fn is_verbatim(ctx: Ctx) -> bool {
    features().legacy && is_verbatim_on_legacy(ctx)
}

#[inline(never)]
fn is_verbatim_on_legacy(ctx: Ctx) -> bool {
    ctx.is(raw::REDISMODULE_CTX_FLAGS_LUA)
        && (ctx.is(raw::REDISMODULE_CTX_FLAGS_LOADING) || configured_verbatim())
}

fn configured_verbatim() -> bool {
    if let Some((_, verbatim)) = VERBATIM.get().filter(|&(epoch, _)| Some(epoch) == memo::epoch()) {
        return verbatim;
    }
    let reply = Ctx::detached().call_words(c"CONFIG", &["GET", "lua-replicate-commands"]);
    let verbatim =
        reply.is_some_and(|reply| reply.root().items().any(|item| item.bytes() == b"no"));
    VERBATIM.set(memo::epoch().map(|epoch| (epoch, verbatim)));
    verbatim
}
