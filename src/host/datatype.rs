//! The module data type: hands a [`Hash`] to the server, and borrows it back.

use super::{Ctx, Db, Key, KeyKind, ServerLocal, Str, features, key::Attributes, legacy};
use crate::hash::Hash;
use redis_module::raw::{
    self, RedisModuleDigest, RedisModuleIO, RedisModuleKeyOptCtx, RedisModuleString,
    RedisModuleType,
};
use std::cell::Cell;
use std::ffi::{CStr, c_int, c_void};
use std::{mem::ManuallyDrop, ops::Deref, ptr, slice};

static HANDLE: ServerLocal<Cell<*mut RedisModuleType>> =
    ServerLocal::new(Cell::new(ptr::null_mut()));

#[inline]
pub(super) fn handle() -> *mut RedisModuleType {
    HANDLE.get()
}

/// What the module decides about its values.
pub trait Storage {
    const NAME: &'static CStr;
    const VERSION: c_int;

    fn save(io: &mut Io, hash: &Hash);
    fn load(io: &mut Io, version: c_int) -> Option<Hash>;
    fn rewrite(io: &mut Io, key: &Str, hash: &Hash);
    fn copy(hash: &Hash) -> Hash;
    /// May run on any thread.
    fn free(hash: Hash);

    /// The value is about to be put under this name, unless its command fails. Only hosts
    /// without key events call this and `unlinked`.
    fn arriving(db: Db, name: &[u8], hash: &Hash);
    /// The name loses its value, which lives on if the command is RENAME or MOVE.
    fn unlinked(db: Db, name: &[u8], hash: &Hash);
}

pub fn register<S: Storage>(ctx: Ctx) -> Result<(), String> {
    let mut methods = raw::RedisModuleTypeMethods {
        version: 3,
        rdb_load: Some(load::<S>),
        rdb_save: Some(save::<S>),
        aof_rewrite: Some(rewrite::<S>),
        mem_usage: Some(memory),
        digest: Some(digest),
        free: Some(free::<S>),
        free_effort: Some(free_effort),
        copy: Some(copy::<S>),
        // SAFETY: the rest are optional callbacks and an int.
        ..unsafe { std::mem::zeroed() }
    };
    if !features().key_events {
        methods.version = 4;
        methods.copy2 = Some(copy_to::<S>);
        methods.unlink2 = Some(unlink::<S>);
    }
    // SAFETY: the server copies the name and the methods.
    HANDLE.set(unsafe {
        api!(RedisModule_CreateDataType)(ctx.raw(), S::NAME.as_ptr(), S::VERSION, &mut methods)
    });
    if handle().is_null() { Err(format!("the data type {:?} is taken", S::NAME)) } else { Ok(()) }
}

fn give(hash: Hash) -> *mut c_void {
    ManuallyDrop::new(hash).as_raw()
}

/// # Safety
/// `value` came from [`give`], and the server keeps it while the result lives.
#[inline]
unsafe fn borrow(value: *const c_void) -> ManuallyDrop<Hash> {
    // SAFETY: the caller's promise; the server stays the owner.
    ManuallyDrop::new(unsafe { Hash::from_raw(value.cast_mut()) })
}

/// An open key together with its TTL hash, if it holds one.
pub struct ValueKey<'a> {
    key: Key<'a>,
    hash: Option<ManuallyDrop<Hash>>,
}

impl<'a> ValueKey<'a> {
    #[inline]
    pub fn new(key: Key<'a>) -> Self {
        // SAFETY: the value is ours, and lasts until a method of `self` removes it.
        let hash = (key.kind() == KeyKind::TtlHash)
            .then(|| unsafe { borrow(api!(RedisModule_ModuleTypeGetValue)(key.raw())) });
        Self { key, hash }
    }

    #[inline]
    pub fn hash(&self) -> Option<&Hash> {
        self.hash.as_deref()
    }

    /// The key, for writes to anything but a TTL hash.
    pub fn native(&mut self) -> Option<&mut Key<'a>> {
        self.hash.is_none().then_some(&mut self.key)
    }

    /// Changes the TTL hash, and tells the server if that moved it.
    #[inline]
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
            assert!(status == super::OK, "the key is not open for writing");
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

    pub fn unlink(&mut self) {
        self.hash = None;
        self.key.unlink();
    }

    #[inline]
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

/// A walk through the keys of one database. Unlike opening a key, it also sees those that a
/// replica hides because their own TTL has passed.
pub struct KeyScan(*mut raw::RedisModuleScanCursor);

impl KeyScan {
    pub fn new() -> Self {
        // SAFETY: takes no arguments.
        Self(unsafe { api!(RedisModule_ScanCursorCreate)() })
    }

    /// Visits the TTL hashes among the next few keys. False at the end.
    pub fn step<F: FnMut(&[u8], &Hash)>(&mut self, ctx: Ctx, mut visit: F) -> bool {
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
        // SAFETY: the context and the cursor are valid.
        unsafe {
            api!(RedisModule_Scan)(ctx.raw(), self.0, Some(each::<F>), (&raw mut visit).cast()) != 0
        }
    }
}

impl Drop for KeyScan {
    fn drop(&mut self) {
        // SAFETY: `self` owns the cursor.
        unsafe { api!(RedisModule_ScanCursorDestroy)(self.0) }
    }
}

/// An RDB, a DUMP payload or an AOF rewrite.
pub struct Io(*mut RedisModuleIO);

/// Bytes that the server read and allocated.
pub struct Loaded(*mut u8, usize);

impl Io {
    pub fn save_count(&mut self, count: u64) {
        // SAFETY: the stream is valid during its callback.
        unsafe { api!(RedisModule_SaveUnsigned)(self.0, count) }
    }

    pub fn save_bytes(&mut self, bytes: &[u8]) {
        // SAFETY: as above.
        unsafe { api!(RedisModule_SaveStringBuffer)(self.0, bytes.as_ptr().cast(), bytes.len()) }
    }

    /// 0 if the read fails.
    pub fn load_count(&mut self) -> u64 {
        // SAFETY: as above.
        unsafe { api!(RedisModule_LoadUnsigned)(self.0) }
    }

    pub fn load_bytes(&mut self) -> Option<Loaded> {
        let mut len = 0;
        // SAFETY: as above.
        let start = unsafe { api!(RedisModule_LoadStringBuffer)(self.0, &mut len) };
        (!start.is_null()).then(|| Loaded(start.cast(), len))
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

unsafe extern "C" fn load<S: Storage>(io: *mut RedisModuleIO, version: c_int) -> *mut c_void {
    let hash = S::load(&mut Io(io), version);
    if hash.is_none() && features().legacy && !Ctx::detached().is_loading() {
        // SAFETY: `io` is the stream of this callback, on a 6.x host.
        unsafe { legacy::exhaust(io) };
    }
    if let Some(hash) = hash.as_ref().filter(|_| !features().key_events) {
        // SAFETY: the stream is valid, and so is its key's name if it has one.
        unsafe {
            let name = api!(RedisModule_GetKeyNameFromIO)(io);
            if !name.is_null() {
                S::arriving(
                    api!(RedisModule_GetDbIdFromIO)(io),
                    Str::from_raw(name.cast_mut()).bytes(),
                    hash,
                );
            }
        }
    }
    hash.map_or(ptr::null_mut(), give)
}

unsafe extern "C" fn save<S: Storage>(io: *mut RedisModuleIO, value: *mut c_void) {
    // SAFETY: the server passes one of our values.
    S::save(&mut Io(io), &*unsafe { borrow(value) });
}

unsafe extern "C" fn rewrite<S: Storage>(
    io: *mut RedisModuleIO,
    key: *mut RedisModuleString,
    value: *mut c_void,
) {
    // SAFETY: the server passes one of our values and its key.
    unsafe { S::rewrite(&mut Io(io), Str::from_raw(key), &borrow(value)) }
}

unsafe extern "C" fn copy<S: Storage>(
    _: *mut RedisModuleString,
    _: *mut RedisModuleString,
    value: *const c_void,
) -> *mut c_void {
    // SAFETY: the server passes one of our values.
    give(S::copy(&*unsafe { borrow(value) }))
}

unsafe extern "C" fn copy_to<S: Storage>(
    keys: *mut RedisModuleKeyOptCtx,
    value: *const c_void,
) -> *mut c_void {
    // SAFETY: the server passes one of our values, and the two keys of the copy.
    unsafe {
        let name = Str::from_raw(api!(RedisModule_GetToKeyNameFromOptCtx)(keys).cast_mut());
        let copy = S::copy(&borrow(value));
        S::arriving(api!(RedisModule_GetToDbIdFromOptCtx)(keys), name.bytes(), &copy);
        give(copy)
    }
}

unsafe extern "C" fn unlink<S: Storage>(key: *mut RedisModuleKeyOptCtx, value: *const c_void) {
    // SAFETY: the server passes one of our values and its key.
    unsafe {
        let name = Str::from_raw(api!(RedisModule_GetKeyNameFromOptCtx)(key).cast_mut());
        S::unlinked(api!(RedisModule_GetDbIdFromOptCtx)(key), name.bytes(), &borrow(value));
    }
}

unsafe extern "C" fn free<S: Storage>(value: *mut c_void) {
    // After a failed load the server frees the null that it got.
    if !value.is_null() {
        // SAFETY: the server gives up one of our values.
        S::free(unsafe { Hash::from_raw(value) });
    }
}

unsafe extern "C" fn free_effort(_: *mut RedisModuleString, value: *const c_void) -> usize {
    // SAFETY: the server passes one of our values.
    unsafe { borrow(value) }.allocations()
}

unsafe extern "C" fn memory(value: *const c_void) -> usize {
    // SAFETY: the server passes one of our values.
    unsafe { borrow(value) }.memory()
}

/// Each field is a sequence of its own, so the order of the fields does not count.
unsafe extern "C" fn digest(digest: *mut RedisModuleDigest, value: *mut c_void) {
    // SAFETY: the server passes a digest and one of our values.
    unsafe {
        borrow(value).for_each(|entry| {
            for bytes in [entry.field, entry.value] {
                api!(RedisModule_DigestAddStringBuffer)(digest, bytes.as_ptr().cast(), bytes.len());
            }
            api!(RedisModule_DigestAddLongLong)(digest, entry.deadline.time().unwrap_or(-1));
            api!(RedisModule_DigestEndSequence)(digest);
        });
    }
}
