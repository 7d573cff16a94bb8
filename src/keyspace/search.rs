//! Logging the first TTL hash beside a search module, which cannot see it.

use crate::host::{self, other_modules, privacy};
use crate::state::server_local;
use std::cell::Cell;

server_local! {
    static HAS_WARNED: Cell<bool> = Cell::new(false);
}

/// A key is becoming a TTL hash. The search module is not asked for its indexes, since that takes a user.
pub(super) fn note(name: &[u8]) {
    if other_modules::are_absent() || HAS_WARNED.get() {
        return;
    }
    if other_modules::is_loaded(host::search::is_search_module) {
        HAS_WARNED.set(true);
        host::warn(&format!(
            "a search module is loaded, and cannot see \"{}\", which has got a field TTL; \
             HASHTTL.DOCTOR names each index that misses a hash",
            privacy::shown(name),
        ));
    }
}
