//! What the server announces.

use super::io;
use crate::host::{Ctx, Db, Str, features, filter};
use crate::state::server_local;
use redis_module::raw::{self, RedisModuleCtx, RedisModuleEvent, RedisModuleString};
use std::cell::Cell;
use std::ffi::{CStr, c_char, c_int, c_void};

pub enum Event<'a> {
    /// The server's cron has run, which it does ten times a second by default.
    Tick,
    RoleChanged,
    ModulesChanged,
    /// CONFIG SET has named these parameters, on 7.0 and later only. Their values may be as they were.
    ConfigChanged(Vec<&'a CStr>),
    /// On 6.2 and later only.
    Forked,
    /// On 7.2 and later only.
    Disconnected(u64),
    /// The server begins to replay its AOF.
    ReplayBegan,
    /// The server begins to load an RDB.
    LoadBegan,
    /// A load of any kind has ended or failed.
    LoadEnded {
        succeeded: bool,
    },
    /// A replica loads its primary's data beside its own, on 7.0 and later.
    IncomingBegan,
    IncomingEnded {
        succeeded: bool,
    },
    /// `None` stands for every database. Unless it is `certain`, the keys may come back.
    Flushed {
        db: Option<Db>,
        blocking: bool,
        certain: bool,
    },
    Swapped(Db, Db),
    /// The key was read from an RDB, perhaps into a database that cannot be opened yet.
    Loaded(&'a Str),
    /// The key got a value from elsewhere.
    Arrived(&'a Str, Arrival),
    /// The key was deleted or moved away.
    Left(&'a Str),
    /// The server is taking the key's value away, and the key must not be opened now.
    Dropped(&'a Str),
}

/// How a value comes to a key.
#[derive(Clone, Copy)]
pub enum Arrival {
    /// By RENAME or MOVE. Another module may change other keys between its leaving and its arrival.
    Moved,
    Copied,
    /// From an RDB, or by RESTORE.
    Decoded,
}

pub trait Listener {
    fn on(ctx: Ctx, event: Event);
}

server_local! {
    static CALLBACK: Cell<raw::RedisModuleEventCallback> = Cell::new(None);
}

/// Subscriptions outlive a failed load, so this comes after everything that can fail.
pub fn subscribe<L: Listener>(ctx: Ctx) {
    let classes = raw::REDISMODULE_NOTIFY_GENERIC
        | raw::REDISMODULE_NOTIFY_EXPIRED
        | raw::REDISMODULE_NOTIFY_EVICTED
        | raw::REDISMODULE_NOTIFY_LOADED;
    let ids = [
        raw::REDISMODULE_EVENT_CRON_LOOP,
        raw::REDISMODULE_EVENT_REPLICATION_ROLE_CHANGED,
        raw::REDISMODULE_EVENT_LOADING,
        raw::REDISMODULE_EVENT_PERSISTENCE,
        raw::REDISMODULE_EVENT_MODULE_CHANGE,
        raw::REDISMODULE_EVENT_CONFIG,
        raw::REDISMODULE_EVENT_FORK_CHILD,
        raw::REDISMODULE_EVENT_FLUSHDB,
        raw::REDISMODULE_EVENT_SWAPDB,
        raw::REDISMODULE_EVENT_REPL_ASYNC_LOAD,
    ];
    if features().key_events {
        // SAFETY: the callback is static.
        unsafe {
            api!(RedisModule_SubscribeToKeyspaceEvents)(ctx.raw(), classes, Some(key_event::<L>))
        };
    }
    CALLBACK.set(Some(server_event::<L>));
    for id in ids {
        listen(id, CALLBACK.get());
    }
    // Up to 6.2.7 and 7.0.5, telling a module of a disconnect moves that client to database 0.
    // That crashes the server if the client is blocked, and misdirects a resumed replication.
    if filter::sees_clients() {
        listen(raw::REDISMODULE_EVENT_CLIENT_CHANGE, CALLBACK.get());
    }
}

fn listen(id: u64, callback: raw::RedisModuleEventCallback) {
    let event = RedisModuleEvent { id, dataver: 1 };
    // SAFETY: the callback is static, and a host refuses or never sends an event that it lacks.
    unsafe { api!(RedisModule_SubscribeToServerEvent)(Ctx::detached().raw(), event, callback) };
}

/// From 7.2 on, asks for [`Event::Dropped`] whenever any key loses its value, which slows every
/// deletion. There must be at most one, and it must not be dropped from within an event.
///
/// It is a value because a host that is told twice to stop crashes at the next such event.
pub struct KeyWatch(());

impl KeyWatch {
    pub fn start() -> Option<Self> {
        if !filter::sees_clients() {
            return None;
        }
        listen(raw::REDISMODULE_EVENT_KEY, CALLBACK.get());
        Some(Self(()))
    }
}

impl Drop for KeyWatch {
    fn drop(&mut self) {
        listen(raw::REDISMODULE_EVENT_KEY, None);
    }
}

unsafe extern "C" fn key_event<L: Listener>(
    ctx: *mut RedisModuleCtx,
    _: c_int,
    name: *const c_char,
    key: *mut RedisModuleString,
) -> c_int {
    // SAFETY: all three are valid during the callback.
    let (ctx, name, key) =
        unsafe { (Ctx::from_raw(ctx), CStr::from_ptr(name), Str::from_raw(key)) };
    let event = match name.to_bytes() {
        b"loaded" => Event::Loaded(key),
        b"rename_to" | b"move_to" => Event::Arrived(key, Arrival::Moved),
        b"copy_to" => Event::Arrived(key, Arrival::Copied),
        b"restore" => Event::Arrived(key, Arrival::Decoded),
        b"del" | b"rename_from" | b"move_from" => Event::Left(key),
        b"expired" | b"evicted" => Event::Dropped(key),
        _ => return crate::host::OK,
    };
    L::on(ctx, event);
    crate::host::OK
}

unsafe extern "C" fn server_event<L: Listener>(
    ctx: *mut RedisModuleCtx,
    event: RedisModuleEvent,
    subevent: u64,
    data: *mut c_void,
) {
    // SAFETY: the context is valid, and `data` points to the struct that goes with the event.
    unsafe {
        let ctx = Ctx::from_raw(ctx);
        let event = match (event.id, subevent) {
            (raw::REDISMODULE_EVENT_CRON_LOOP, _) => Event::Tick,
            (raw::REDISMODULE_EVENT_REPLICATION_ROLE_CHANGED, _) => Event::RoleChanged,
            (
                raw::REDISMODULE_EVENT_CLIENT_CHANGE,
                raw::REDISMODULE_SUBEVENT_CLIENT_CHANGE_DISCONNECTED,
            ) => Event::Disconnected((*data.cast::<raw::RedisModuleClientInfo>()).id),
            (raw::REDISMODULE_EVENT_LOADING, raw::REDISMODULE_SUBEVENT_LOADING_AOF_START) => {
                Event::ReplayBegan
            }
            (
                raw::REDISMODULE_EVENT_LOADING,
                raw::REDISMODULE_SUBEVENT_LOADING_ENDED | raw::REDISMODULE_SUBEVENT_LOADING_FAILED,
            ) => {
                Event::LoadEnded { succeeded: subevent == raw::REDISMODULE_SUBEVENT_LOADING_ENDED }
            }
            (raw::REDISMODULE_EVENT_LOADING, _) => Event::LoadBegan,
            (
                raw::REDISMODULE_EVENT_REPL_ASYNC_LOAD,
                raw::REDISMODULE_SUBEVENT_REPL_ASYNC_LOAD_STARTED,
            ) => Event::IncomingBegan,
            (raw::REDISMODULE_EVENT_REPL_ASYNC_LOAD, _) => Event::IncomingEnded {
                succeeded: subevent == raw::REDISMODULE_SUBEVENT_REPL_ASYNC_LOAD_COMPLETED,
            },
            (raw::REDISMODULE_EVENT_FLUSHDB, raw::REDISMODULE_SUBEVENT_FLUSHDB_END) => {
                let flush = &*data.cast::<raw::RedisModuleFlushInfo>();
                Event::Flushed {
                    db: (flush.dbnum >= 0).then_some(flush.dbnum),
                    blocking: flush.sync != 0,
                    // In a full sync, 6.x announces a flush for data that it only sets aside,
                    // and brings that back unannounced if the load fails.
                    certain: !(features().legacy && ctx.is_replica()),
                }
            }
            (
                raw::REDISMODULE_EVENT_PERSISTENCE,
                raw::REDISMODULE_SUBEVENT_PERSISTENCE_ENDED
                | raw::REDISMODULE_SUBEVENT_PERSISTENCE_FAILED,
            ) => return io::snapshot_ended(),
            (raw::REDISMODULE_EVENT_PERSISTENCE, _) => return io::snapshot_began(),
            (raw::REDISMODULE_EVENT_MODULE_CHANGE, _) => Event::ModulesChanged,
            (raw::REDISMODULE_EVENT_CONFIG, _) => {
                let change = &*data.cast::<raw::RedisModuleConfigChange>();
                let mut names = Vec::new();
                for nth in 0..change.num_changes as usize {
                    names.push(CStr::from_ptr(change.config_names.add(nth).read()));
                }
                Event::ConfigChanged(names)
            }
            (raw::REDISMODULE_EVENT_FORK_CHILD, _) => Event::Forked,
            (raw::REDISMODULE_EVENT_SWAPDB, _) => {
                let swap = &*data.cast::<raw::RedisModuleSwapDbInfo>();
                Event::Swapped(swap.dbnum_first, swap.dbnum_second)
            }
            (raw::REDISMODULE_EVENT_KEY, _) => {
                let key = (*data.cast::<raw::RedisModuleKeyInfo>()).key;
                Event::Dropped(Str::from_raw(
                    api!(RedisModule_GetKeyNameFromModuleKey)(key).cast_mut(),
                ))
            }
            _ => return,
        };
        L::on(ctx, event);
    }
}

/// Whether [`Event::Arrived`] tells where RENAME and MOVE have taken a value.
pub fn announce_moves() -> bool {
    features().key_events
}

/// Whether `notify-keyspace-events` has any letter.
pub fn are_published() -> bool {
    // SAFETY: takes no arguments.
    unsafe { api!(RedisModule_GetNotifyKeyspaceEvents)() != 0 }
}
