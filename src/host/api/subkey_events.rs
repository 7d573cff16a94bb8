//! The events that name fields, on a host that has them itself.

use crate::host::caching::Cached;
use crate::host::{Ctx, EventClass, Str, features};
use crate::state::server_local;
use redis_module::raw::{RedisModuleCtx, RedisModuleString};
use std::cell::Cell;
use std::ffi::{CStr, c_char, c_int};

type Notify = unsafe extern "C" fn(
    *mut RedisModuleCtx,
    c_int,
    *const c_char,
    *mut RedisModuleString,
    *const &Str,
    c_int,
) -> c_int;

server_local! {
    static NOTIFY: Cell<Option<Notify>> = Cell::new(None);
    static ARE_ON: Cached<bool> = Cached::new();
}

pub(in crate::host) fn attach() {
    // SAFETY: the function has this type.
    NOTIFY.set(unsafe { features::function(c"RedisModule_NotifyKeyspaceEventWithSubkeys") });
}

/// Whether `notify-keyspace-events` asks for them, or cannot be read.
#[inline(always)]
pub fn are_on() -> bool {
    NOTIFY.get().is_some() && ARE_ON.get_or(ask)
}

fn ask() -> bool {
    let letters = Ctx::detached().setting("notify-keyspace-events");
    letters.is_none_or(|letters| letters.iter().any(|letter| b"STIV".contains(letter)))
}

/// As [`Ctx::notify`] for a hash, with the fields.
pub fn notify(ctx: Ctx, event: &CStr, key: &Str, fields: &[&Str]) {
    let Some(notify) = NOTIFY.get() else { return };
    super::value::debug_assert_none_is_borrowed(event);
    let class = EventClass::Hash as c_int;
    let count = fields.len() as c_int;
    // SAFETY: the context and the strings are valid, and `count` is the number of fields.
    unsafe { notify(ctx.raw(), class, event.as_ptr(), key.raw(), fields.as_ptr(), count) };
}
