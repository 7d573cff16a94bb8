//! The module's section of INFO.

use crate::host::{Ctx, c_string};
use redis_module::raw::RedisModuleInfoCtx;
use std::ffi::c_int;

pub trait Report {
    /// Names and values; the server puts `hashttl_` before each name.
    fn fields() -> Vec<(String, String)>;
}

pub fn register<R: Report>(ctx: Ctx) {
    unsafe extern "C" fn callback<R: Report>(
        info: *mut RedisModuleInfoCtx,
        for_crash_report: c_int,
    ) {
        // SAFETY: `info` is valid during the callback, and the server copies the strings.
        unsafe {
            // A crash may have come in the middle of a change to our state.
            if for_crash_report != 0
                || api!(RedisModule_InfoAddSection)(info, c"".as_ptr()) != crate::host::OK
            {
                return;
            }
            for (name, value) in R::fields() {
                api!(RedisModule_InfoAddFieldCString)(
                    info,
                    c_string(name).as_ptr(),
                    c_string(value).as_ptr(),
                );
            }
        }
    }
    // SAFETY: the callback is static.
    unsafe { api!(RedisModule_RegisterInfoFunc)(ctx.raw(), Some(callback::<R>)) };
}
