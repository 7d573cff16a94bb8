//! 6.x can replicate a script as its text, to run again on another clock.

use crate::host::caching::Cached;
use crate::host::{Ctx, features};
use crate::state::server_local;

server_local! {
    static VERBATIM: Cached<bool> = Cached::new();
}

/// Whether the caller is such a script. One that is replayed from the AOF always is.
pub fn is_verbatim(ctx: Ctx) -> bool {
    features().legacy && is_verbatim_on_legacy(ctx)
}

#[inline(never)]
fn is_verbatim_on_legacy(ctx: Ctx) -> bool {
    ctx.is_in_script() && (ctx.is_loading() || VERBATIM.get_or(may_replicate_text))
}

fn may_replicate_text() -> bool {
    Ctx::detached().setting("lua-replicate-commands").is_none_or(|value| value != b"yes")
}
