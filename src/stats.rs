//! Counters. They are atomic because values can be freed on other threads.

use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

pub struct Counter(AtomicI64);

/// TTL hashes in memory, those that wait to be freed included.
pub static HASHES: Counter = Counter::new();
/// Since the start, loaded ones included.
pub static HASHES_MADE: Counter = Counter::new();
pub static TIMED_FIELDS: Counter = Counter::new();
pub static EXPIRED_FIELDS: Counter = Counter::new();
/// Fields that a command deleted by giving them a deadline in the past.
pub static ENDED_FIELDS: Counter = Counter::new();
pub static CONVERSIONS: Counter = Counter::new();
/// The longest that a conversion held up the server at one time, in microseconds.
pub static SLOWEST_CONVERSION: Counter = Counter::new();
/// Calls that reached a twin although their key held no TTL hash.
pub static ROUTED_PLAIN: Counter = Counter::new();
pub static TIMER_MICROS: Counter = Counter::new();
pub static RELEASED: Counter = Counter::new();

/// The counts of events, which CONFIG RESETSTAT starts again.
pub static EVENTS: [&Counter; 6] =
    [&EXPIRED_FIELDS, &ENDED_FIELDS, &CONVERSIONS, &ROUTED_PLAIN, &TIMER_MICROS, &RELEASED];

impl Counter {
    const fn new() -> Self {
        Self(AtomicI64::new(0))
    }

    pub fn get(&self) -> i64 {
        self.0.load(Relaxed)
    }

    #[inline]
    pub fn add(&self, amount: i64) {
        if amount != 0 {
            self.0.fetch_add(amount, Relaxed);
        }
    }

    pub fn clear(&self) {
        self.0.store(0, Relaxed);
    }

    pub fn raise_to(&self, value: i64) {
        self.0.fetch_max(value, Relaxed);
    }
}
