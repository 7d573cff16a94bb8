//! The reasons for which the filter has to take its slow path. They share one byte, since every
//! command reads it.

use crate::state::server_local;
use bitflags::bitflags;
use std::cell::Cell;

bitflags! {
    #[derive(Clone, Copy)]
    pub struct Reason: u8 {
        /// A command that matters is renamed, so that any unknown name may be it.
        const RENAMED = 1;
        /// CONFIG is renamed, and there are grants that it must not save.
        const HIDDEN_SAVE = 1 << 1;
        /// The AOF is being replayed, with ACL rules or settings that must not be saved.
        const REPLAY = 1 << 2;
        /// It lasts from the first conversion until that timer finds nothing left.
        const CONVERSION = 1 << 3;
        /// The last command may have been CONFIG RESETSTAT.
        const RESET = 1 << 4;
        /// The timer wants to know when the clients' turn begins.
        const FIRST_COMMAND = 1 << 5;
    }
}

server_local! {
    static REASONS: Cell<Reason> = Cell::new(Reason::empty());
}

impl Reason {
    pub fn begin(self) {
        REASONS.set(REASONS.get().union(self));
    }

    pub fn end(self) {
        REASONS.set(REASONS.get().difference(self));
    }

    #[inline(always)]
    pub fn holds(self) -> bool {
        REASONS.get().contains(self)
    }
}

#[inline(always)]
pub fn is_needed() -> bool {
    !REASONS.get().is_empty()
}
