//! The server's strings.

use redis_module::raw::RedisModuleString;
use std::mem::{ManuallyDrop, MaybeUninit};
use std::ptr::{self, NonNull};
use std::{cell::UnsafeCell, ffi::c_int, ops::Deref, slice};

/// A string of the server's. `&Str` is the server's pointer, so `argv` is a `&[&Str]`.
#[repr(C)]
pub struct Str(UnsafeCell<[u8; 0]>);

impl Str {
    /// # Safety
    /// `raw` is a string that lives for `'a`.
    pub(in crate::host) unsafe fn from_raw<'a>(raw: *mut RedisModuleString) -> &'a Self {
        // SAFETY: the caller's promise.
        unsafe { &*raw.cast() }
    }

    /// # Safety
    /// `argv` holds `argc` strings that live for `'a`.
    pub(in crate::host) unsafe fn slice<'a>(
        argv: *mut *mut RedisModuleString,
        argc: c_int,
    ) -> &'a [&'a Self] {
        // SAFETY: the caller's promise; an empty `argv` may be null.
        if argc <= 0 { &[] } else { unsafe { slice::from_raw_parts(argv.cast(), argc as usize) } }
    }

    pub(in crate::host) fn raw(&self) -> *mut RedisModuleString {
        self.0.get().cast()
    }

    pub fn bytes(&self) -> &[u8] {
        let mut len = MaybeUninit::uninit();
        // SAFETY: the server sets the length. The bytes live as long as the string, and the module
        // never changes one.
        unsafe {
            let start = hot_api!(RedisModule_StringPtrLen)(self.raw(), len.as_mut_ptr());
            slice::from_raw_parts(start.cast(), len.assume_init())
        }
    }
}

impl AsRef<[u8]> for Str {
    fn as_ref(&self) -> &[u8] {
        self.bytes()
    }
}

/// One reference to a string on the server's heap.
#[repr(transparent)]
pub struct OwnedStr(NonNull<RedisModuleString>);

impl OwnedStr {
    pub fn new(bytes: &[u8]) -> Self {
        // SAFETY: the server copies `bytes`. It exits if it has no memory, so the result is not null.
        unsafe {
            let create = api!(RedisModule_CreateString);
            Self(NonNull::new_unchecked(create(
                ptr::null_mut(),
                bytes.as_ptr().cast(),
                bytes.len(),
            )))
        }
    }

    pub fn from_integer(value: impl itoa::Integer) -> Self {
        Self::new(itoa::Buffer::new().format(value).as_bytes())
    }

    /// # Safety
    /// `raw` is null, or a reference that the caller owns.
    pub(in crate::host) unsafe fn from_raw(raw: *mut RedisModuleString) -> Option<Self> {
        NonNull::new(raw).map(Self)
    }

    pub fn borrow_all(strings: &[Self]) -> &[&Str] {
        // SAFETY: both types are the server's pointer, which is not null.
        unsafe { slice::from_raw_parts(strings.as_ptr().cast(), strings.len()) }
    }

    /// Gives the reference to the server.
    pub(in crate::host) fn into_raw(self) -> *mut RedisModuleString {
        ManuallyDrop::new(self).0.as_ptr()
    }
}

impl Clone for OwnedStr {
    fn clone(&self) -> Self {
        // SAFETY: the string is on the heap, so it can be retained.
        unsafe { api!(RedisModule_RetainString)(ptr::null_mut(), self.0.as_ptr()) };
        Self(self.0)
    }
}

impl Deref for OwnedStr {
    type Target = Str;

    fn deref(&self) -> &Str {
        // SAFETY: `self` holds a reference.
        unsafe { Str::from_raw(self.0.as_ptr()) }
    }
}

impl Drop for OwnedStr {
    fn drop(&mut self) {
        // SAFETY: gives up the reference that `self` holds.
        unsafe { api!(RedisModule_FreeString)(ptr::null_mut(), self.0.as_ptr()) }
    }
}
