//! Asks the server about each of its clients, a few at a time, on hosts before 7.2.
//!
//! Listening for connections is not safe there (see `host::events`), so it finds the clients by
//! trying each id that the server has given out.

use crate::host::clients;
use std::collections::BTreeSet;
use std::time::{Duration, Instant};

/// Asking may take one part in this many of the server's time.
const TIME_SHARE: u32 = 50;
/// How much unused time carries over, so that a quiet server gets its answer at once.
const CREDIT: Duration = Duration::from_millis(100);
/// Each of these bounds a step to well under a millisecond.
const CLIENTS_PER_STEP: usize = 128;
const IDS_PER_STEP: u64 = 10_000;

pub struct ClientScan {
    /// Every connected client with an id below `tried`, and some that have gone.
    known: BTreeSet<u64>,
    /// The ids from this one on have not been tried yet.
    tried: u64,
    /// Clients below this id were found outside a transaction since the last MULTI.
    cleared: u64,
    /// Where the removal of gone clients goes on.
    pruned: u64,
    next_step: Option<Instant>,
}

impl ClientScan {
    pub const fn new() -> Self {
        Self { known: BTreeSet::new(), tried: 0, cleared: 0, pruned: 0, next_step: None }
    }

    /// A list of the clients spares trying the ids up to now.
    pub fn start(&mut self, connected: Option<Vec<u64>>) {
        if let Some(connected) = connected {
            self.known.extend(connected);
            self.tried = clients::fresh_id();
        }
    }

    /// Somebody sent MULTI.
    pub fn restart(&mut self) {
        self.cleared = 0;
    }

    /// Keeps up with the clients that come and go.
    pub fn refresh(&mut self) {
        self.discover();
        let batch: Vec<_> =
            self.known.range(self.pruned..).copied().take(CLIENTS_PER_STEP).collect();
        // A batch that is not full has reached the last client, so the next one starts again.
        self.pruned = batch.get(CLIENTS_PER_STEP - 1).map_or(0, |last| last + 1);
        for client in batch {
            if !clients::is_connected(client) {
                self.known.remove(&client);
            }
        }
    }

    /// Whether it is certain that no client is in a transaction. If there is time for a step, it first
    /// asks `have_all_ended`, which is quicker, and then goes on with the scan.
    pub fn finds_no_transaction(&mut self, have_all_ended: impl FnOnce() -> bool) -> bool {
        let start = Instant::now();
        let allowed = self.next_step.unwrap_or(start);
        if allowed > start {
            return false;
        }
        let is_finished = have_all_ended() || self.step();
        let oldest_credit = start.checked_sub(CREDIT).unwrap_or(start);
        self.next_step = Some(allowed.max(oldest_credit) + start.elapsed() * TIME_SHARE);
        is_finished
    }

    /// True if the scan is finished.
    fn step(&mut self) -> bool {
        // A known client that is still in its transaction settles the matter without a discovery.
        if !self.ask() {
            return false;
        }
        let has_tried_all_ids = self.discover();
        has_tried_all_ids && self.ask()
    }

    /// True if no id is left to try.
    fn discover(&mut self) -> bool {
        let fresh = clients::fresh_id();
        let end = fresh.min(self.tried + IDS_PER_STEP);
        let before = self.known.len();
        self.known.extend((self.tried..end).filter(|&id| clients::is_connected(id)));
        self.tried = end;
        // Under heavy churn the tick's share of pruning would fall behind.
        if self.known.len() - before > CLIENTS_PER_STEP / 2 {
            self.known.retain(|&client| clients::is_connected(client));
        }
        end == fresh
    }

    /// True if every known client has been found outside a transaction.
    fn ask(&mut self) -> bool {
        for (nth, &client) in self.known.range(self.cleared..).enumerate() {
            if nth == CLIENTS_PER_STEP || clients::is_in_transaction(client) {
                self.cleared = client;
                return false;
            }
        }
        self.cleared = self.tried;
        true
    }
}
