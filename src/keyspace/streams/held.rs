//! The hashes whose due fields cannot go to their stream.
//!
//! The catalog lists them as never due, so that the timer passes them over. Each tick looks at the
//! streams, and lists the hashes again when theirs is mended. Like the catalog, this may hold a name
//! whose hash has gone.

use super::delivery::ExpiryStream;
use crate::error::Obstacle;
use crate::hash::{Deadline, Hash, Millis};
use crate::host::{Ctx, Db, Key, Open, OwnedStr, ServerLocal, ValueKey, authority, clock};
use crate::keyspace::catalog;
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Unbounded};

/// Of one stream's hashes, so many are listed again or else counted again in a tick.
const RELEASED_A_TICK: usize = 5000;
const COUNTED_A_TICK: usize = 32;

struct Queue {
    obstacle: Obstacle,
    /// With the due fields that each had at the last count.
    hashes: BTreeMap<Vec<u8>, usize>,
    fields: usize,
    last_counted: Vec<u8>,
}

/// By the database and the stream's name.
type Queues = BTreeMap<(Db, Vec<u8>), Queue>;

static HELD: ServerLocal<RefCell<Queues>> = ServerLocal::new(RefCell::new(BTreeMap::new()));

impl Queue {
    fn new(obstacle: Obstacle) -> Self {
        Self { obstacle, hashes: BTreeMap::new(), fields: 0, last_counted: Vec::new() }
    }

    /// `None` takes the hash out.
    fn count(&mut self, name: &[u8], due: Option<usize>) {
        let old = match due {
            Some(due) => self.hashes.insert(name.into(), due),
            None => self.hashes.remove(name),
        };
        self.fields = self.fields + due.unwrap_or(0) - old.unwrap_or(0);
    }

    /// Goes round and round.
    fn next_to_count(&mut self) -> Vec<Vec<u8>> {
        let later = self.hashes.range::<[u8], _>((Excluded(&self.last_counted[..]), Unbounded));
        let names: Vec<_> = later.map(|(name, _)| name.clone()).take(COUNTED_A_TICK).collect();
        self.last_counted = names.get(COUNTED_A_TICK - 1).cloned().unwrap_or_default();
        names
    }

    fn release(&mut self, db: Db, most: usize) {
        for (name, due) in std::iter::from_fn(|| self.hashes.pop_first()).take(most) {
            self.fields -= due;
            catalog::note(db, &name, Deadline::EPOCH);
        }
    }
}

pub fn due_fields(hash: &mut Hash, now: Millis) -> usize {
    hash.len() - hash.live(now).len()
}

pub fn hold(db: Db, name: &[u8], stream: &ExpiryStream, obstacle: Obstacle, due: usize) {
    let mut held = HELD.borrow_mut();
    let queue =
        held.entry((db, stream.name.bytes().into())).or_insert_with(|| Queue::new(obstacle));
    queue.obstacle = obstacle;
    queue.count(name, Some(due));
    catalog::reschedule(db, name, Deadline::NEVER);
}

pub fn includes(db: Db, name: &[u8]) -> bool {
    HELD.borrow().iter().any(|((held, _), queue)| *held == db && queue.hashes.contains_key(name))
}

pub fn fields() -> usize {
    HELD.borrow().values().map(|queue| queue.fields).sum()
}

/// For each stream: its database and name, how many fields wait for it, and why.
pub fn summary() -> Vec<(Db, Vec<u8>, usize, Obstacle)> {
    let held = HELD.borrow();
    held.iter()
        .map(|((db, name), queue)| (*db, name.clone(), queue.fields, queue.obstacle))
        .collect()
}

/// Comes before the rules, the role or the databases change.
pub fn release_all() {
    HELD.take().into_iter().for_each(|((db, _), mut queue)| queue.release(db, usize::MAX));
}

pub fn tick(ctx: Ctx) {
    if HELD.borrow().is_empty() || !authority::may_delete(ctx) {
        return;
    }
    // Opening a key can call back into the module.
    let places: Vec<_> = HELD.borrow().keys().cloned().collect();
    for place in places {
        let Some(mut queue) = HELD.borrow_mut().remove(&place) else { continue };
        ctx.in_db(place.0, || review(ctx, &ExpiryStream::named(&place.1), &mut queue));
        if !queue.hashes.is_empty() {
            HELD.borrow_mut().insert(place, queue);
        }
    }
}

fn review(ctx: Ctx, stream: &ExpiryStream, queue: &mut Queue) {
    let Some(Err(obstacle)) = queue.hashes.keys().next().map(|name| stream.check(ctx, name)) else {
        return queue.release(ctx.db(), RELEASED_A_TICK);
    };
    queue.obstacle = obstacle;
    for name in queue.next_to_count() {
        let (word, now) = (OwnedStr::new(&name), clock::server_time());
        let mut key = ValueKey::new(Key::open(ctx, &word, Open::WriteUntouched));
        let state = key.edit(|hash| (due_fields(hash, now), hash.earliest()));
        if let Some((0, earliest)) = state {
            catalog::note(ctx.db(), &name, earliest);
        }
        queue.count(&name, state.map(|(due, _)| due).filter(|due| *due > 0));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_queue_keeps_its_sum_and_comes_round_to_every_hash() {
        let mut queue = Queue::new(Obstacle::WrongType);
        (0..70).for_each(|n| queue.count(&[n], Some(2)));
        queue.count(&[0], Some(9));
        queue.count(&[1], None);
        assert_eq!(queue.fields, 68 * 2 + 9);
        assert_eq!([(); 4].map(|()| queue.next_to_count().len()), [32, 32, 5, 32]);
    }
}
