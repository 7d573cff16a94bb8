//! The context of a callback: the state of the server, the selected database, and what others get to hear.

use crate::host::{OK, Str, features};
use crate::state::server_local;
use redis_module::raw;
use std::{cell::Cell, ffi::CStr, ffi::c_int, marker::PhantomData, ptr};

pub type Db = c_int;

server_local! {
    static DETACHED: Cell<*mut raw::RedisModuleCtx> = Cell::new(ptr::null_mut());
}

#[derive(Clone, Copy)]
pub struct Ctx<'a>(*mut raw::RedisModuleCtx, PhantomData<&'a ()>);

#[derive(Clone, Copy)]
pub enum EventClass {
    Generic = raw::REDISMODULE_NOTIFY_GENERIC as isize,
    Hash = raw::REDISMODULE_NOTIFY_HASH as isize,
    Stream = raw::REDISMODULE_NOTIFY_STREAM as isize,
    List = raw::REDISMODULE_NOTIFY_LIST as isize,
    /// Only modules hear it.
    Loaded = raw::REDISMODULE_NOTIFY_LOADED as isize,
}

impl Ctx<'_> {
    /// # Safety
    /// `raw` is a context that stays valid for the lifetime of the result.
    pub(in crate::host) unsafe fn from_raw(raw: *mut raw::RedisModuleCtx) -> Self {
        Self(raw, PhantomData)
    }

    pub(in crate::host) fn raw(self) -> *mut raw::RedisModuleCtx {
        self.0
    }

    pub(in crate::host) fn detach(ctx: Ctx) {
        // SAFETY: `ctx` is valid. The new context is never freed.
        DETACHED.set(unsafe { api!(RedisModule_GetDetachedThreadSafeContext)(ctx.0) });
    }

    /// A context without a caller: for the log, timers and the state of the server.
    pub fn detached() -> Ctx<'static> {
        Ctx(DETACHED.get(), PhantomData)
    }

    /// For a timer: a context whose commands keep their order with those of the server itself. 6.x
    /// queues a timer's commands until its end, but sends its own at once, such as the DEL of a key
    /// whose TTL has passed. What goes through the result is in no transaction there.
    pub fn unqueued(self) -> Self {
        if features().legacy { Ctx::detached() } else { self }
    }

    /// Whether any of the context flags in `mask` is set.
    pub(in crate::host) fn is(self, mask: u32) -> bool {
        self.flags() & mask != 0
    }

    pub(in crate::host) fn flags(self) -> u32 {
        // SAFETY: the context is valid.
        unsafe { api!(RedisModule_GetContextFlags)(self.0) as u32 }
    }

    pub fn client_id(self) -> u64 {
        // SAFETY: the context is valid.
        unsafe { api!(RedisModule_GetClientId)(self.0) }
    }

    pub fn is_replica(self) -> bool {
        self.is(raw::REDISMODULE_CTX_FLAGS_SLAVE)
    }

    /// Whether this is a replica whose link is up.
    pub fn has_primary(self) -> bool {
        self.is(raw::REDISMODULE_CTX_FLAGS_REPLICA_IS_ONLINE)
    }

    pub fn is_loading(self) -> bool {
        self.is(raw::REDISMODULE_CTX_FLAGS_LOADING)
    }

    pub fn is_cluster(self) -> bool {
        self.is(raw::REDISMODULE_CTX_FLAGS_CLUSTER)
    }

    /// Whether a script runs. On 6.0 only the context of its own calls shows that.
    pub fn is_in_script(self) -> bool {
        self.is(raw::REDISMODULE_CTX_FLAGS_LUA)
    }

    /// Whether clients are paused. Propagating anything then would crash the server.
    pub fn is_paused(self) -> bool {
        // SAFETY: takes no arguments.
        unsafe { api!(RedisModule_AvoidReplicaTraffic)() != 0 }
    }

    pub fn db(self) -> Db {
        // SAFETY: the context is valid.
        unsafe { api!(RedisModule_GetSelectedDb)(self.0) }
    }

    /// As SELECT, for the caller. False if there is no such database.
    pub fn select(self, db: Db) -> bool {
        // SAFETY: the context is valid, and the server checks `db`.
        unsafe { api!(RedisModule_SelectDb)(self.0, db) == OK }
    }

    /// Does `work` with another database selected. `None` if there is no such database.
    ///
    /// Contexts share their clients, and what one propagates later names the selected database.
    /// So the old one is always selected again.
    pub fn in_db<R>(self, db: Db, work: impl FnOnce() -> R) -> Option<R> {
        let before = self.db();
        let result = if self.select(db) { Some(work()) } else { None };
        self.select(before);
        result
    }

    pub fn is_db_empty(self) -> bool {
        // SAFETY: the context is valid.
        unsafe { api!(RedisModule_DbSize)(self.raw()) == 0 }
    }

    /// The numbers of the databases from `first` on.
    pub fn databases_from(self, first: Db) -> impl Iterator<Item = Db> {
        // No API gives their count.
        (first..).take_while(move |db| self.in_db(*db, || ()).is_some())
    }

    /// Tells WATCH and client-side tracking. Never call it in the middle of a reply.
    pub fn signal_modified(self, key: &Str) {
        // SAFETY: the context and the string are valid.
        unsafe { api!(RedisModule_SignalModifiedKey)(self.0, key.raw()) };
    }

    /// Sends a keyspace event. Other modules may change any key in response.
    pub fn notify(self, class: EventClass, event: &CStr, key: &Str) {
        super::value::debug_assert_none_is_borrowed(event);
        // SAFETY: the context and the strings are valid.
        unsafe {
            api!(RedisModule_NotifyKeyspaceEvent)(self.0, class as c_int, event.as_ptr(), key.raw())
        };
    }

    /// Sends `command key args...` to the replicas and the AOF. False if the command is renamed.
    #[must_use]
    pub fn propagate(self, command: &CStr, key: &Str, args: &[&Str]) -> bool {
        self.replicate(command, c"sv", key, args)
    }

    /// Sends `command key args...` to the replicas alone, unless the command is renamed.
    pub fn tell_replicas(self, command: &CStr, key: &Str, args: &[&Str]) {
        self.replicate(command, c"Asv", key, args);
    }

    /// Sends `command word` to the AOF alone, unless the command is renamed.
    pub fn tell_aof(self, command: &CStr, word: &Str) {
        self.replicate(command, c"Rsv", word, &[]);
    }

    /// Propagates the running command word for word. That also counts it as a change.
    pub fn propagate_as_called(self) {
        // SAFETY: the context is valid.
        unsafe { api!(RedisModule_ReplicateVerbatim)(self.0) };
    }

    pub(in crate::host) fn propagate_to_nobody(self) {
        // SAFETY: the format has only flags.
        unsafe { api!(RedisModule_Replicate)(self.0, crate::host::NOOP.as_ptr(), c"AR".as_ptr()) };
    }

    fn replicate(self, command: &CStr, format: &CStr, first: &Str, rest: &[&Str]) -> bool {
        // SAFETY: each format takes a string, then an array of strings and its length.
        unsafe {
            let replicate = api!(RedisModule_Replicate);
            replicate(
                self.0,
                command.as_ptr(),
                format.as_ptr(),
                first.raw(),
                rest.as_ptr(),
                rest.len(),
            ) == OK
        }
    }

    /// Publishes as PUBLISH does: over the cluster bus, or else to the replicas too.
    pub fn publish(self, channel: &Str, message: &Str) {
        // SAFETY: the context and the strings are valid.
        unsafe { api!(RedisModule_PublishMessage)(self.0, channel.raw(), message.raw()) };
        if !self.is_cluster() {
            self.tell_replicas(c"PUBLISH", channel, &[message]);
        }
    }
}
