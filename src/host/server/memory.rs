//! How close the server is to `maxmemory`.

use crate::host::ServerInfo;

/// The share of `maxmemory` that is in use. It is 0 if there is no limit.
fn share_in_use() -> f64 {
    // SAFETY: takes no arguments.
    unsafe { api!(RedisModule_GetUsedMemoryRatio)() }.into()
}

/// Whether the next command could make the server evict or refuse.
pub fn is_full() -> bool {
    share_in_use() > 0.999
}

/// Whether this many more bytes would leave a hundredth of `maxmemory` free.
pub fn has_room_for(bytes: usize) -> bool {
    let used = share_in_use();
    if used == 0.0 {
        return true;
    }
    let limit = ServerInfo::new(c"memory").number(c"maxmemory").unwrap_or(0);
    (0.99 - used) * limit as f64 >= bytes as f64
}

/// `maxmemory-policy`; `None` if there is no `maxmemory` for it to keep.
pub fn eviction_policy() -> Option<String> {
    let info = ServerInfo::new(c"memory");
    if info.number(c"maxmemory")? == 0 {
        return None;
    }
    info.text(c"maxmemory_policy").map(String::from)
}
