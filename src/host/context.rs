//! The context of a callback: who calls, in which database, and what others get to hear.

use super::{OK, ServerLocal, Str, audience, warn};
use redis_module::raw;
use std::{cell::Cell, ffi::CStr, ffi::c_int, marker::PhantomData, ptr};

pub type Db = c_int;

/// The id of the client that replays the AOF.
pub(super) const AOF_CLIENT: u64 = u64::MAX;

static DETACHED: ServerLocal<Cell<*mut raw::RedisModuleCtx>> =
    ServerLocal::new(Cell::new(ptr::null_mut()));

#[derive(Clone, Copy)]
pub struct Ctx<'a>(*mut raw::RedisModuleCtx, PhantomData<&'a ()>);

#[derive(Clone, Copy)]
pub struct Caller {
    pub origin: Origin,
    /// Whether the server is certain to drop what the running command propagates.
    pub unheard: bool,
}

/// Where a write comes from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    /// A client of a primary, or the timer.
    Primary,
    /// A client of a writable replica.
    Replica,
    /// The link to the primary.
    Link,
    /// The AOF.
    Replay,
}

impl Origin {
    /// Whether its commands are applied as they are, without a look at the clock.
    #[inline]
    pub fn is_obeyed(self) -> bool {
        matches!(self, Self::Link | Self::Replay)
    }
}

#[derive(Clone, Copy)]
pub enum EventClass {
    Generic = raw::REDISMODULE_NOTIFY_GENERIC as isize,
    Hash = raw::REDISMODULE_NOTIFY_HASH as isize,
}

impl Ctx<'_> {
    /// # Safety
    /// `raw` is a context that stays valid for the lifetime of the result.
    #[inline]
    pub(super) unsafe fn from_raw(raw: *mut raw::RedisModuleCtx) -> Self {
        Self(raw, PhantomData)
    }

    #[inline]
    pub(super) fn raw(self) -> *mut raw::RedisModuleCtx {
        self.0
    }

    pub(super) fn detach(ctx: Ctx) {
        // SAFETY: `ctx` is valid. The new context is never freed.
        DETACHED.set(unsafe { api!(RedisModule_GetDetachedThreadSafeContext)(ctx.0) });
    }

    /// A context without a caller: for the log, timers and the state of the server.
    pub fn detached() -> Ctx<'static> {
        Ctx(DETACHED.get(), PhantomData)
    }

    /// Whether any of the context flags in `mask` is set.
    pub(super) fn is(self, mask: u32) -> bool {
        self.flags() & mask != 0
    }

    fn flags(self) -> u32 {
        // SAFETY: the context is valid.
        unsafe { api!(RedisModule_GetContextFlags)(self.0) as u32 }
    }

    #[inline]
    pub(super) fn client_id(self) -> u64 {
        // SAFETY: the context is valid.
        unsafe { api!(RedisModule_GetClientId)(self.0) }
    }

    #[inline]
    pub fn caller(self) -> Caller {
        let flags = self.flags();
        let origin = if flags & raw::REDISMODULE_CTX_FLAGS_LOADING != 0 {
            Origin::Replay
        } else if flags & raw::REDISMODULE_CTX_FLAGS_REPLICATED != 0 {
            Origin::Link
        } else if flags & raw::REDISMODULE_CTX_FLAGS_SLAVE != 0 {
            Origin::Replica
        } else {
            Origin::Primary
        };
        Caller { origin, unheard: origin == Origin::Primary && audience::is_nobody(flags) }
    }

    pub fn is_replica(self) -> bool {
        self.is(raw::REDISMODULE_CTX_FLAGS_SLAVE)
    }

    pub fn is_loading(self) -> bool {
        self.is(raw::REDISMODULE_CTX_FLAGS_LOADING)
    }

    /// Whether clients are paused. Propagating anything then would crash the server.
    #[inline]
    pub fn is_paused(self) -> bool {
        // SAFETY: takes no arguments.
        unsafe { api!(RedisModule_AvoidReplicaTraffic)() != 0 }
    }

    pub fn db(self) -> Db {
        // SAFETY: the context is valid.
        unsafe { api!(RedisModule_GetSelectedDb)(self.0) }
    }

    /// False if there is no such database.
    pub fn select(self, db: Db) -> bool {
        // SAFETY: the context is valid, and the server checks `db`.
        unsafe { api!(RedisModule_SelectDb)(self.0, db) == OK }
    }

    /// Tells WATCH and client-side tracking. Never call it in the middle of a reply.
    pub fn signal_modified(self, key: &Str) {
        // SAFETY: the context and the string are valid.
        unsafe { api!(RedisModule_SignalModifiedKey)(self.0, key.raw()) };
    }

    /// Sends a keyspace event. Other modules may change any key in response.
    pub fn notify(self, class: EventClass, event: &CStr, key: &Str) {
        // SAFETY: the context and the strings are valid.
        unsafe {
            api!(RedisModule_NotifyKeyspaceEvent)(self.0, class as c_int, event.as_ptr(), key.raw())
        };
    }

    /// Sends `command key args...` to the replicas and the AOF.
    pub fn propagate(self, command: &CStr, key: &Str, args: &[&Str]) {
        self.replicate(command, c"sv", key, args);
    }

    /// Propagates the running command word for word. That also counts it as a change.
    #[inline]
    pub fn propagate_as_called(self) {
        // SAFETY: the context is valid.
        unsafe { api!(RedisModule_ReplicateVerbatim)(self.0) };
    }

    fn replicate(self, command: &CStr, format: &CStr, first: &Str, rest: &[&Str]) {
        // SAFETY: each format takes a string, then an array of strings and its length.
        let status = unsafe {
            let replicate = api!(RedisModule_Replicate);
            replicate(
                self.0,
                command.as_ptr(),
                format.as_ptr(),
                first.raw(),
                rest.as_ptr(),
                rest.len(),
            )
        };
        if status != OK {
            warn(&format!(
                "{command:?} is renamed or disabled: a change did not reach the replicas or the AOF"
            ));
        }
    }

    /// Publishes as PUBLISH does: over the cluster bus, or else to the replicas too.
    pub fn publish(self, channel: &Str, message: &Str) {
        // SAFETY: the context and the strings are valid.
        unsafe { api!(RedisModule_PublishMessage)(self.0, channel.raw(), message.raw()) };
        if !self.is(raw::REDISMODULE_CTX_FLAGS_CLUSTER) {
            self.replicate(c"PUBLISH", c"Asv", channel, &[message]);
        }
    }
}
