//! Says for how long facts about users and settings may be remembered.
//!
//! No event announces that they changed, but the filter sees the commands that change them.
//! If such a command may run later than it is seen, nothing is remembered until that is over.
//! Where they can change unseen, by a renamed command or by another module, a setting is remembered
//! only until the next tick, and a fact about users only with a [`UserSnapshot`].

use crate::host::acl::UserSnapshot;
use crate::host::filter::Incoming;
use crate::host::{Ctx, other_modules, transactions};
use crate::state::server_local;
use std::cell::Cell;

/// A command that a pause has held runs after the first tick without the pause, and before the second.
const QUIET_TICKS: u8 = 2;

/// Counts the times that some facts may have changed.
struct Epoch {
    number: Cell<u64>,
    /// How many ticks without a waiting command must still pass before anything may be remembered.
    quiet_ticks_left: Cell<u8>,
    /// Whether the filter sees every change.
    is_watched: Cell<bool>,
}

struct Epochs {
    users: Epoch,
    settings: Epoch,
}

server_local! {
    static EPOCHS: Epochs = Epochs { users: Epoch::new(), settings: Epoch::new() };
}

impl Epoch {
    const fn new() -> Self {
        Self { number: Cell::new(1), quiet_ticks_left: Cell::new(1), is_watched: Cell::new(false) }
    }

    fn get(&self) -> Option<u64> {
        if self.quiet_ticks_left.get() == 0 { Some(self.number.get()) } else { None }
    }

    fn advance(&self) {
        self.number.set(self.number.get() + 1);
    }

    fn expect_change_by(&self, command: Incoming) {
        self.advance();
        if transactions::any_command_may_wait(command) {
            self.quiet_ticks_left.set(QUIET_TICKS);
        }
    }

    fn tick(&self) {
        let left = self.quiet_ticks_left.get();
        if left > 0 {
            let left = if transactions::any_waiting() { QUIET_TICKS } else { left - 1 };
            self.quiet_ticks_left.set(left);
        }
    }
}

/// Stays the same for as long as no command can have changed a user, or a connection's user. Beside
/// a module that is not trusted it takes a [`UserSnapshot`] too.
pub fn users_epoch() -> Option<u64> {
    if EPOCHS.users.is_watched.get() { EPOCHS.users.get() } else { None }
}

/// The filter saw a command that may change a user.
pub fn users_may_change(command: Incoming) {
    EPOCHS.users.expect_change_by(command);
}

/// A user has just been changed.
pub fn users_changed() {
    EPOCHS.users.advance();
}

/// The filter saw a command that may change a setting.
pub fn settings_may_change(command: Incoming) {
    EPOCHS.settings.expect_change_by(command);
}

pub(super) fn forget_settings() {
    EPOCHS.settings.advance();
}

/// Finds out whether changes can happen unseen. That depends on which modules are loaded and trusted.
pub fn review(ctx: Ctx, is_trusted: impl Fn(&str) -> bool) {
    other_modules::judge(is_trusted);
    let sees_user_commands =
        [c"acl", c"auth", c"hello", c"reset"].iter().all(|command| ctx.has_command(command));
    let sees_modules = other_modules::leave_users_alone() || UserSnapshot::is_possible();
    EPOCHS.users.is_watched.set(sees_user_commands && sees_modules);
    EPOCHS.settings.is_watched.set(other_modules::are_absent() && ctx.has_command(c"config"));
    EPOCHS.users.advance();
}

pub fn tick() {
    EPOCHS.users.tick();
    EPOCHS.settings.tick();
    if !EPOCHS.settings.is_watched.get() {
        EPOCHS.settings.advance();
    }
}

/// A fact that follows from the server's settings, with the epoch in which it was found.
pub(in crate::host) struct Cached<T>(Cell<Option<(u64, T)>>);

impl<T: Copy> Cached<T> {
    pub const fn new() -> Self {
        Self(Cell::new(None))
    }

    pub fn get(&self) -> Option<T> {
        let (epoch, fact) = self.0.get()?;
        if EPOCHS.settings.get() == Some(epoch) { Some(fact) } else { None }
    }

    pub fn get_or(&self, ask: impl FnOnce() -> T) -> T {
        if let Some(fact) = self.get() {
            return fact;
        }
        let fact = ask();
        self.0.set(EPOCHS.settings.get().map(|epoch| (epoch, fact)));
        fact
    }
}
