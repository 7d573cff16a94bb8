//! The hashes whose due fields cannot go to their stream.
//!
//! The catalog lists them as never due, so that the timer passes them over. They wait here in one
//! queue for each stream, in the order of their deadlines. After each tick the timer tries the first
//! hash of some queues again. When one gets through, its whole queue is *resumed*: the timer lists
//! those hashes again before it delivers anything else, so that the stream keeps its order.
//!
//! No function here takes time in proportion to the hashes or the streams, except [`all_names`]. Like
//! the catalog, a queue may hold a name whose hash has gone.

use crate::host::Db;
use crate::keyspace::{by_db::ByDb, catalog};
use crate::state::server_local;
use hashttl_core::error::Obstacle;
use hashttl_core::hash::{Deadline, Probe, Table, Ttl};
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound::{Excluded, Unbounded};

/// How many hashes that stay held may be looked at after each tick, in each database.
const LOOKS_A_TICK: usize = 256;
/// How many hashes are counted anew when a queue is tried.
const RECOUNTED: usize = 16;
const LISTED_A_STEP: usize = 64;

struct Queue {
    obstacle: Obstacle,
    /// Each hash's name, with its count of due fields as the value, and its earliest deadline.
    hashes: Table,
    /// The sum of those counts.
    fields: usize,
    /// Where the counting goes on.
    scan_position: u32,
}

/// Stands for the stream's name of the hashes that await a rule or their slot.
pub const NO_STREAM: &[u8] = b"";

/// By the stream's name.
type Queues = BTreeMap<Vec<u8>, Queue>;

/// The held hashes of one database.
#[derive(Default)]
struct Held {
    blocked: Queues,
    /// The due fields in `blocked`.
    fields: usize,
    resumed: Vec<Queues>,
    /// The stream that was last tried in vain. The round goes on after it.
    last_tried: Option<Vec<u8>>,
    looks_left: usize,
}

server_local! {
    static HELD: ByDb<Held> = ByDb::new();
}

impl Queue {
    fn new(obstacle: Obstacle) -> Self {
        Self { obstacle, hashes: Table::new(), fields: 0, scan_position: 0 }
    }

    /// The hash must not be in the queue.
    fn add(&mut self, name: &[u8], earliest: Deadline, due: usize) {
        let old = self.hashes.set(Probe::new(name), &due.to_ne_bytes(), Ttl::Set(earliest));
        debug_assert!(old.is_none(), "a hash leaves its queue before it is held again");
        self.fields += due;
    }

    /// Returns the due fields that the hash was counted with.
    fn remove(&mut self, name: &[u8]) -> usize {
        let Some(entry) = self.hashes.get(Probe::new(name)) else { return 0 };
        let due = entry.value.try_into().map_or(0, usize::from_ne_bytes);
        self.hashes.remove(Probe::new(name));
        self.fields -= due;
        due
    }

    /// The next few hashes. After the last it starts again.
    fn next_to_count(&mut self) -> Vec<Vec<u8>> {
        let mut names = Vec::new();
        self.scan_position =
            self.hashes.scan(self.scan_position, RECOUNTED, |hash| names.push(hash.field.into()));
        names
    }
}

impl Held {
    fn take_queue(&mut self, stream: &[u8]) -> Option<Queue> {
        let queue = self.blocked.remove(stream)?;
        self.fields -= queue.fields;
        Some(queue)
    }

    /// The queue after the one that was last tried. `None` at the end of a round.
    fn next_queue(&self) -> Option<(&Vec<u8>, &Queue)> {
        let start = self.last_tried.as_deref().map_or(Unbounded, Excluded);
        self.blocked.range::<[u8], _>((start, Unbounded)).next()
    }

    fn list_some_resumed(&mut self, db: Db) {
        let Some(queues) = self.resumed.last_mut() else { return };
        if let Some(mut queue) = queues.first_entry() {
            for _ in 0..LISTED_A_STEP {
                let Some(hash) = queue.get().hashes.first() else {
                    queue.remove();
                    break;
                };
                let name = hash.field.to_vec();
                if catalog::is_listed(db, &name) {
                    catalog::note(db, &name, hash.deadline);
                }
                queue.get_mut().remove(&name);
            }
        }
        if queues.is_empty() {
            self.resumed.pop();
        }
    }
}

/// Puts a hash, which is in no queue, into that of its stream.
pub fn hold(db: Db, stream: &[u8], name: &[u8], obstacle: Obstacle, first: Deadline, due: usize) {
    let mut all = HELD.borrow_mut();
    let held = all.get_or_add(db, Held::default);
    let queue = held.blocked.entry(stream.into()).or_insert_with(|| Queue::new(obstacle));
    queue.obstacle = obstacle;
    queue.add(name, first, due);
    held.fields += due;
    catalog::reschedule(db, name, Deadline::NEVER);
}

/// Takes a hash out of its stream's queue, if it is there. The caller must list it or hold it anew.
/// Returns the earliest deadline of the hashes that still wait for the stream, and their obstacle.
pub fn leave(db: Db, stream: &[u8], name: &[u8]) -> Option<(Deadline, Obstacle)> {
    let mut all = HELD.borrow_mut();
    let held = all.get_mut(db)?;
    let queue = held.blocked.get_mut(stream)?;
    held.fields -= queue.remove(name);
    if queue.hashes.is_empty() {
        held.take_queue(stream);
        return None;
    }
    Some((queue.hashes.earliest(), queue.obstacle))
}

/// The stream takes entries again.
pub fn resume(db: Db, stream: &[u8]) {
    let mut all = HELD.borrow_mut();
    let Some(held) = all.get_mut(db) else { return };
    if let Some(queue) = held.take_queue(stream) {
        held.resumed.push(Queues::from([(stream.into(), queue)]));
    }
}

/// The rules or the role are changing, so every hash needs a new look.
pub fn resume_all() {
    for (_, held) in HELD.borrow_mut().entries_mut() {
        if !held.blocked.is_empty() {
            held.resumed.push(std::mem::take(&mut held.blocked));
            held.fields = 0;
        }
    }
}

/// Gives some of the resumed hashes their time in the catalog back. False if there were none.
pub fn list_resumed() -> bool {
    for (db, held) in HELD.borrow_mut().entries_mut() {
        if !held.resumed.is_empty() {
            held.list_some_resumed(db);
            return true;
        }
    }
    false
}

pub fn tick() {
    for (_, held) in HELD.borrow_mut().entries_mut() {
        held.looks_left = if held.blocked.is_empty() { 0 } else { LOOKS_A_TICK };
    }
}

pub fn has_resumed() -> bool {
    HELD.borrow().entries().iter().any(|(_, held)| !held.resumed.is_empty())
}

pub fn has_work() -> bool {
    has_resumed() || HELD.borrow().entries().iter().any(|(_, held)| held.looks_left > 0)
}

/// A queue whose turn it is to be tried again.
pub struct Retry {
    pub db: Db,
    stream: Vec<u8>,
    /// Its earliest hash.
    pub first: Vec<u8>,
}

/// `None` if this tick's share of the queues has been tried.
pub fn next_retry() -> Option<Retry> {
    for (db, held) in HELD.borrow_mut().entries_mut() {
        if held.looks_left == 0 {
            continue;
        }
        if let Some((stream, queue)) = held.next_queue() {
            let first = queue.hashes.first()?.field.into();
            return Some(Retry { db, stream: stream.clone(), first });
        }
        held.last_tried = None;
        held.looks_left = 0;
    }
    None
}

impl Retry {
    /// The first hash is held again, so the round moves on. Returns some hashes to count anew.
    /// A retry that got anywhere costs none of the tick's share, so a mended cause shows quickly.
    pub fn failed(self) -> Vec<Vec<u8>> {
        let mut all = HELD.borrow_mut();
        let Some(held) = all.get_mut(self.db) else { return Vec::new() };
        let mut names = match held.blocked.get_mut(&self.stream) {
            Some(queue) => queue.next_to_count(),
            None => Vec::new(),
        };
        names.retain(|name| *name != self.first);
        held.looks_left = held.looks_left.saturating_sub(1 + names.len());
        held.last_tried = Some(self.stream);
        names
    }
}

/// How many due fields are held.
pub fn fields() -> usize {
    HELD.borrow().entries().iter().map(|(_, held)| held.fields).sum()
}

/// What DOCTOR shows of a queue.
pub struct Summary {
    pub db: Db,
    pub stream: Vec<u8>,
    pub obstacle: Obstacle,
    pub fields: usize,
    pub hashes: usize,
    pub first_hash: Vec<u8>,
}

pub fn summaries(most: usize) -> Vec<Summary> {
    let mut summaries = Vec::new();
    for (db, held) in HELD.borrow().entries() {
        for (stream, queue) in held.blocked.iter().take(most - summaries.len()) {
            summaries.push(Summary {
                db: *db,
                stream: stream.clone(),
                obstacle: queue.obstacle,
                fields: queue.fields,
                hashes: queue.hashes.len(),
                first_hash: queue.hashes.first().map_or(Vec::new(), |hash| hash.field.into()),
            });
        }
    }
    summaries
}

/// For HASHTTL.CHECK: the hashes that the catalog may list later than their deadlines.
pub fn all_names() -> BTreeSet<(Db, Vec<u8>)> {
    let mut names = BTreeSet::new();
    for (db, held) in HELD.borrow().entries() {
        let resumed = held.resumed.iter().flat_map(Queues::values);
        for queue in held.blocked.values().chain(resumed) {
            names.extend(queue.hashes.entries().map(|hash| (*db, hash.field.into())));
        }
    }
    names
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_queue_keeps_its_sum_and_comes_round_to_every_hash() {
        let mut queue = Queue::new(Obstacle::WrongType);
        for n in 0..70 {
            queue.add(&[n], Deadline::at(100 - i64::from(n)).unwrap(), 2);
        }
        assert_eq!([queue.remove(&[69]), queue.remove(&[69])], [2, 0]);
        assert_eq!(queue.fields, 69 * 2);
        assert_eq!(queue.hashes.first().unwrap().field, [68]);
        let counted: BTreeSet<_> = (0..5).flat_map(|_| queue.next_to_count()).collect();
        assert_eq!(counted.len(), 69);
    }

    #[test]
    fn a_tick_tries_a_bounded_share_of_the_streams_and_the_next_goes_on() {
        for n in 0..600_u16 {
            let name = n.to_be_bytes();
            hold(0, &name, &name, Obstacle::Elsewhere, Deadline::EPOCH, 1);
        }
        let mut tried = BTreeSet::new();
        for expected in [LOOKS_A_TICK, 2 * LOOKS_A_TICK, 600] {
            tick();
            while let Some(retry) = next_retry() {
                assert!(tried.insert(retry.first.clone()));
                retry.failed();
            }
            assert_eq!(tried.len(), expected);
            assert!(!has_work(), "the timer must rest until the next tick");
        }
    }
}
