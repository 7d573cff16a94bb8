//! State that lasts between the server's callbacks.

use std::ops::Deref;

/// Declares statics for commands, filters, timers and events. The server runs those one at a time, under its
/// global lock.
///
/// Declaring one is a promise to use it only there: never from the data type's `free`, which may run on another
/// thread and uses atomics, nor from the `Drop` of something that goes to `lazy_free`.
///
/// Opening a key or sending an event can call back into the module, so never hold a `RefCell` borrow
/// across one.
macro_rules! server_local {
    ($($(#[$doc:meta])* $visibility:vis static $name:ident: $kind:ty = $value:expr;)+) => {$(
        $(#[$doc])*
        #[allow(unsafe_code, reason = "the macro stands for the promise")]
        $visibility static $name: $crate::state::ServerLocal<$kind> = {
            let value: $kind = $value;
            // SAFETY: this is the promise of whoever declares it.
            unsafe { $crate::state::ServerLocal::new(value) }
        };
    )+};
}
pub(crate) use server_local;

pub struct ServerLocal<T>(T);

// SAFETY: whoever makes one promises that it is used under the server's lock.
unsafe impl<T> Sync for ServerLocal<T> {}

impl<T> ServerLocal<T> {
    /// # Safety
    /// The value is used only under the server's lock.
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
