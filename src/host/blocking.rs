//! Making one client wait, and running its command again afterwards.

use super::command::Dispatch;
use super::{Ctx, OK, Str};
use redis_module::raw::{self, RedisModuleBlockedClient, RedisModuleCtx, RedisModuleString};
use std::{ffi::c_int, ptr};

/// A waiting client. Dropping it resumes the command, unless the client has gone meanwhile.
pub struct Waiter {
    client: *mut RedisModuleBlockedClient,
    command: usize,
}

impl Ctx<'_> {
    /// Whether the caller could be made to wait, and has not waited already.
    pub fn can_wait(self) -> bool {
        const CANNOT: u32 = raw::REDISMODULE_CTX_FLAGS_LUA
            | raw::REDISMODULE_CTX_FLAGS_MULTI
            | raw::REDISMODULE_CTX_FLAGS_DENY_BLOCKING;
        // SAFETY: the context is valid.
        !self.is(CANNOT) && unsafe { api!(RedisModule_IsBlockedReplyRequest)(self.raw()) } == 0
    }

    /// Takes [`Self::can_wait`]. The command must not have replied.
    pub fn wait<D: Dispatch>(self, command: usize) -> Waiter {
        // SAFETY: the context is that of a command, and the callbacks are static.
        let client = unsafe {
            api!(RedisModule_BlockClient)(self.raw(), Some(resume::<D>), Some(interrupt), None, 0)
        };
        Waiter { client, command }
    }
}

impl Drop for Waiter {
    fn drop(&mut self) {
        // SAFETY: the server keeps the handle until this one call, even if the client has gone.
        unsafe {
            api!(RedisModule_UnblockClient)(self.client, ptr::without_provenance_mut(self.command))
        };
    }
}

unsafe extern "C" fn resume<D: Dispatch>(
    ctx: *mut RedisModuleCtx,
    argv: *mut *mut RedisModuleString,
    argc: c_int,
) -> c_int {
    // SAFETY: the server passes a context and the words of the waiting call.
    unsafe {
        let command = api!(RedisModule_GetBlockedClientPrivateData)(ctx).addr();
        D::resume(command, Ctx::from_raw(ctx), Str::slice(argv, argc));
    }
    OK
}

/// For CLIENT UNBLOCK.
unsafe extern "C" fn interrupt(
    ctx: *mut RedisModuleCtx,
    _: *mut *mut RedisModuleString,
    _: c_int,
) -> c_int {
    // SAFETY: the context is valid during the callback.
    unsafe { Ctx::from_raw(ctx) }.reply_error(b"UNBLOCKED the command was unblocked before it ran");
    OK
}
