//! 6.x can replicate a script as its text, to run again on another clock.

use crate::host::{Ctx, caching::Cached, features};

static VERBATIM: Cached<bool> = Cached::new();

/// Whether the caller is such a script. One that is replayed from the AOF always is.
pub fn is_verbatim(ctx: Ctx) -> bool {
    features().legacy && is_verbatim_on_legacy(ctx)
}

#[inline(never)]
fn is_verbatim_on_legacy(ctx: Ctx) -> bool {
    let ask =
        || Ctx::detached().setting("lua-replicate-commands").is_none_or(|value| value != b"yes");
    ctx.is_in_script() && (ctx.is_loading() || VERBATIM.get_or(ask))
}
