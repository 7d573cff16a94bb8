//! The server: its module API made safe (`api`), and what we infer about it (`server`). Only
//! this folder knows the hosts' versions; the layers above ask it what a host can do.

/// A function of the module API. Those that a supported host may lack go through `has!` first.
macro_rules! api {
    ($name:ident) => {
        match redis_module::raw::$name {
            Some(function) => function,
            None => $crate::host::missing(stringify!($name)),
        }
    };
}

/// One of the functions that every command's path takes, and that `attach` has seen to exist.
macro_rules! hot_api {
    ($name:ident) => {
        redis_module::raw::$name.unwrap_unchecked()
    };
}

macro_rules! has {
    ($name:ident) => {
        // SAFETY: the function pointers are written once, before anything reads them.
        unsafe { redis_module::raw::$name }.is_some()
    };
}

mod api;
mod features;
mod server;

pub use api::blocking::{Blocked, OnUnblock};
pub use api::builtins::Builtin;
pub use api::collections::Scan;
pub use api::context::{Ctx, Db, EventClass};
pub use api::defrag::Defrag;
pub use api::io::{Io, Source};
pub use api::key::{Key, KeyKind, Open};
pub use api::legacy::Successor;
pub use api::nested::{Reply, take_relayed};
pub use api::own_commands::{NOOP, PROBE};
pub use api::reply::Shape;
pub use api::server_info::ServerInfo;
pub use api::string::{OwnedStr, Str};
pub use api::value::{ValueKey, for_each_ttl_hash};
pub use api::{
    clients, config, datatype, events, filter, handover, info_section, lazy_free, registration,
    streams, subkey_events, timer, users,
};
use features::features;
pub use server::caller::{Caller, Origin};
pub use server::{
    acl, aof, authority, caching, clock, config_file, consumers, import, keeping, libraries,
    memory, other_modules, privacy, scripts, search, transactions, waiting,
};

use api::{key, legacy, nested, time};
use redis_module::raw;
use std::ffi::{CStr, CString, c_int};

const OK: c_int = raw::REDISMODULE_OK as c_int;
const ERR: c_int = raw::REDISMODULE_ERR as c_int;

/// Runs `RedisModule_OnLoad`: attaches to the host, calls `start`, and logs a refusal.
///
/// # Safety
/// The arguments are those that the server passed to `RedisModule_OnLoad`.
pub unsafe fn load(
    ctx: *mut raw::RedisModuleCtx,
    argv: *mut *mut raw::RedisModuleString,
    argc: c_int,
    start: fn(Ctx, &[&Str]) -> Result<(), String>,
) -> c_int {
    // SAFETY: `ctx` and `argv` are valid for this call. The API is set up before the first
    // allocation, so that all memory comes from the server.
    unsafe {
        if raw::Export_RedisModule_Init(ctx, c"hashttl".as_ptr(), version_number(), 1) != OK {
            return ERR;
        }
        let ctx = Ctx::from_raw(ctx);
        match attach(ctx).and_then(|()| start(ctx, Str::slice(argv, argc))) {
            Ok(()) => OK,
            Err(why) => {
                log_to(ctx, c"warning", &format!("hashttl cannot load: {why}"));
                ERR
            }
        }
    }
}

/// The server's own version, as in `7.0.15`.
pub fn server_version() -> String {
    // SAFETY: takes no arguments.
    let [_, major, minor, patch] = unsafe { api!(RedisModule_GetServerVersion)() }.to_be_bytes();
    format!("{major}.{minor}.{patch}")
}

/// The version as MODULE LIST shows it: 1.2.3 is 10203.
fn version_number() -> c_int {
    let parts = env!("CARGO_PKG_VERSION").split('.');
    parts.fold(0, |number, part| number * 100 + part.parse().unwrap_or(0))
}

fn attach(ctx: Ctx) -> Result<(), String> {
    let has_hot_functions = has!(RedisModule_StringPtrLen) && has!(RedisModule_CommandFilterArgGet);
    if !has_hot_functions
        || !has!(RedisModule_GetServerVersion)
        || !has!(RedisModule_GetDetachedThreadSafeContext)
    {
        return Err("this server is too old; it takes Redis 6.0.9 or later, or Valkey".into());
    }
    features::detect();
    Ctx::detach(ctx);
    if features().legacy {
        legacy::attach(Ctx::detached())?;
    }
    api::blocked_readers::attach()?;
    subkey_events::attach();
    let mut options = raw::REDISMODULE_OPTIONS_HANDLE_IO_ERRORS
        | raw::REDISMODULE_OPTION_NO_IMPLICIT_SIGNAL_MODIFIED;
    if !features().legacy {
        options |= raw::REDISMODULE_OPTIONS_HANDLE_REPL_ASYNC_LOAD;
    }
    if api::slot_import::attach() {
        options |= api::slot_import::OPTION;
    }
    // SAFETY: `ctx` is the context of the load.
    unsafe { api!(RedisModule_SetModuleOptions)(ctx.raw(), options as c_int) };
    std::panic::set_hook(Box::new(|panic| warn(&format!("internal error: {panic}"))));
    Ok(())
}

pub fn warn(message: &str) {
    log_to(Ctx::detached(), c"warning", message);
}

pub fn notice(message: &str) {
    log_to(Ctx::detached(), c"notice", message);
}

fn log_to(ctx: Ctx, level: &CStr, message: &str) {
    // SAFETY: the format takes exactly one C string.
    unsafe {
        api!(RedisModule_Log)(ctx.raw(), level.as_ptr(), c"%s".as_ptr(), c_string(message).as_ptr())
    }
}

/// `text` up to its first NUL.
pub fn c_string(text: impl AsRef<[u8]>) -> CString {
    CString::new(hashttl_core::syntax::until_nul(text.as_ref())).unwrap_or_default()
}

fn errno() -> c_int {
    std::io::Error::last_os_error().raw_os_error().unwrap_or(0)
}

#[cold]
fn missing(function: &str) -> ! {
    panic!("the server lacks {function}")
}
