//! Where TTL hashes are about to go, on hosts where the module cannot listen to key events.
//!
//! The data type's callbacks name the key for a load, RESTORE, COPY and any deletion. For RENAME
//! and MOVE they name only the old key, so the filter reports the new one beforehand.

use crate::host::{Ctx, Db, ServerLocal, events};
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub enum Target {
    Name(Box<[u8]>),
    Db(Db),
}

/// For a client and its target: the ticks since the command can no longer have been waiting.
type Expectations = BTreeMap<(u64, Target), u8>;

type Place = (Db, Vec<u8>);

/// The second tick covers a command that runs when a pause ends.
const TICKS_TO_KEEP: u8 = 2;

/// By the old name. An expectation that does not come true costs a stale catalog entry at most.
static EXPECTED: ServerLocal<RefCell<BTreeMap<Vec<u8>, Expectations>>> =
    ServerLocal::new(RefCell::new(BTreeMap::new()));
/// The key that a value last came for. With REPLACE, its old value is unlinked after that.
static ARRIVED: ServerLocal<RefCell<Option<Place>>> = ServerLocal::new(RefCell::new(None));
static UNSEEN: ServerLocal<Cell<bool>> = ServerLocal::new(Cell::new(false));

pub fn expect(client: u64, source: &[u8], target: Target) {
    EXPECTED.borrow_mut().entry(source.into()).or_default().insert((client, target), 0);
}

/// `waiting` tells whether a client may have commands that are still to run.
pub fn tick(waiting: impl Fn(u64) -> bool) {
    ARRIVED.take();
    EXPECTED.borrow_mut().retain(|_, expectations| {
        expectations.retain(|(client, _), ticks| {
            *ticks = if waiting(*client) { 0 } else { *ticks + 1 };
            *ticks <= TICKS_TO_KEEP
        });
        !expectations.is_empty()
    });
}

pub fn arriving(db: Db, name: &[u8]) {
    ARRIVED.replace(Some((db, name.into())));
}

pub(super) fn is_being_replaced(db: Db, name: &[u8]) -> bool {
    ARRIVED.take().is_some_and(|arrived| (arrived.0, &*arrived.1) == (db, name))
}

/// Visits each key that the value of this one may be on its way to.
pub(super) fn for_each_target(db: Db, name: &[u8], visit: impl Fn(Db, &[u8])) {
    let server = Ctx::detached();
    if !events::announce_moves() && server.is_loading() {
        UNSEEN.set(true);
    }
    for (_, target) in EXPECTED.borrow().get(name).into_iter().flat_map(BTreeMap::keys) {
        match *target {
            Target::Name(ref name) => visit(db, name),
            Target::Db(db) => _ = server.in_db(db, || visit(db, name)),
        }
    }
}

/// Whether a TTL hash may have been moved by the AOF, which does not pass the filter.
pub fn has_unseen() -> bool {
    UNSEEN.get()
}

pub(super) fn all_seen() {
    UNSEEN.set(false);
}
