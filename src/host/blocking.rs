//! Making one client wait for its reply.

use super::{Ctx, OK};
use redis_module::raw::{RedisModuleBlockedClient, RedisModuleCtx, RedisModuleString};
use std::{ffi::c_int, ptr};

/// A waiting client, which may have gone. Dropping it lets the client go on.
pub struct Blocked(*mut RedisModuleBlockedClient);

pub trait OnUnblock {
    /// CLIENT UNBLOCK has ended this client's wait, and it has got an error.
    fn unblocked(client: u64);
}

impl Ctx<'_> {
    /// For a command that may block, and has not replied.
    pub fn block<U: OnUnblock>(self) -> Blocked {
        // SAFETY: the context is that of a command, and the callback is static.
        Blocked(unsafe {
            api!(RedisModule_BlockClient)(self.raw(), None, Some(interrupt::<U>), None, 0)
        })
    }
}

impl Blocked {
    pub fn answer(self, reply: impl FnOnce(Ctx)) {
        // SAFETY: the handle is valid until it is dropped, and the context is freed before that.
        unsafe {
            let ctx = api!(RedisModule_GetThreadSafeContext)(self.0);
            reply(Ctx::from_raw(ctx));
            api!(RedisModule_FreeThreadSafeContext)(ctx);
        }
    }
}

impl Drop for Blocked {
    fn drop(&mut self) {
        // SAFETY: the server keeps the handle until this one call, even if the client has gone.
        unsafe { api!(RedisModule_UnblockClient)(self.0, ptr::null_mut()) };
    }
}

unsafe extern "C" fn interrupt<U: OnUnblock>(
    ctx: *mut RedisModuleCtx,
    _: *mut *mut RedisModuleString,
    _: c_int,
) -> c_int {
    // SAFETY: the context is valid during the callback.
    let ctx = unsafe { Ctx::from_raw(ctx) };
    ctx.reply_error(b"UNBLOCKED the command was unblocked before it ran");
    U::unblocked(ctx.client_id());
    OK
}
