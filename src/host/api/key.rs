//! An open key.

use crate::host::{Ctx, OwnedStr, Str, datatype, features, time};
use hashttl_core::hash::Millis;
use redis_module::raw::{self, RedisModuleKey, RedisModuleString};
use std::{ffi::c_int, marker::PhantomData, ptr};

const NO_EXPIRE: Millis = raw::REDISMODULE_NO_EXPIRE as Millis;
const END_OF_ARGS: *mut RedisModuleString = ptr::null_mut();

#[derive(Clone, Copy)]
#[repr(u32)]
pub enum Open {
    Read = raw::REDISMODULE_READ,
    Write = raw::REDISMODULE_READ | raw::REDISMODULE_WRITE,
    /// As TYPE reads: the key does not count as used.
    ReadUntouched = Self::Read as u32 | raw::REDISMODULE_OPEN_KEY_NOTOUCH,
    /// For the module's own work: not used, and neither a hit nor a miss.
    WriteUntouched = Self::Write as u32 | raw::REDISMODULE_OPEN_KEY_NOTOUCH,
    /// Reads without a trace on 7.2 and later, and as `ReadUntouched` before.
    Peek = Self::ReadUntouched as u32
        | raw::REDISMODULE_OPEN_KEY_NONOTIFY
        | raw::REDISMODULE_OPEN_KEY_NOSTATS,
    /// As `Peek`, but it does not delete a key whose own TTL has passed. Redis 8 shows such a key, and
    /// the other hosts from 7.2 on hide it.
    PeekWithoutExpiring = Self::Peek as u32
        | raw::REDISMODULE_OPEN_KEY_NOEXPIRE
        | raw::REDISMODULE_OPEN_KEY_ACCESS_EXPIRED,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum KeyKind {
    Missing,
    Hash,
    TtlHash,
    List,
    Set,
    SortedSet,
    Stream,
    Other,
}

/// The handle is null for a missing key that was opened to read, and once closed.
pub struct Key<'a>(*mut RedisModuleKey, PhantomData<&'a Str>);

/// What a key loses when its value is replaced.
#[derive(Clone, Copy)]
pub struct Attributes {
    pub expiry: Option<Millis>,
    idle: i64,
    frequency: i64,
}

impl<'a> Key<'a> {
    pub fn open(ctx: Ctx<'a>, name: &'a Str, how: Open) -> Self {
        // SAFETY: the context and the name outlive the key.
        Self(unsafe { api!(RedisModule_OpenKey)(ctx.raw(), name.raw(), how as c_int) }, PhantomData)
    }

    pub(in crate::host) fn raw(&self) -> *mut RedisModuleKey {
        self.0
    }

    pub fn close(&mut self) {
        // SAFETY: the handle is open or null, and is not used again.
        unsafe { api!(RedisModule_CloseKey)(std::mem::replace(&mut self.0, ptr::null_mut())) }
    }

    pub fn kind(&self) -> KeyKind {
        if self.is_ttl_hash() { KeyKind::TtlHash } else { self.native_kind() }
    }

    pub fn is_ttl_hash(&self) -> bool {
        // SAFETY: accepts null.
        unsafe { api!(RedisModule_ModuleTypeGetType)(self.0) == datatype::handle() }
    }

    /// As [`Self::kind`], but a TTL hash is `Other`.
    pub fn native_kind(&self) -> KeyKind {
        // SAFETY: accepts null.
        unsafe {
            match api!(RedisModule_KeyType)(self.0) as isize {
                raw::REDISMODULE_KEYTYPE_EMPTY => KeyKind::Missing,
                raw::REDISMODULE_KEYTYPE_HASH => KeyKind::Hash,
                raw::REDISMODULE_KEYTYPE_LIST => KeyKind::List,
                raw::REDISMODULE_KEYTYPE_SET => KeyKind::Set,
                raw::REDISMODULE_KEYTYPE_ZSET => KeyKind::SortedSet,
                raw::REDISMODULE_KEYTYPE_STREAM => KeyKind::Stream,
                _ => KeyKind::Other,
            }
        }
    }

    /// How many elements a native value has.
    pub fn len(&self) -> usize {
        // SAFETY: accepts null.
        unsafe { api!(RedisModule_ValueLength)(self.0) }
    }

    /// Others go through `ValueKey`, which knows whether the value is borrowed.
    pub(in crate::host) fn unlink(&mut self) {
        // SAFETY: the server checks that the key is open for writing.
        unsafe { api!(RedisModule_UnlinkKey)(self.open_handle()) };
    }

    pub(in crate::host) fn open_handle(&self) -> *mut RedisModuleKey {
        assert!(!self.0.is_null(), "the key is not open");
        self.0
    }

    pub fn expiry(&self) -> Option<Millis> {
        let key = self.open_handle();
        // SAFETY: the key is open, and the absolute form is used only where it exists.
        let expiry = unsafe {
            match raw::RedisModule_GetAbsExpire {
                Some(get) => get(key),
                None => time::within_one_tick(|now| match api!(RedisModule_GetExpire)(key) {
                    NO_EXPIRE => NO_EXPIRE,
                    left => now.saturating_add(left),
                }),
            }
        };
        (expiry != NO_EXPIRE).then_some(expiry)
    }

    pub fn set_expiry(&mut self, time: Millis) {
        let key = self.open_handle();
        // SAFETY: as in `expiry`.
        unsafe {
            match raw::RedisModule_SetAbsExpire {
                Some(set) => set(key, time.max(0)),
                None => time::within_one_tick(|now| {
                    api!(RedisModule_SetExpire)(key, time.saturating_sub(now).max(0))
                }),
            }
        };
    }

    /// Takes the key's own TTL away.
    pub fn persist(&mut self) {
        // SAFETY: the server checks that the key is open for writing.
        unsafe { api!(RedisModule_SetExpire)(self.open_handle(), NO_EXPIRE) };
    }

    pub fn attributes(&self) -> Attributes {
        let mut idle = -1;
        let mut frequency = -1;
        // SAFETY: the key is open. The one that the eviction policy does not use stays -1.
        unsafe {
            api!(RedisModule_GetLRU)(self.open_handle(), &mut idle);
            api!(RedisModule_GetLFU)(self.0, &mut frequency);
        }
        Attributes { expiry: self.expiry(), idle, frequency }
    }

    pub fn restore(&mut self, attributes: Attributes) {
        if let Some(time) = attributes.expiry {
            self.set_expiry(time);
        }
        // SAFETY: the key is open, and the server ignores -1.
        unsafe {
            api!(RedisModule_SetLRU)(self.open_handle(), attributes.idle);
            api!(RedisModule_SetLFU)(self.0, attributes.frequency);
        }
    }
}

/// The fields of a native hash.
impl Key<'_> {
    pub fn hash_get(&self, field: &Str) -> Option<OwnedStr> {
        if self.0.is_null() {
            return None;
        }
        let mut value = ptr::null_mut();
        // SAFETY: one field and a place for its value, which the caller then owns.
        unsafe {
            api!(RedisModule_HashGet)(
                self.open_handle(),
                0,
                field.raw(),
                &raw mut value,
                END_OF_ARGS,
            );
            OwnedStr::from_raw(value)
        }
    }

    pub fn hash_has(&self, field: &Str) -> bool {
        if self.0.is_null() {
            return false;
        }
        let flags = raw::REDISMODULE_HASH_EXISTS as c_int;
        let mut exists: c_int = 0;
        // SAFETY: one field and, with this flag, a place for an int.
        unsafe {
            api!(RedisModule_HashGet)(
                self.open_handle(),
                flags,
                field.raw(),
                &raw mut exists,
                END_OF_ARGS,
            )
        };
        exists != 0
    }

    /// Whether any field has a TTL of the host's. `None` if the host cannot say that in one call.
    pub fn hash_has_ttls(&self) -> Option<bool> {
        type Earliest = unsafe extern "C" fn(*mut RedisModuleKey) -> Millis;
        // SAFETY: the function has this type, and the key is open.
        unsafe {
            let earliest = features::function::<Earliest>(c"RedisModule_HashFieldMinExpire")?;
            Some(earliest(self.open_handle()) != NO_EXPIRE)
        }
    }

    /// Creates the hash if need be. True if the field was there.
    pub fn hash_set(&mut self, field: &Str, value: &Str) -> bool {
        // SAFETY: one field and its value, which the server copies.
        unsafe {
            api!(RedisModule_HashSet)(self.open_handle(), 0, field.raw(), value.raw(), END_OF_ARGS)
                != 0
        }
    }

    /// The key goes with its last field. True if the field was there.
    pub fn hash_remove(&mut self, field: &Str) -> bool {
        // The server would create a missing key first, and announce that.
        if self.len() == 0 {
            return false;
        }
        let delete = raw::REDISMODULE_HASH_DELETE;
        // SAFETY: one field, and the marker that stands for no value.
        unsafe {
            api!(RedisModule_HashSet)(self.open_handle(), 0, field.raw(), delete, END_OF_ARGS) != 0
        }
    }
}

impl Drop for Key<'_> {
    fn drop(&mut self) {
        if !self.0.is_null() {
            self.close();
        }
    }
}
