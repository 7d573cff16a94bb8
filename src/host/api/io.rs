use crate::host::Str;
use redis_module::raw::RedisModuleIO;
use std::{ffi::CStr, slice};

/// An RDB, a DUMP payload or an AOF rewrite.
pub struct Io(pub(in crate::host) *mut RedisModuleIO);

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
