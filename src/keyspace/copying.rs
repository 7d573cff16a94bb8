//! Copies of large plain hashes that are built in slices, while the keys stay in use.
//!
//! A copy stays true by three rules. Its key is listed in the catalog, so that every write goes
//! through a twin, and the writer makes each change in the copy too. Whatever takes the whole
//! value away spoils the copy. And no copy is made while another module could write unseen.

use super::catalog;
use crate::hash::{Deadline, Hash, Ttl};
use crate::host::{Db, Key, OwnedStr, Scan, ServerLocal, Waiter, background, events};
use std::cell::{Cell, RefCell};
use std::time::{Duration, Instant};

/// Copying a field takes about as long as copying so many bytes.
const BYTES_A_FIELD: usize = 512;
/// A value this long may be left for a later slice.
const LONG_VALUE: usize = 16 * 1024;

pub struct Copy {
    hash: Hash,
    /// `None` once it has ended.
    scan: Option<Scan>,
    /// Fields with long values that the scan met when the budget was spent. It gives several at a
    /// time, and filling fresh memory with them all would take too long.
    postponed: Vec<OwnedStr>,
}

impl Copy {
    pub fn new(key: &Key) -> Self {
        Self { hash: Hash::expecting(key.len()), scan: Some(Scan::new()), postponed: Vec::new() }
    }

    /// Copies about `budget` bytes more, each field counting as [`BYTES_A_FIELD`] besides its
    /// own. True if the copy is complete.
    pub fn advance(&mut self, key: &Key, budget: usize) -> bool {
        let (Self { hash, scan, postponed }, budget) = (&mut *self, Cell::new(budget));
        let spend = |bytes| budget.set(budget.get().saturating_sub(bytes));
        let mut copy = |field: &[u8], value: &[u8]| {
            spend(BYTES_A_FIELD + field.len() + value.len());
            hash.set(field, value, Ttl::CLEAR);
        };
        while budget.get() > 0 {
            if let Some(field) = postponed.pop() {
                key.hash_get(&field).inspect(|value| copy(field.bytes(), value.bytes()));
                continue;
            }
            let Some(running) = scan else { break };
            let goes_on = running.step(key, |field, value| {
                if budget.get() == 0 && value.len() >= LONG_VALUE {
                    postponed.push(OwnedStr::new(field));
                } else {
                    copy(field, value);
                }
            });
            scan.take_if(|_| !goes_on);
            // A step through an empty part of the server's table takes time too.
            spend(BYTES_A_FIELD / 16);
        }
        self.is_complete()
    }

    fn is_complete(&self) -> bool {
        self.scan.is_none() && self.postponed.is_empty()
    }

    pub fn finish(mut self, key: &Key) -> Hash {
        self.advance(key, usize::MAX);
        self.hash
    }
}

/// A key that is being converted.
pub struct Conversion {
    pub db: Db,
    pub name: Vec<u8>,
    /// `None` once it is spoilt.
    pub copy: Option<Copy>,
    pub waiters: Vec<Waiter>,
    /// How often the copy was begun anew.
    pub restarts: u8,
    /// When the primary last told its replicas of it.
    pub announced: Option<Instant>,
    pub longest_slice: Duration,
}

impl Conversion {
    fn is_of(&self, db: Db, name: &[u8]) -> bool {
        self.db == db && self.name == name
    }

    pub fn restart(&mut self, copy: Copy) {
        catalog::reschedule(self.db, &self.name, Deadline::NEVER);
        self.copy = Some(copy);
        self.announced = None;
        ON_BEGIN.get()();
    }

    pub fn spoil(&mut self) {
        if let Some(copy) = self.copy.take() {
            background::discard(copy.hash);
        }
    }

    /// A key that is no longer listed may have been written unseen.
    pub fn spoil_if_unlisted(&mut self) {
        if !catalog::is_listed(self.db, &self.name) {
            self.spoil();
        }
    }
}

/// In the order in which they began.
static ALL: ServerLocal<RefCell<Vec<Conversion>>> = ServerLocal::new(RefCell::new(Vec::new()));
static WATCH: ServerLocal<RefCell<Option<events::KeyWatch>>> = ServerLocal::new(RefCell::new(None));
static ON_BEGIN: ServerLocal<Cell<fn()>> = ServerLocal::new(Cell::new(|| ()));

/// Names what to call whenever a copy is begun. It must not look at the conversions.
pub fn on_begin(wake: fn()) {
    ON_BEGIN.set(wake);
}

pub fn count() -> usize {
    ALL.borrow().len()
}

pub fn are_all_complete() -> bool {
    ALL.borrow().iter().all(|conversion| conversion.copy.as_ref().is_some_and(Copy::is_complete))
}

pub fn keys() -> Vec<(Db, Vec<u8>)> {
    ALL.borrow().iter().map(|conversion| (conversion.db, conversion.name.clone())).collect()
}

/// `None` if the key is not being converted. `work` must not open or delete keys.
pub fn with<R>(db: Db, name: &[u8], work: impl FnOnce(&mut Conversion) -> R) -> Option<R> {
    ALL.borrow_mut().iter_mut().find(|conversion| conversion.is_of(db, name)).map(work)
}

pub fn involves(db: Db, name: &[u8]) -> bool {
    with(db, name, |_| ()).is_some()
}

/// The key must not be converting yet.
pub fn begin(db: Db, name: &[u8], copy: Copy) {
    let (name, waiters, longest_slice) = (name.into(), Vec::new(), Duration::ZERO);
    let mut conversion =
        Conversion { db, name, copy: None, waiters, restarts: 0, announced: None, longest_slice };
    conversion.restart(copy);
    ALL.borrow_mut().push(conversion);
    let mut watch = WATCH.borrow_mut();
    *watch = watch.take().or_else(events::KeyWatch::start);
}

/// For the timer, once no conversion is left.
pub fn stop_watching() {
    WATCH.take();
}

/// Dropping the result lets the waiting clients go on.
pub fn end(db: Db, name: &[u8]) -> Option<Conversion> {
    let mut all = ALL.borrow_mut();
    let at = all.iter().position(|conversion| conversion.is_of(db, name))?;
    Some(all.remove(at))
}

/// Makes a change to the plain hash in its copy too. `None` removes the field.
pub(super) fn mirror(db: Db, name: &[u8], field: &[u8], value: Option<&[u8]>) {
    with(db, name, |conversion| match (&mut conversion.copy, value) {
        (Some(copy), Some(value)) => copy.hash.set(field, value, Ttl::CLEAR),
        (Some(copy), None) => copy.hash.remove(field),
        (None, _) => None,
    });
}

/// The key has lost its value.
pub fn spoil(db: Db, name: &[u8]) {
    with(db, name, Conversion::spoil);
}

pub fn spoil_where(db: impl Fn(Db) -> bool) {
    ALL.borrow_mut().iter_mut().filter(|conversion| db(conversion.db)).for_each(Conversion::spoil);
}
