//! Redis 8's hash-field TTLs as a module for older servers. docs/architecture.md is the map.

mod background;
mod callbacks;
mod commands;
mod conversion;
mod diagnostics;
#[allow(unsafe_code, reason = "it calls the server")]
mod host;
mod keyspace;
mod permissions;
mod propagation;
mod routing;
mod settings;
mod state;

use callbacks::{lifecycle, storage};
use diagnostics::{report, restart};
use host::{Ctx, Str};
use redis_module::raw::{RedisModuleCtx, RedisModuleString};
use std::ffi::c_int;

/// # Safety
/// Only the server calls this.
#[allow(unsafe_code, reason = "the server calls it")]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn RedisModule_OnLoad(
    ctx: *mut RedisModuleCtx,
    argv: *mut *mut RedisModuleString,
    argc: c_int,
) -> c_int {
    // SAFETY: the arguments are the server's.
    unsafe { host::load(ctx, argv, argc, start) }
}

fn start(ctx: Ctx, args: &[&Str]) -> Result<(), String> {
    settings::CURRENT.load(args, ctx.is_cluster())?;
    host::config::register(ctx, &*settings::CURRENT, settings::ALL)?;
    commands::register(ctx)?;
    host::datatype::register::<storage::TtlHashes>(ctx)?;
    // The server does not undo what follows after a failed load, and none of it can fail.
    host::info_section::register::<report::Info>(ctx);
    host::events::subscribe::<lifecycle::Lifecycle>(ctx);
    restart::remember_start(args);
    lifecycle::start();
    routing::start(ctx);
    Ok(())
}
