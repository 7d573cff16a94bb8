//! The reasons for which the filter has to take its slow path. They share one byte, since every
//! command reads it.

use crate::host::ServerLocal;
use std::cell::Cell;

#[derive(Clone, Copy)]
pub enum Reason {
    /// A command that matters is renamed, so that any unknown name may be it.
    Renamed = 1,
    /// CONFIG is renamed, and there are grants that it must not save.
    HiddenSave = 2,
    /// The AOF is being replayed, with rules or settings that must not be saved.
    Replay = 4,
    /// From the first conversion until its timer finds nothing left.
    Conversion = 8,
    /// The last command may have been CONFIG RESETSTAT.
    Reset = 16,
}

static REASONS: ServerLocal<Cell<u8>> = ServerLocal::new(Cell::new(0));

impl Reason {
    pub fn begin(self) {
        REASONS.set(REASONS.get() | self as u8);
    }

    pub fn end(self) {
        REASONS.set(REASONS.get() & !(self as u8));
    }

    #[inline(always)]
    pub fn holds(self) -> bool {
        REASONS.get() & self as u8 != 0
    }
}

#[inline(always)]
pub fn is_needed() -> bool {
    REASONS.get() != 0
}
