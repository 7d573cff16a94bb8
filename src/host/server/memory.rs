//! How close the server is to `maxmemory`.

use crate::host::ServerInfo;

/// Of `maxmemory`; 0 if there is none.
fn share_in_use() -> f64 {
    // SAFETY: takes no arguments.
    unsafe { api!(RedisModule_GetUsedMemoryRatio)() }.into()
}

/// Whether the next command could make the server evict or refuse.
pub fn is_full() -> bool {
    share_in_use() > 0.999
}

/// Whether so many more bytes would leave a hundredth of `maxmemory` free.
pub fn has_room_for(bytes: usize) -> bool {
    let used = share_in_use();
    let limit = || ServerInfo::new(c"memory").number(c"maxmemory").unwrap_or(0) as f64;
    used == 0.0 || (0.99 - used) * limit() >= bytes as f64
}

/// `maxmemory-policy`; `None` if there is no `maxmemory` for it to keep.
pub fn eviction_policy() -> Option<String> {
    let info = ServerInfo::new(c"memory");
    if info.number(c"maxmemory")? == 0 {
        return None;
    }
    info.text(c"maxmemory_policy").map(String::from)
}
