//! Says for how long facts about users and settings may be remembered.
//!
//! No event announces that they changed, but the filter sees the commands that change them.
//! If such a command may run later than it is seen, nothing is remembered until that is over.
//! Where they can change unseen, by a renamed command or by another module, a setting is remembered
//! only until the next tick, and a fact about users only with a [`UserSnapshot`].

use crate::host::acl::UserSnapshot;
use crate::host::{Ctx, ServerLocal, other_modules};
use std::cell::Cell;
use std::ffi::CStr;

/// Counts the times that some facts may have changed.
struct Epoch {
    number: Cell<u64>,
    /// Quiet ticks to pass before it counts. The second covers commands that a pause has held.
    doubt: Cell<u8>,
    /// Whether the filter sees every change.
    is_watched: Cell<bool>,
}

struct Epochs {
    users: Epoch,
    settings: Epoch,
}

static EPOCHS: ServerLocal<Epochs> =
    ServerLocal::new(Epochs { users: Epoch::new(), settings: Epoch::new() });

impl Epoch {
    const fn new() -> Self {
        Self { number: Cell::new(1), doubt: Cell::new(1), is_watched: Cell::new(false) }
    }

    fn get(&self) -> Option<u64> {
        (self.doubt.get() == 0).then(|| self.number.get())
    }

    fn may_change(&self, later: bool) {
        self.number.set(self.number.get() + 1);
        if later {
            self.doubt.set(2);
        }
    }

    fn tick(&self, pending: impl Fn() -> bool) {
        if self.doubt.get() > 0 {
            self.doubt.set(if pending() { 2 } else { self.doubt.get() - 1 });
        }
    }
}

/// Stays the same for as long as no command can have changed a user, or a connection's user. Beside
/// another module it takes a [`UserSnapshot`] too.
pub fn users_epoch() -> Option<u64> {
    EPOCHS.users.get().filter(|_| EPOCHS.users.is_watched.get())
}

/// A command that may change a user runs now, or `later`.
pub fn users_may_change(later: bool) {
    EPOCHS.users.may_change(later);
}

/// A user has just been changed.
pub fn users_changed() {
    EPOCHS.users.may_change(false);
}

/// A command that may change a setting runs now, or `later`.
pub fn settings_may_change(later: bool) {
    EPOCHS.settings.may_change(later);
}

/// Finds out whether changes can happen unseen. It depends on which modules are loaded.
pub fn review(ctx: Ctx) {
    let has_all = |commands: &[&CStr]| commands.iter().all(|command| ctx.has_command(command));
    let is_alone = other_modules::are_absent();
    EPOCHS.users.is_watched.set(
        (is_alone || UserSnapshot::is_possible())
            && has_all(&[c"acl", c"auth", c"hello", c"reset"]),
    );
    EPOCHS.settings.is_watched.set(is_alone && has_all(&[c"config"]));
    EPOCHS.users.may_change(false);
}

/// Called on each tick of the server. `pending` tells whether a command may be waiting to run.
pub fn tick(pending: impl Fn() -> bool) {
    EPOCHS.users.tick(&pending);
    EPOCHS.settings.tick(&pending);
    if !EPOCHS.settings.is_watched.get() {
        EPOCHS.settings.may_change(false);
    }
}

/// A fact that follows from the server's settings.
pub(in crate::host) struct Cached<T>(ServerLocal<Cell<Option<(u64, T)>>>);

impl<T: Copy> Cached<T> {
    pub const fn new() -> Self {
        Self(ServerLocal::new(Cell::new(None)))
    }

    pub fn get(&self) -> Option<T> {
        self.0
            .get()
            .filter(|(epoch, _)| Some(*epoch) == EPOCHS.settings.get())
            .map(|(_, fact)| fact)
    }

    pub fn get_or(&self, ask: impl FnOnce() -> T) -> T {
        self.get().unwrap_or_else(|| {
            let fact = ask();
            self.0.set(EPOCHS.settings.get().map(|epoch| (epoch, fact)));
            fact
        })
    }
}
