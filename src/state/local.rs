//! State that lasts between the server's callbacks.

use std::cell::Cell;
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

pub struct ServerLocal<T> {
    value: T,
    /// A unit test has no server, so a static belongs to the one test that uses it.
    #[cfg(test)]
    user: std::sync::OnceLock<std::thread::ThreadId>,
}

// SAFETY: whoever makes one promises that it is used under the server's lock.
unsafe impl<T> Sync for ServerLocal<T> {}

impl<T> ServerLocal<T> {
    /// # Safety
    /// The value is used only under the server's lock.
    pub const unsafe fn new(value: T) -> Self {
        Self {
            value,
            #[cfg(test)]
            user: std::sync::OnceLock::new(),
        }
    }
}

impl<T> Deref for ServerLocal<T> {
    type Target = T;

    fn deref(&self) -> &T {
        debug_assert!(!MAY_LACK_LOCK.get(), "state is used without the server's lock");
        #[cfg(test)]
        {
            let thread = std::thread::current().id();
            assert!(*self.user.get_or_init(|| thread) == thread, "two tests use one static");
        }
        &self.value
    }
}

thread_local! {
    /// The thread's id would not tell, since another module's thread may take the lock and call us.
    static MAY_LACK_LOCK: Cell<bool> = const { Cell::new(false) };
}

/// Runs code that the server's lock may not cover. A debug build stops if that uses a [`ServerLocal`].
pub fn without_the_lock(work: impl FnOnce()) {
    if cfg!(debug_assertions) {
        MAY_LACK_LOCK.set(true);
        work();
        MAY_LACK_LOCK.set(false);
    } else {
        work();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    #[should_panic(expected = "without the server's lock")]
    fn it_cannot_be_used_without_the_lock() {
        server_local! {
            static STATE: Cell<u8> = Cell::new(0);
        }
        without_the_lock(|| STATE.set(1));
    }

    #[test]
    fn it_belongs_to_one_test() {
        server_local! {
            static STATE: Cell<u8> = Cell::new(0);
        }
        STATE.set(1);
        assert!(std::thread::spawn(|| STATE.set(2)).join().is_err());
    }
}
