//! The streams through which values are saved and loaded.

use crate::host::{Ctx, Str, features, legacy};
use crate::state::server_local;
use hashttl_core::stored_value::{Input, Output};
use redis_module::raw::{self, RedisModuleIO};
use std::{cell::Cell, ffi::CStr, slice};

server_local! {
    /// Whether this process is writing an RDB or rewriting the AOF.
    static IS_IN_SNAPSHOT: Cell<bool> = Cell::new(false);
}

pub(super) fn snapshot_began() {
    IS_IN_SNAPSHOT.set(true);
}

pub(super) fn snapshot_ended() {
    IS_IN_SNAPSHOT.set(false);
}

/// Who may have made the bytes that are being loaded.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Source {
    /// An RDB, or a RESTORE in the AOF, which the server had accepted from a client.
    Stored,
    Client,
    /// A writable replica serves its clients while it loads its primary's RDB.
    Either,
}

/// An RDB, a DUMP payload or an AOF rewrite.
pub struct Io(pub(in crate::host) *mut RedisModuleIO);

/// Bytes that the server read and allocated.
pub struct Loaded(*mut u8, usize);

impl Io {
    /// Empty if another module is saving or loading a value that has no key.
    pub fn key(&self) -> Vec<u8> {
        // SAFETY: the stream is valid during its callback, and so is the name if there is one.
        unsafe {
            let name = api!(RedisModule_GetKeyNameFromIO)(self.0);
            if name.is_null() { Vec::new() } else { Str::from_raw(name.cast_mut()).bytes().into() }
        }
    }

    /// Whether the value is being saved into an RDB, and not for DUMP or MIGRATE.
    pub fn is_snapshot(&self) -> bool {
        IS_IN_SNAPSHOT.get()
    }

    pub fn source(&self) -> Source {
        let server = Ctx::detached();
        // On 6.x the AOF may hold the text of a script, whose RESTORE the server had refused.
        // SAFETY: the stream is valid during its callback.
        if features().legacy && unsafe { legacy::is_payload(self.0) } {
            Source::Client
        } else if server.is_loading() {
            Source::Stored
        } else if !server.is(raw::REDISMODULE_CTX_FLAGS_ASYNC_LOADING) {
            Source::Client
        } else if server.is(raw::REDISMODULE_CTX_FLAGS_READONLY) {
            Source::Stored
        } else {
            Source::Either
        }
    }

    pub fn emit(&mut self, command: &CStr, key: &Str, args: &[&Str]) {
        // The key is on the server's stack and must not be retained, so it goes as bytes.
        let key = key.bytes();
        // SAFETY: the format takes bytes and their length, then an array and its length.
        unsafe {
            api!(RedisModule_EmitAOF)(
                self.0,
                command.as_ptr(),
                c"bv".as_ptr(),
                key.as_ptr(),
                key.len(),
                args.as_ptr(),
                args.len(),
            );
        }
    }
}

impl Output for Io {
    fn save_count(&mut self, count: u64) {
        // SAFETY: the stream is valid during its callback.
        unsafe { api!(RedisModule_SaveUnsigned)(self.0, count) }
    }

    fn save_bytes(&mut self, bytes: &[u8]) {
        // 6.0 reads the first byte even of an empty string.
        let start = if bytes.is_empty() { c"".as_ptr() } else { bytes.as_ptr().cast() };
        // SAFETY: the stream is valid during its callback.
        unsafe { api!(RedisModule_SaveStringBuffer)(self.0, start, bytes.len()) }
    }
}

impl Input for Io {
    type Bytes = Loaded;

    fn load_count(&mut self) -> u64 {
        // SAFETY: the stream is valid during its callback.
        unsafe { api!(RedisModule_LoadUnsigned)(self.0) }
    }

    fn load_bytes(&mut self) -> Option<Loaded> {
        let mut len = 0;
        // SAFETY: the stream is valid during its callback.
        let start = unsafe { api!(RedisModule_LoadStringBuffer)(self.0, &mut len) };
        if start.is_null() { None } else { Some(Loaded(start.cast(), len)) }
    }
}

impl AsRef<[u8]> for Loaded {
    fn as_ref(&self) -> &[u8] {
        // SAFETY: `self` owns that many bytes.
        unsafe { slice::from_raw_parts(self.0, self.1) }
    }
}

impl Drop for Loaded {
    fn drop(&mut self) {
        // SAFETY: the server allocated the bytes for us.
        unsafe { api!(RedisModule_Free)(self.0.cast()) }
    }
}
