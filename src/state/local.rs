//! State that lasts between the server's callbacks.

use std::ops::Deref;

/// Global state for commands, filters, timers and events. The server runs those one at a time, under its
/// global lock. The callback `free` may run on another thread without that lock, and uses atomics.
///
/// Opening a key or sending an event can call back into the module, so never hold a `RefCell` borrow
/// across one.
pub struct ServerLocal<T>(T);

// SAFETY: whoever makes one promises that it is used under the server's lock.
unsafe impl<T> Sync for ServerLocal<T> {}

impl<T> ServerLocal<T> {
    /// # Safety
    /// The value is used only under the server's lock: never from the data type's `free`, nor from the
    /// `Drop` of something that goes to `lazy_free`.
    pub const unsafe fn new(value: T) -> Self {
        Self(value)
    }
}

impl<T> Deref for ServerLocal<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}
