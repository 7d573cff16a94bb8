//! How often and for how long something is tried again.

use crate::{Error, Result};
use std::time::{Duration, Instant};

const MOST_TRIES: u32 = 16;
const FIRST_PAUSE: Duration = Duration::from_millis(50);
/// With the default time-out this is 40 seconds, which a cluster's failover takes less than.
const MOST_TIMEOUTS: u32 = 8;

pub struct Retries {
    timeout: Duration,
    tries: u32,
    start: Instant,
}

impl Retries {
    pub fn new(timeout: Duration) -> Self {
        Self { timeout, tries: 0, start: Instant::now() }
    }

    /// Pauses before the next try, or gives up. `why` says how the last one has failed.
    pub fn wait(&mut self, why: &str) -> Result<()> {
        self.tries += 1;
        if self.tries == MOST_TRIES || self.start.elapsed() > self.timeout * MOST_TIMEOUTS {
            return Err(Error::Server(format!("it gives up after {} tries: {why}", self.tries)));
        }
        std::thread::sleep((FIRST_PAUSE * (1 << (self.tries - 1))).min(self.timeout));
        Ok(())
    }
}
