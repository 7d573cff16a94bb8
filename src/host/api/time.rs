//! The server's clocks.

use hashttl_core::hash::Millis;
use redis_module::raw;

/// The time as the server's own commands see it, in a command or a timer.
pub fn server_time() -> Millis {
    // SAFETY: takes no arguments.
    unsafe { raw::RedisModule_CachedMicroseconds.map_or_else(wall_time, |micros| micros() / 1000) }
}

pub fn wall_time() -> Millis {
    // SAFETY: takes no arguments.
    unsafe { api!(RedisModule_Milliseconds)() }
}

/// Repeats `step` until the clock has not moved meanwhile. That makes the relative TTL
/// functions exact, on the hosts that lack the absolute ones.
pub(in crate::host) fn within_one_tick<R>(mut step: impl FnMut(Millis) -> R) -> R {
    loop {
        let before = wall_time();
        let result = step(before);
        if wall_time() == before {
            return result;
        }
    }
}
