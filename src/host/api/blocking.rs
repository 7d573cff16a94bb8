//! Making one client wait for its reply.

use crate::host::{Ctx, OK};
use redis_module::raw::{RedisModuleBlockedClient, RedisModuleCtx, RedisModuleString};
use std::ffi::{c_int, c_void};
use std::{mem::ManuallyDrop, ptr};

/// A waiting client, which may have gone. Dropping it lets the client go on.
pub struct Blocked(*mut RedisModuleBlockedClient);

pub trait OnUnblock {
    /// CLIENT UNBLOCK has ended this client's wait, and it has got an error.
    fn unblocked(client: u64);

    /// The server has ended this client's wait by itself. Either it has answered with an error, or
    /// it is about to close the connection; nothing tells which.
    fn detached(client: u64);
}

impl Ctx<'_> {
    /// For a command that may block, and has not replied.
    pub fn block<U: OnUnblock>(self) -> Blocked {
        // SAFETY: the context is that of a command, and the callbacks are static.
        unsafe {
            let blocked = api!(RedisModule_BlockClient)(
                self.raw(),
                Some(give_answer),
                Some(interrupt::<U>),
                Some(free_answer),
                0,
            );
            api!(RedisModule_SetDisconnectCallback)(blocked, Some(detach::<U>));
            Blocked(blocked)
        }
    }
}

type Answer = Box<dyn Fn(Ctx)>;

impl Blocked {
    /// `reply` runs later in this turn of the event loop, unless the client has gone by then.
    ///
    /// A thread-safe context could reply at once. But the server gives its stand-in client the
    /// caller's id, and then uses that client for nested calls.
    pub fn answer(self, reply: impl Fn(Ctx) + 'static) {
        let answer: *mut Answer = Box::into_raw(Box::new(Box::new(reply)));
        // SAFETY: as in `drop`, which this replaces. The server gives `answer` to `free_answer`.
        unsafe { api!(RedisModule_UnblockClient)(ManuallyDrop::new(self).0, answer.cast()) };
    }
}

impl Drop for Blocked {
    fn drop(&mut self) {
        // SAFETY: the server keeps the handle until this one call, even if the client has gone.
        unsafe { api!(RedisModule_UnblockClient)(self.0, ptr::null_mut()) };
    }
}

unsafe extern "C" fn give_answer(
    ctx: *mut RedisModuleCtx,
    _: *mut *mut RedisModuleString,
    _: c_int,
) -> c_int {
    // SAFETY: the context is valid, and its data is null or comes from `answer`.
    unsafe {
        let answer = api!(RedisModule_GetBlockedClientPrivateData)(ctx).cast::<Answer>();
        if let Some(answer) = answer.as_ref() {
            answer(Ctx::from_raw(ctx));
        }
    }
    OK
}

unsafe extern "C" fn free_answer(_: *mut RedisModuleCtx, answer: *mut c_void) {
    // SAFETY: the server calls this once, for data that is not null.
    drop(unsafe { Box::from_raw(answer.cast::<Answer>()) });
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

unsafe extern "C" fn detach<U: OnUnblock>(
    ctx: *mut RedisModuleCtx,
    _: *mut RedisModuleBlockedClient,
) {
    // SAFETY: the context is valid during the callback.
    U::detached(unsafe { Ctx::from_raw(ctx) }.client_id());
}
