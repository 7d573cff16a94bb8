//! Valkey's atomic slot migration. The importing node gets the slot's writes from a client that it
//! obeys as a replica obeys its primary, but that no context flag shows.

use crate::host::{Ctx, features};
use crate::state::server_local;
use redis_module::raw::RedisModuleCtx;
use std::cell::Cell;
use std::ffi::c_int;

/// Valkey migrates no slot that way until every module has set this option.
pub const OPTION: u32 = 1 << 5;

type MustObey = unsafe extern "C" fn(*mut RedisModuleCtx) -> c_int;

server_local! {
    static MUST_OBEY: Cell<Option<MustObey>> = Cell::new(None);
}

/// True if the host has such migrations, and the module can tell their client.
pub fn attach() -> bool {
    if features().field_ttls {
        // SAFETY: the function has this type.
        MUST_OBEY.set(unsafe { features::function(c"ValkeyModule_MustObeyClient") });
    }
    MUST_OBEY.get().is_some()
}

/// It is true for the link to a primary and for the AOF as well.
#[inline(always)]
pub fn must_obey(ctx: Ctx) -> bool {
    // SAFETY: the context is valid.
    MUST_OBEY.get().is_some_and(|must_obey| unsafe { must_obey(ctx.raw()) } != 0)
}
