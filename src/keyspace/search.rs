//! Logging the first TTL hash that a search index should cover, and cannot see.

use crate::host::search::{self, INDEXED_DB};
use crate::host::{self, Ctx, Db, other_modules, privacy};
use crate::state::server_local;
use std::cell::{Cell, RefCell};
use std::time::{Duration, Instant};

/// Asking for the indexes takes a nested call for each.
const BETWEEN_LOOKS: Duration = Duration::from_secs(2);
const MOST_NAMES: usize = 1000;

server_local! {
    static HAS_WARNED: Cell<bool> = Cell::new(false);
    static LAST_LOOK: Cell<Option<Instant>> = Cell::new(None);
    /// The first of the keys that have become TTL hashes since then.
    static NAMES: RefCell<Vec<Vec<u8>>> = RefCell::new(Vec::new());
}

/// A key is becoming a TTL hash. It is open, so the search module is asked only at a tick.
pub(super) fn note(db: Db, name: &[u8]) {
    if other_modules::are_absent() || HAS_WARNED.get() || db != INDEXED_DB {
        return;
    }
    let mut names = NAMES.borrow_mut();
    if names.len() < MOST_NAMES {
        names.push(name.into());
    }
}

pub fn tick(ctx: Ctx) {
    // The search module is not ready for commands during a load.
    if ctx.is_loading() {
        return;
    }
    if NAMES.borrow().is_empty()
        || LAST_LOOK.get().is_some_and(|last| last.elapsed() < BETWEEN_LOOKS)
    {
        return;
    }
    LAST_LOOK.set(Some(Instant::now()));
    let names = NAMES.take();
    for covered in search::coverage() {
        let Some(name) = names.iter().find(|name| name.starts_with(&covered.prefix)) else {
            continue;
        };
        host::warn(&format!(
            "the search index \"{}\" with the prefix \"{}\" cannot see \"{}\", which has got a field TTL; \
             HASHTTL.DOCTOR names every such index",
            privacy::shown(&covered.index),
            privacy::shown(&covered.prefix),
            privacy::shown(name),
        ));
        HAS_WARNED.set(true);
        return;
    }
}
