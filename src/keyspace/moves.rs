//! Where TTL hashes are about to go, on hosts where the module cannot listen to key events.
//!
//! The data type's callbacks name the key for a load, RESTORE, COPY and any deletion. For RENAME
//! and MOVE they name only the old key, so the filter reports the new one beforehand.

use crate::host::{Ctx, Db, events};
use crate::state::server_local;
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Target {
    Name(Box<[u8]>),
    Db(Db),
}

/// The moves that the filter has seen, by the key's old name, and then by client and target. The value
/// counts the ticks since the command can no longer have been waiting. A move that does not happen
/// costs a stale catalog entry at most.
struct Expected(BTreeMap<Vec<u8>, BTreeMap<(u64, Target), u8>>);

/// The second tick covers a command that runs when a pause ends.
const TICKS_TO_KEEP: u8 = 2;

impl Expected {
    fn add(&mut self, client: u64, source: &[u8], target: Target) {
        self.0.entry(source.into()).or_default().insert((client, target), 0);
    }

    fn tick(&mut self, waiting: impl Fn(u64) -> bool) {
        self.0.retain(|_, expectations| {
            expectations.retain(|(client, _), ticks| {
                *ticks = if waiting(*client) { 0 } else { *ticks + 1 };
                *ticks <= TICKS_TO_KEEP
            });
            !expectations.is_empty()
        });
    }

    fn targets(&self, source: &[u8]) -> impl Iterator<Item = &Target> {
        self.0.get(source).into_iter().flat_map(BTreeMap::keys).map(|(_, target)| target)
    }
}

struct Moves {
    expected: RefCell<Expected>,
    /// The key that a value last came for. With REPLACE, its old value is unlinked after that.
    arrived: RefCell<Option<(Db, Vec<u8>)>>,
    has_unseen: Cell<bool>,
}

server_local! {
    static MOVES: Moves = Moves {
        expected: RefCell::new(Expected(BTreeMap::new())),
        arrived: RefCell::new(None),
        has_unseen: Cell::new(false),
    };
}

pub fn expect(client: u64, source: &[u8], target: Target) {
    MOVES.expected.borrow_mut().add(client, source, target);
}

/// `waiting` tells whether a client may have commands that are still to run.
pub fn tick(waiting: impl Fn(u64) -> bool) {
    MOVES.arrived.take();
    MOVES.expected.borrow_mut().tick(waiting);
}

pub fn arriving(db: Db, name: &[u8]) {
    MOVES.arrived.replace(Some((db, name.into())));
}

pub(super) fn is_being_replaced(db: Db, name: &[u8]) -> bool {
    MOVES.arrived.take().is_some_and(|arrived| (arrived.0, &*arrived.1) == (db, name))
}

/// Visits each key that the value of this one may be on its way to.
pub(super) fn for_each_target(db: Db, name: &[u8], visit: impl Fn(Db, &[u8])) {
    let server = Ctx::detached();
    if !events::announce_moves() && server.is_loading() {
        MOVES.has_unseen.set(true);
    }
    for target in MOVES.expected.borrow().targets(name) {
        match *target {
            Target::Name(ref name) => visit(db, name),
            Target::Db(db) => {
                // The client may have named a database that does not exist.
                server.in_db(db, || visit(db, name));
            }
        }
    }
}

/// Whether a TTL hash may have been moved by the AOF, which does not pass the filter.
pub fn has_unseen() -> bool {
    MOVES.has_unseen.get()
}

pub(super) fn all_seen() {
    MOVES.has_unseen.set(false);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_move_is_expected_for_as_long_as_its_client_waits_and_two_ticks_more() {
        let mut expected = Expected(BTreeMap::new());
        expected.add(1, b"h", Target::Db(1));
        expected.add(2, b"h", Target::Db(2));
        for _ in 0..9 {
            expected.tick(|client| client == 2);
        }
        for _ in 0..2 {
            expected.tick(|_| false);
        }
        assert_eq!(Vec::from_iter(expected.targets(b"h")), [&Target::Db(2)]);
        expected.tick(|_| false);
        assert!(expected.0.is_empty());
    }
}
