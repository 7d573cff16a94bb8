//! All memory comes from the server, so that `used_memory` and `maxmemory` count it.

use redis_module::raw;
use std::alloc::{GlobalAlloc, Layout, System};

struct ServerAllocator;

#[global_allocator]
static ALLOCATOR: ServerAllocator = ServerAllocator;

/// What the server's allocator guarantees: some builds put a word in front of each block.
const ALIGNMENT: usize = 8;

// SAFETY: a block goes back to the allocator that it came from. The choice depends on the
// layout, and on function pointers that are set before the module's first allocation (or never,
// in unit tests).
unsafe impl GlobalAlloc for ServerAllocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: see above.
        unsafe {
            match raw::RedisModule_Alloc {
                Some(alloc) if layout.align() <= ALIGNMENT => alloc(layout.size()).cast(),
                _ => System.alloc(layout),
            }
        }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: see above.
        unsafe {
            match raw::RedisModule_Free {
                Some(free) if layout.align() <= ALIGNMENT => free(block.cast()),
                _ => System.dealloc(block, layout),
            }
        }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: see above.
        unsafe {
            match raw::RedisModule_Realloc {
                Some(realloc) if layout.align() <= ALIGNMENT => realloc(block.cast(), size).cast(),
                _ => System.realloc(block, layout, size),
            }
        }
    }
}
