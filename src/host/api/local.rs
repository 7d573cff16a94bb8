use std::ops::Deref;

/// Global state that only commands, filters, timers and events touch.
///
/// Callbacks that may run on another thread (`free`) use atomics instead. Opening a key or
/// sending an event can call back into the module, so never hold a `RefCell` borrow across one.
pub struct ServerLocal<T>(T);

// SAFETY: the server runs those callbacks one at a time, under its global lock.
unsafe impl<T> Sync for ServerLocal<T> {}

impl<T> ServerLocal<T> {
    pub const fn new(value: T) -> Self {
        Self(value)
    }
}

impl<T> Deref for ServerLocal<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}
