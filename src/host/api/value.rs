//! Reaching the TTL hashes that keys hold.

use crate::host::datatype::{borrow, give, handle};
use crate::host::key::Attributes;
use crate::host::{Ctx, Key, KeyKind, Scan, Str, other_modules};
use crate::state::server_local;
use hashttl_core::hash::{Entry, Hash, Live, Millis};
use redis_module::raw::{self, RedisModuleString};
use std::{cell::RefCell, ffi::CStr, ffi::c_void, mem::ManuallyDrop, ops::Deref, ptr};

server_local! {
    /// The TTL hashes that are borrowed now. There is seldom more than one.
    static BORROWED: RefCell<Vec<*mut c_void>> = RefCell::new(Vec::new());
}

/// For a command or an event of which another module may hear. That module could free a borrowed hash.
pub(super) fn debug_assert_none_is_borrowed(cause: &CStr) {
    debug_assert!(
        other_modules::are_absent() || BORROWED.borrow().is_empty(),
        "{cause:?} can let another module run while a TTL hash is borrowed"
    );
}

/// An open key together with its TTL hash, if it holds one. Close it before anything that lets another
/// module run, since that module may change or delete any key.
pub struct ValueKey<'a> {
    key: Key<'a>,
    hash: Option<ManuallyDrop<Hash>>,
}

impl<'a> ValueKey<'a> {
    /// A change through one of two borrows could move the hash from under the other. So while a hash is
    /// borrowed, its key looks like one of another type.
    #[inline(always)]
    pub fn new(key: Key<'a>) -> Self {
        let mut this = Self { key, hash: None };
        this.borrow_hash();
        this
    }

    #[inline(always)]
    fn borrow_hash(&mut self) {
        if !self.key.is_ttl_hash() {
            return;
        }
        // SAFETY: the key is open, and holds a module's value.
        let value = unsafe { api!(RedisModule_ModuleTypeGetValue)(self.key.raw()) };
        let mut borrowed = BORROWED.borrow_mut();
        if !borrowed.contains(&value) {
            borrowed.push(value);
            // SAFETY: the value is ours, and nothing else borrows it.
            self.hash = Some(unsafe { borrow(value) });
        }
    }

    #[inline(always)]
    fn return_hash(&mut self) {
        let Some(mut hash) = self.hash.take() else { return };
        let value = hash.as_raw();
        let mut borrowed = BORROWED.borrow_mut();
        if let Some(at) = borrowed.iter().position(|other| *other == value) {
            borrowed.swap_remove(at);
        }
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
        if self.hash.is_none() { Some(&mut self.key) } else { None }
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
            for value in BORROWED.borrow_mut().iter_mut() {
                if *value == before {
                    *value = after;
                }
            }
        }
        Some(result)
    }

    /// Makes `hash` the key's value. The key keeps its TTL and its place in the eviction order.
    pub fn install(&mut self, hash: Hash) {
        let exists = self.key.kind() != KeyKind::Missing;
        let attributes = if exists { Some(self.key.attributes()) } else { None };
        self.unlink();
        // SAFETY: the key is open, and owns the value from here on.
        unsafe {
            api!(RedisModule_ModuleTypeSetValue)(self.key.open_handle(), handle(), give(hash))
        };
        self.borrow_hash();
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

    pub fn set_expiry(&mut self, time: Millis) {
        self.key.set_expiry(time);
    }

    /// Deletes the key. A large value is freed in the background, where the host can.
    pub fn unlink(&mut self) {
        let is_borrowed_by_another = self.hash.is_none() && self.key.is_ttl_hash();
        assert!(!is_borrowed_by_another, "the hash is in use through another open key");
        self.return_hash();
        self.key.unlink();
    }

    pub fn close(&mut self) {
        self.return_hash();
        self.key.close();
    }
}

impl Drop for ValueKey<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.return_hash();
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
    let scan = Scan::new();
    let visit = (&raw mut visit).cast();
    // SAFETY: the context and the cursor are valid.
    while unsafe { api!(RedisModule_Scan)(ctx.raw(), scan.raw(), Some(each::<F>), visit) } != 0 {}
}
