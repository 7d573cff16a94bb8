//! The connections to the server.

use super::{Ctx, OK};
use redis_module::raw;

/// Whether the client has sent MULTI and no EXEC yet. It costs a system call.
pub fn is_in_transaction(client: u64) -> bool {
    // SAFETY: the struct is plain data, and says which version it is.
    unsafe {
        let mut info = raw::RedisModuleClientInfo { version: 1, ..std::mem::zeroed() };
        api!(RedisModule_GetClientInfoById)((&raw mut info).cast(), client) == OK
            && info.flags & u64::from(raw::REDISMODULE_CLIENTINFO_FLAG_MULTI) != 0
    }
}

/// Those that are connected now. `None` if there are some, but CLIENT is renamed.
pub fn connected(ctx: Ctx) -> Option<Vec<u64>> {
    let Some(reply) = ctx.call_words(c"CLIENT", &["LIST"]) else {
        return (count(ctx) == 0).then(Vec::new);
    };
    let text = String::from_utf8_lossy(reply.root().bytes());
    text.lines().map(|line| line.strip_prefix("id=")?.split(' ').next()?.parse().ok()).collect()
}

fn count(ctx: Ctx) -> i64 {
    // SAFETY: the data is freed after its one use.
    unsafe {
        let info = api!(RedisModule_GetServerInfo)(ctx.raw(), c"clients".as_ptr());
        let count =
            api!(RedisModule_ServerInfoGetFieldSigned)(info, c"connected_clients".as_ptr(), &mut 0);
        api!(RedisModule_FreeServerInfo)(ctx.raw(), info);
        count
    }
}
