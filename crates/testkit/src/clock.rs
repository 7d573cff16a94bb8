//! A wall clock for servers that a test can step, so that it need not race a short TTL.

use super::now_ms;
use std::os::unix::fs::FileExt;
use std::{path::Path, sync::Arc};
use tempfile::NamedTempFile;

/// It runs as the real one does, and all servers that are started with it show the same time.
#[derive(Clone)]
pub struct Clock {
    /// How many milliseconds it is ahead. tests/fixtures/clock.c maps this file into the servers.
    offset: Arc<NamedTempFile>,
}

impl Default for Clock {
    fn default() -> Self {
        let clock = Self { offset: Arc::new(NamedTempFile::new().unwrap()) };
        clock.reset();
        clock
    }
}

impl Clock {
    pub fn now(&self) -> i64 {
        let mut bytes = [0; 8];
        self.offset.as_file().read_exact_at(&mut bytes, 0).unwrap();
        now_ms() + i64::from_ne_bytes(bytes)
    }

    /// A time five minutes from now, which a test reaches only by a step.
    pub fn later(&self) -> i64 {
        self.now() + 300_000
    }

    /// A timer that is asleep takes up to a second to notice.
    pub fn step_to(&self, time: i64) {
        self.set_offset(time - now_ms());
    }

    /// Back to the real time. `step_to` could miss that by a millisecond.
    pub fn reset(&self) {
        self.set_offset(0);
    }

    fn set_offset(&self, offset: i64) {
        self.offset.as_file().write_all_at(&offset.to_ne_bytes(), 0).unwrap();
    }

    pub(crate) fn path(&self) -> &Path {
        self.offset.path()
    }
}
