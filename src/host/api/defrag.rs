//! The server's active defragmentation, on 6.2 and later.

use crate::host::OK;
use hashttl_core::hash::Mover;
use redis_module::raw::RedisModuleDefragCtx;
use std::{ffi::c_ulong, ptr::NonNull};

/// Valid during the callback that it is given to.
pub struct Defrag(pub(in crate::host) *mut RedisModuleDefragCtx);

impl Defrag {
    /// Where the last slice on this value stopped. The server gives a small value only one.
    pub(in crate::host) fn cursor(&self) -> usize {
        let mut cursor: c_ulong = 0;
        // SAFETY: the context is valid.
        let status = unsafe { api!(RedisModule_DefragCursorGet)(self.0, &mut cursor) };
        if status == OK { cursor as usize } else { 0 }
    }

    pub(in crate::host) fn set_cursor(&mut self, cursor: usize) {
        // SAFETY: the context is valid.
        unsafe { api!(RedisModule_DefragCursorSet)(self.0, cursor as c_ulong) };
    }
}

// SAFETY: blocks of that alignment come from the server's allocator (see `alloc`), and the server
// either leaves one alone or replaces it by a copy.
unsafe impl Mover for Defrag {
    unsafe fn relocate(&mut self, block: NonNull<u8>) -> NonNull<u8> {
        // SAFETY: the caller's promise.
        let moved = unsafe { api!(RedisModule_DefragAlloc)(self.0, block.as_ptr().cast()) };
        NonNull::new(moved.cast()).unwrap_or(block)
    }

    fn is_out_of_time(&mut self) -> bool {
        // SAFETY: the context is valid.
        unsafe { api!(RedisModule_DefragShouldStop)(self.0) != 0 }
    }
}
