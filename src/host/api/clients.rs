//! The connections to the server.

use crate::host::{Ctx, OK};
use redis_module::raw;
use std::ptr;

pub fn is_connected(client: u64) -> bool {
    // SAFETY: without a struct to fill, it only looks the client up.
    unsafe { api!(RedisModule_GetClientInfoById)(ptr::null_mut(), client) == OK }
}

/// Whether the client has sent MULTI and no EXEC yet. It costs a system call.
pub fn is_in_transaction(client: u64) -> bool {
    has_flag(client, raw::REDISMODULE_CLIENTINFO_FLAG_MULTI)
}

pub fn is_tracking(client: u64) -> bool {
    has_flag(client, raw::REDISMODULE_CLIENTINFO_FLAG_TRACKING)
}

/// As the server judges it for `enable-debug-command local`.
pub fn is_local(client: u64) -> bool {
    if has_flag(client, raw::REDISMODULE_CLIENTINFO_FLAG_UNIXSOCKET) {
        return true;
    }
    let Some(info) = info(client) else { return false };
    let address = crate::host::c_string(info.addr.map(|byte| byte as u8));
    [c"127.0.0.1", c"::1"].contains(&&*address)
}

fn has_flag(client: u64, flag: u32) -> bool {
    info(client).is_some_and(|info| info.flags & u64::from(flag) != 0)
}

fn info(client: u64) -> Option<raw::RedisModuleClientInfo> {
    // SAFETY: the struct is plain data, and says which version it is.
    unsafe {
        let mut info = raw::RedisModuleClientInfo { version: 1, ..std::mem::zeroed() };
        let status = api!(RedisModule_GetClientInfoById)((&raw mut info).cast(), client);
        if status == OK { Some(info) } else { None }
    }
}

/// An id above that of every client so far. Ids count up, and a new context takes the next.
pub fn fresh_id() -> u64 {
    // SAFETY: the context is freed after its one use.
    unsafe {
        let ctx = api!(RedisModule_GetDetachedThreadSafeContext)(Ctx::detached().raw());
        let id = Ctx::from_raw(ctx).client_id();
        api!(RedisModule_FreeThreadSafeContext)(ctx);
        id
    }
}

/// Those that are connected now. `None` if CLIENT is renamed.
pub fn list(ctx: Ctx) -> Option<Vec<u64>> {
    let reply = ctx.call_original(c"client", &[b"LIST"])?;
    let text = String::from_utf8_lossy(reply.root().bytes());
    text.lines().map(|line| line.strip_prefix("id=")?.split(' ').next()?.parse().ok()).collect()
}

/// What only CLIENT LIST tells of a connection.
pub struct Listed {
    /// One letter for each flag, such as `T` for NO-TOUCH.
    pub flags: String,
    /// The bytes that the server has read from it, and still holds.
    pub input: usize,
}

/// Those of the clients that are connected, on 7.0 and later. `None` if CLIENT is renamed.
pub(in crate::host) fn describe(clients: &[u64]) -> Option<Vec<Listed>> {
    let ids: Vec<_> = clients.iter().map(u64::to_string).collect();
    let mut words = vec!["LIST", "ID"];
    words.extend(ids.iter().map(String::as_str));
    let reply = Ctx::detached().call_words(c"CLIENT", &words)?;
    let mut all = Vec::new();
    for line in String::from_utf8_lossy(reply.root().bytes()).lines() {
        let value_of = |name: &str| line.split(' ').find_map(|word| word.strip_prefix(name));
        all.push(Listed {
            flags: value_of("flags=")?.into(),
            input: value_of("qbuf=")?.parse().ok()?,
        });
    }
    Some(all)
}

/// Whether CLIENT LIST shows this flag for the client. False if CLIENT is renamed.
pub(in crate::host) fn has_listed_flag(client: u64, flag: char) -> bool {
    describe(&[client]).unwrap_or_default().iter().any(|listed| listed.flags.contains(flag))
}
