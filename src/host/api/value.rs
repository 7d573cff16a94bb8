//! Reaching the TTL hashes that keys hold.

use crate::hash::{Entry, Hash, Live, Millis};
use crate::host::datatype::{borrow, give, handle};
use crate::host::{Ctx, Key, KeyKind, Scan, Str, key::Attributes};
use redis_module::raw::{self, RedisModuleString};
use std::{ffi::c_void, mem::ManuallyDrop, ops::Deref, ptr};

/// An open key together with its TTL hash, if it holds one.
pub struct ValueKey<'a> {
    key: Key<'a>,
    hash: Option<ManuallyDrop<Hash>>,
}

impl<'a> ValueKey<'a> {
    pub fn new(key: Key<'a>) -> Self {
        // SAFETY: the value is ours, and lasts until a method of `self` removes it.
        let hash = key
            .is_ttl_hash()
            .then(|| unsafe { borrow(api!(RedisModule_ModuleTypeGetValue)(key.raw())) });
        Self { key, hash }
    }

    pub fn hash(&self) -> Option<&Hash> {
        self.hash.as_deref()
    }

    /// The TTL hash's live fields. The key need not be open for writing.
    pub fn live(&mut self, now: Millis) -> Option<Live<'_>> {
        Some(self.hash.as_deref_mut()?.live(now))
    }

    /// See [`Hash::soonest`]. The key need not be open for writing.
    pub fn soonest(&mut self, now: Millis, count: usize) -> Option<Vec<Entry<'_>>> {
        Some(self.hash.as_deref_mut()?.soonest(now, count))
    }

    /// The key, for writes to anything but a TTL hash.
    pub fn native(&mut self) -> Option<&mut Key<'a>> {
        self.hash.is_none().then_some(&mut self.key)
    }

    /// Changes the TTL hash, and tells the server if that moved it.
    pub fn edit<R>(&mut self, change: impl FnOnce(&mut Hash) -> R) -> Option<R> {
        let hash = self.hash.as_deref_mut()?;
        let before = hash.as_raw();
        let result = change(hash);
        let after = hash.as_raw();
        if after != before {
            // SAFETY: the key holds our type; the server only stores the pointer.
            let status = unsafe {
                api!(RedisModule_ModuleTypeReplaceValue)(
                    self.key.raw(),
                    handle(),
                    after,
                    ptr::null_mut(),
                )
            };
            assert!(status == crate::host::OK, "the key is not open for writing");
        }
        Some(result)
    }

    /// Makes `hash` the key's value. The key keeps its TTL and its place in the eviction order.
    pub fn install(&mut self, hash: Hash) {
        let attributes = (self.key.kind() != KeyKind::Missing).then(|| self.key.attributes());
        self.unlink();
        let value = give(hash);
        // SAFETY: the key is open, and owns `value` from here on.
        unsafe {
            api!(RedisModule_ModuleTypeSetValue)(self.key.open_handle(), handle(), value);
            self.hash = Some(borrow(value));
        }
        if let Some(attributes) = attributes {
            self.key.restore(attributes);
        }
    }

    pub fn restore(&mut self, attributes: Attributes) {
        self.key.restore(attributes);
    }

    pub fn persist(&mut self) {
        self.key.persist();
    }

    pub fn unlink(&mut self) {
        self.hash = None;
        self.key.unlink();
    }

    pub fn close(&mut self) {
        self.hash = None;
        self.key.close();
    }
}

impl<'a> Deref for ValueKey<'a> {
    type Target = Key<'a>;

    fn deref(&self) -> &Key<'a> {
        &self.key
    }
}

/// Visits the TTL hashes of the selected database. Unlike opening a key, it also sees those that
/// the server hides because their own TTL has passed.
pub fn for_each_ttl_hash<F: FnMut(&[u8], &Hash)>(ctx: Ctx, mut visit: F) {
    unsafe extern "C" fn each<F: FnMut(&[u8], &Hash)>(
        _: *mut raw::RedisModuleCtx,
        name: *mut RedisModuleString,
        key: *mut raw::RedisModuleKey,
        visit: *mut c_void,
    ) {
        // SAFETY: `visit` is the closure below, and the key is open or null.
        unsafe {
            if api!(RedisModule_ModuleTypeGetType)(key) == handle() {
                (*visit.cast::<F>())(
                    Str::from_raw(name).bytes(),
                    &borrow(api!(RedisModule_ModuleTypeGetValue)(key)),
                );
            }
        }
    }
    let (scan, visit) = (Scan::new(), (&raw mut visit).cast());
    // SAFETY: the context and the cursor are valid.
    while unsafe { api!(RedisModule_Scan)(ctx.raw(), scan.raw(), Some(each::<F>), visit) } != 0 {}
}
