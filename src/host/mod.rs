//! The server's module API, made safe. Every difference between hosts lives here.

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

pub mod acl;
mod alloc;
pub mod aof;
pub mod audience;
pub mod authority;
pub mod background;
mod blocking;
mod call;
mod caller;
pub mod clients;
pub mod clock;
mod collections;
pub mod command;
pub mod config;
mod context;
pub mod datatype;
mod defrag;
pub mod events;
pub mod filter;
pub mod import;
pub mod info;
mod io;
mod key;
mod legacy;
mod local;
pub mod memo;
pub mod memory;
pub mod neighbours;
mod reply;
pub mod scripts;
mod server_info;
mod string;
pub mod timer;
pub mod users;
mod value;
pub mod waiting;

pub use blocking::{Blocked, OnUnblock};
pub use call::{NOOP, PROBE, Reply, take_relayed};
pub use caller::{Caller, Origin};
pub use collections::Scan;
pub use context::{Ctx, Db, EventClass};
pub use defrag::Defrag;
pub use io::Io;
pub use key::{Key, KeyKind, Open};
pub use legacy::Successor;
pub use local::ServerLocal;
pub use reply::Shape;
pub use server_info::ServerInfo;
pub use string::{OwnedStr, Str};
pub use value::{ValueKey, for_each_ttl_hash};

use redis_module::raw;
use std::cell::Cell;
use std::ffi::{CStr, CString, c_int, c_void};

const OK: c_int = raw::REDISMODULE_OK as c_int;
const ERR: c_int = raw::REDISMODULE_ERR as c_int;

/// What the host offers.
#[derive(Clone, Copy)]
pub struct Features {
    /// 6.x: no RESP3, ACL, arity or config API.
    pub legacy: bool,
    pub hrandfield: bool,
    /// Whether module values can be freed on a background thread.
    pub lazy_free: bool,
    /// Whether module commands can be in ACL categories.
    pub categories: bool,
    /// Whether the host has field TTLs of its own.
    pub field_ttls: bool,
    /// Whether a module may listen to keyspace events. From Valkey 8.1 on that can leave a client
    /// in the other database after MOVE or COPY, and so send its writes there.
    pub key_events: bool,
    /// Whether HSCAN takes NOVALUES.
    pub novalues: bool,
    /// Whether the host has Valkey's import mode.
    pub import_mode: bool,
    /// Whether a nested call can run as the caller's user, and not only be checked against it.
    pub calls_as_user: bool,
    /// Whether every context shows that a script runs, and not only those of its own calls.
    pub flags_whole_scripts: bool,
    /// Whether INFO counts the calls that failed.
    pub counts_failures: bool,
    /// Whether the host's own EXPIRE has an error for a time that overflows.
    pub refuses_overflow: bool,
    /// Whether a call from another module can propagate effects. Before 6.2.2 that sends MULTI at
    /// once, and then may drop the EXEC.
    pub nested_effects: bool,
    /// Whether HSET counts as one change for each field, and not as one in all.
    pub counts_each_field_set: bool,
    /// Whether WAIT covers what was written for a client while it was blocked.
    pub counts_blocked_writes: bool,
}

static FEATURES: ServerLocal<Cell<Features>> = ServerLocal::new(Cell::new(Features {
    legacy: false,
    hrandfield: false,
    lazy_free: false,
    categories: false,
    field_ttls: false,
    key_events: false,
    novalues: false,
    import_mode: false,
    calls_as_user: false,
    flags_whole_scripts: false,
    counts_failures: false,
    refuses_overflow: false,
    nested_effects: false,
    counts_each_field_set: false,
    counts_blocked_writes: false,
}));

#[inline]
pub fn features() -> Features {
    FEATURES.get()
}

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
    // SAFETY: both functions were just seen to exist, and `found` has room for a pointer.
    let (version, is_valkey) = unsafe {
        let mut found = std::ptr::null_mut::<c_void>();
        let lookup =
            api!(RedisModule_GetApi)(c"ValkeyModule_Alloc".as_ptr(), (&raw mut found).cast());
        (api!(RedisModule_GetServerVersion)(), lookup == OK)
    };
    FEATURES.set(Features {
        legacy: !has!(RedisModule_SetCommandInfo),
        hrandfield: version >= 0x06_02_00,
        lazy_free: version >= 0x06_02_00,
        categories: has!(RedisModule_SetCommandACLCategories),
        field_ttls: version >= if is_valkey { 0x09_00_00 } else { 0x07_04_00 },
        key_events: !is_valkey || version < 0x08_01_00,
        novalues: version >= if is_valkey { 0x08_00_00 } else { 0x07_04_00 },
        import_mode: is_valkey && version >= 0x08_01_00,
        calls_as_user: has!(RedisModule_SetContextUser),
        flags_whole_scripts: version >= 0x06_02_00,
        counts_failures: version >= 0x06_02_00,
        refuses_overflow: version >= 0x06_02_00,
        nested_effects: version >= 0x06_02_02,
        counts_each_field_set: version >= 0x06_02_00,
        counts_blocked_writes: version >= 0x07_00_0c,
    });
    Ctx::detach(ctx);
    if features().legacy {
        legacy::attach(Ctx::detached())?;
    }
    let mut options = raw::REDISMODULE_OPTIONS_HANDLE_IO_ERRORS
        | raw::REDISMODULE_OPTION_NO_IMPLICIT_SIGNAL_MODIFIED;
    if !features().legacy {
        options |= raw::REDISMODULE_OPTIONS_HANDLE_REPL_ASYNC_LOAD;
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
    let text = text.as_ref().split(|&byte| byte == 0).next().unwrap_or_default();
    CString::new(text).unwrap_or_default()
}

fn errno() -> c_int {
    std::io::Error::last_os_error().raw_os_error().unwrap_or(0)
}

#[cold]
fn missing(function: &str) -> ! {
    panic!("the server lacks {function}")
}
