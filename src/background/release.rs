//! HASHTTL.RELEASE: turns TTL hashes into native ones, one whole key in each step.

use crate::conversion;
use crate::host::{self, Ctx};
use crate::keyspace::catalog::{self, Cursor};
use crate::keyspace::release::{self, Mode, Outcome, release};
use hashttl_core::hash::Millis;
use std::cell::Cell;

pub struct Release {
    /// The work cannot go on now, and waits for the next tick.
    is_stalled: Cell<bool>,
    cursor: Cursor,
    /// Whether this round of the catalog has met only keys that stay.
    is_round_idle: Cell<bool>,
}

impl Release {
    pub const fn new() -> Self {
        Self {
            is_stalled: Cell::new(false),
            cursor: Cursor::new(),
            is_round_idle: Cell::new(false),
        }
    }

    pub fn start(&self, mode: Mode) {
        release::set_running(Some(mode));
        self.is_round_idle.set(false);
        conversion::give_up();
    }

    pub fn stop(&self) {
        release::set_running(None);
    }

    pub fn resume(&self) {
        self.is_stalled.set(false);
    }

    pub fn is_running(&self) -> bool {
        release::running().is_some()
    }

    pub fn has_work(&self) -> bool {
        self.is_running() && !self.is_stalled.get()
    }

    /// Releases one key. False if there was nothing to do.
    pub fn step(&self, ctx: Ctx, now: Millis) -> bool {
        let Some(mode) = release::running() else { return false };
        if self.is_stalled.get() {
            return false;
        }
        for (db, name) in self.cursor.next(1) {
            let outcome = ctx.in_db(db, || release(ctx, &name, mode, now));
            if outcome != Some(Outcome::Stays) {
                self.is_round_idle.set(false);
            }
            if outcome == Some(Outcome::NotNow) {
                self.is_stalled.set(true);
            }
        }

        if catalog::is_empty() {
            self.finish("release finished: no TTL hash is left");
        } else if self.cursor.is_at_start() {
            let was_round_idle = self.is_round_idle.replace(true);
            if was_round_idle {
                self.finish("release finished: the TTL hashes under expiry-streams are left");
            }
        }
        true
    }

    fn finish(&self, message: &str) {
        // The calls that were waiting must be refused before the release ends.
        if conversion::count() > 0 {
            self.is_stalled.set(true);
            return;
        }
        host::notice(message);
        self.stop();
    }
}
