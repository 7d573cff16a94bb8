//! How close the server is to `maxmemory`.

use crate::host::ServerInfo;
use std::time::{Duration, Instant};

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

/// Waits for what the server frees in the background, unless it has room for `bytes` meanwhile.
/// That frees a value in place even under `lazyfree-lazy-server-del`.
pub fn await_room_for(bytes: usize) {
    const PATIENCE: Duration = Duration::from_secs(30);
    let is_freeing = || ServerInfo::new(c"memory").number(c"lazyfree_pending_objects") > Some(0);
    let start = Instant::now();
    while !has_room_for(bytes) && is_freeing() && start.elapsed() < PATIENCE {
        std::thread::sleep(Duration::from_micros(50).max(start.elapsed() / 20));
    }
}
