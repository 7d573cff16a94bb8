//! Counters. They are atomic because values can be freed on other threads.

use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

pub struct Counter(AtomicI64);

pub struct Stats {
    /// TTL hashes in memory, those that wait to be freed included.
    pub hashes: Counter,
    /// Since the start, loaded ones included.
    pub hashes_made: Counter,
    /// Since the start, the module's commands that an AOF may hold although they made no TTL hash.
    pub own_commands: Counter,
    pub timed_fields: Counter,
    /// All that `timed_fields` has risen by since the start.
    pub timed_fields_added: Counter,
    pub expired_fields: Counter,
    /// Fields that a command deleted by giving them a deadline in the past.
    pub ended_fields: Counter,
    pub conversions: Counter,
    /// The longest that a conversion held up the server at one time, in microseconds.
    pub slowest_conversion: Counter,
    /// Calls that reached a twin although their key held no TTL hash.
    pub routed_plain: Counter,
    pub timer_micros: Counter,
    /// How often any of the module's timers has woken the server since the start.
    pub timer_runs: Counter,
    pub released: Counter,
    pub entries_added: Counter,
    pub entries_trimmed: Counter,
    /// Those of the trimmed entries that no consumer group is known to have acknowledged.
    pub entries_trimmed_unacked: Counter,
    /// Entries from the primary or the AOF that this server could not add as they were there.
    pub entries_mismatched: Counter,
    /// Deliveries that began a stream for one key alone, since that key has no hash tag.
    pub deliveries_to_own_stream: Counter,
}

pub static STATS: Stats = Stats {
    hashes: Counter::new(),
    hashes_made: Counter::new(),
    own_commands: Counter::new(),
    timed_fields: Counter::new(),
    timed_fields_added: Counter::new(),
    expired_fields: Counter::new(),
    ended_fields: Counter::new(),
    conversions: Counter::new(),
    slowest_conversion: Counter::new(),
    routed_plain: Counter::new(),
    timer_micros: Counter::new(),
    timer_runs: Counter::new(),
    released: Counter::new(),
    entries_added: Counter::new(),
    entries_trimmed: Counter::new(),
    entries_mismatched: Counter::new(),
    deliveries_to_own_stream: Counter::new(),
    entries_trimmed_unacked: Counter::new(),
};

impl Stats {
    /// Only the server's main thread may call this with a positive change.
    #[inline(always)]
    pub fn change_timed_fields(&self, change: i64) {
        self.timed_fields.add(change);
        if change > 0 {
            self.timed_fields_added.add_on_main_thread(change);
        }
    }

    /// The counts of events, which CONFIG RESETSTAT starts again.
    pub fn events(&self) -> [&Counter; EVENTS] {
        [
            &self.expired_fields,
            &self.ended_fields,
            &self.conversions,
            &self.routed_plain,
            &self.timer_micros,
            &self.released,
            &self.entries_added,
            &self.entries_trimmed,
            &self.entries_mismatched,
            &self.deliveries_to_own_stream,
            &self.entries_trimmed_unacked,
        ]
    }
}

pub const EVENTS: usize = 11;

impl Counter {
    const fn new() -> Self {
        Self(AtomicI64::new(0))
    }

    pub fn get(&self) -> i64 {
        self.0.load(Relaxed)
    }

    pub fn add(&self, amount: i64) {
        if amount != 0 {
            self.0.fetch_add(amount, Relaxed);
        }
    }

    /// For a counter that only the server's main thread changes. It needs no locked instruction.
    pub fn add_on_main_thread(&self, amount: i64) {
        self.0.store(self.get() + amount, Relaxed);
    }

    pub fn clear(&self) {
        self.0.store(0, Relaxed);
    }

    pub fn raise_to(&self, value: i64) {
        self.0.fetch_max(value, Relaxed);
    }
}
