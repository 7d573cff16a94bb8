//! The module data type: hands a TTL hash to the server, and borrows it back.

use crate::host::events::Arrival;
use crate::host::{Ctx, Db, Defrag, Io, Str, features, legacy};
use crate::state::server_local;
use hashttl_core::hash::Hash;
use redis_module::raw::{
    self, RedisModuleDefragCtx, RedisModuleDigest, RedisModuleIO, RedisModuleKeyOptCtx,
    RedisModuleString, RedisModuleType,
};
use std::cell::Cell;
use std::ffi::{CStr, c_int, c_void};
use std::{mem::ManuallyDrop, ptr};

server_local! {
    static HANDLE: Cell<*mut RedisModuleType> = Cell::new(ptr::null_mut());
}

pub(in crate::host) fn handle() -> *mut RedisModuleType {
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
    /// without key events call this.
    fn arriving(db: Db, name: &[u8], hash: &Hash, how: Arrival);
    /// The name loses its value, which lives on if the command is RENAME or MOVE. Only 7.0
    /// and later call this.
    fn unlinked(db: Db, name: &[u8], hash: &Hash);
    /// The key's value is being defragmented, and so may be whatever else belongs to it.
    fn defragmenting(name: &[u8], mover: &mut Defrag);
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
        defrag: Some(defrag::<S>),
        // SAFETY: the rest are optional callbacks and an int.
        ..unsafe { std::mem::zeroed() }
    };
    if !features().legacy {
        methods.version = 4;
        methods.unlink2 = Some(unlink::<S>);
    }
    if !features().key_events {
        methods.copy2 = Some(copy_to::<S>);
    }
    // SAFETY: the server copies the name and the methods.
    HANDLE.set(unsafe {
        api!(RedisModule_CreateDataType)(ctx.raw(), S::NAME.as_ptr(), S::VERSION, &mut methods)
    });
    if handle().is_null() { Err(format!("the data type {:?} is taken", S::NAME)) } else { Ok(()) }
}

pub(in crate::host) fn give(hash: Hash) -> *mut c_void {
    ManuallyDrop::new(hash).as_raw()
}

/// # Safety
/// `value` came from [`give`], and the server keeps it while the result lives.
pub(in crate::host) unsafe fn borrow(value: *const c_void) -> ManuallyDrop<Hash> {
    // SAFETY: the caller's promise; the server stays the owner.
    ManuallyDrop::new(unsafe { Hash::from_raw(value.cast_mut()) })
}

unsafe extern "C" fn load<S: Storage>(io: *mut RedisModuleIO, version: c_int) -> *mut c_void {
    let Some(hash) = S::load(&mut Io(io), version) else {
        // SAFETY: `io` is the stream of this callback, and both calls are on a 6.x host.
        unsafe {
            if features().legacy && legacy::is_payload(io) {
                legacy::exhaust(io);
            }
        }
        return ptr::null_mut();
    };
    if !features().key_events {
        // SAFETY: the stream is valid, and so is its key's name if it has one.
        unsafe {
            let name = api!(RedisModule_GetKeyNameFromIO)(io);
            if !name.is_null() {
                let db = api!(RedisModule_GetDbIdFromIO)(io);
                S::arriving(db, Str::from_raw(name.cast_mut()).bytes(), &hash, Arrival::Decoded);
            }
        }
    }
    give(hash)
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
        S::arriving(
            api!(RedisModule_GetToDbIdFromOptCtx)(keys),
            name.bytes(),
            &copy,
            Arrival::Copied,
        );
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
        let hash = unsafe { Hash::from_raw(value) };
        crate::state::without_the_lock(|| S::free(hash));
    }
}

/// Returns 1 if there is more to do on this value.
unsafe extern "C" fn defrag<S: Storage>(
    ctx: *mut RedisModuleDefragCtx,
    key: *mut RedisModuleString,
    value: *mut *mut c_void,
) -> c_int {
    let mut mover = Defrag(ctx);
    // SAFETY: the server passes a key, and the place of one of our values, which is filled again.
    let next = unsafe {
        S::defragmenting(Str::from_raw(key).bytes(), &mut mover);
        let (hash, next) = Hash::from_raw(value.read()).relocate(mover.cursor(), &mut mover);
        value.write(give(hash));
        next
    };
    let Some(next) = next else { return 0 };
    mover.set_cursor(next);
    1
}

unsafe extern "C" fn free_effort(_: *mut RedisModuleString, value: *const c_void) -> usize {
    // SAFETY: the server passes one of our values.
    unsafe { borrow(value) }.free_effort()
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

/// Whether [`Storage::unlinked`] is called.
pub fn reports_unlinks() -> bool {
    !features().legacy
}

/// Whether the server frees a large value of ours in the background.
pub fn frees_lazily() -> bool {
    features().lazy_free
}
