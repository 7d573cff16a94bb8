//! Says for how long facts about users and settings may be remembered.
//!
//! No event announces that they changed, but the filter sees the commands that change them.
//! If such a command may run later than it is seen, nothing is remembered until that is over.
//! Nor is anything if users can change unseen: by a renamed command, or by another module.

use super::{Ctx, ServerLocal, errno, features};
use std::cell::Cell;

/// Even, and changes whenever the facts may have; odd while nothing may be remembered.
static EPOCH: ServerLocal<Cell<u64>> = ServerLocal::new(Cell::new(1));
/// Quiet ticks still to pass. The second covers commands that wait for a pause to end.
static DOUBT: ServerLocal<Cell<u8>> = ServerLocal::new(Cell::new(1));

#[inline]
pub(super) fn epoch() -> Option<u64> {
    Some(EPOCH.get()).filter(|epoch| epoch % 2 == 0)
}

/// A command that may change the facts runs now.
pub fn forget() {
    EPOCH.set(EPOCH.get() + 2);
}

/// A command that may change the facts runs at some later time, or a module was loaded.
pub fn suspend() {
    EPOCH.set(EPOCH.get() | 1);
    DOUBT.set(2);
}

/// Called on each tick of the server. `pending` tells whether a command may be waiting to run.
pub fn tick(ctx: Ctx, pending: impl FnOnce() -> bool) {
    match DOUBT.get() {
        0 => {}
        _ if pending() => DOUBT.set(2),
        1 => {
            DOUBT.set(0);
            if has_usual_names(ctx) && loaded_modules(ctx).is_some_and(|names| names.len() == 1) {
                EPOCH.set(EPOCH.get() + 1);
            }
        }
        _ => DOUBT.set(1),
    }
}

/// Each of these calls is malformed, and so does nothing. 6.x remembers no verdicts.
fn has_usual_names(ctx: Ctx) -> bool {
    let calls: [(_, &[&str]); 4] =
        [(c"ACL", &[]), (c"AUTH", &[]), (c"HELLO", &["?"]), (c"RESET", &["?"])];
    let exists = |(name, words)| ctx.call_words(name, words).is_some() || errno() != libc::ENOENT;
    features().legacy || calls.into_iter().all(exists)
}

/// `None` if INFO is renamed.
pub fn loaded_modules(ctx: Ctx) -> Option<Vec<String>> {
    let reply = ctx.call_words(c"INFO", &["modules"])?;
    let text = String::from_utf8_lossy(reply.root().bytes());
    let names =
        text.lines().filter_map(|line| line.strip_prefix("module:name=")?.split(',').next());
    Some(names.map(String::from).collect())
}
