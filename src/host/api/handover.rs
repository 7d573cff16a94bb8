//! Letting a native command answer the running call.

use crate::host::{Ctx, Str, Successor, features};
use std::ffi::CStr;

pub enum Handover {
    Answered,
    /// It runs when the module's command has returned.
    To(Successor),
}

/// Whether a native command looks at the caller's user itself, as SORT does for its patterns.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum RunAs {
    Module,
    Caller,
}

/// Whether the native command runs as a call of its own, which MONITOR and the slow log show.
/// Otherwise it takes the running call's place, which leaves no trace and costs nothing.
pub fn is_nested() -> bool {
    !features().legacy
}

impl Ctx<'_> {
    /// `None` if the command could not run, and nothing was sent.
    pub fn hand_over(
        self,
        running: &'static CStr,
        command: &'static CStr,
        args: &[&Str],
        run_as: RunAs,
    ) -> Option<Handover> {
        if !is_nested() {
            return Successor::new(self, running, command).map(Handover::To);
        }
        let reply = if run_as == RunAs::Caller {
            self.call_for_user(c"C0!v", command, args)
        } else {
            self.call_with(c"0!v", command, args)
        };
        self.reply_with(reply?.root());
        Some(Handover::Answered)
    }
}
