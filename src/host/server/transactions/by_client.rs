//! The open transactions from 7.2 on, where the filter knows the client and so the set is exact.

use crate::host::clients;
use crate::state::server_local;
use std::cell::RefCell;
use std::collections::BTreeMap;

/// What the last tick found of a client that has sent MULTI.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Sighting {
    InTransaction,
    Outside,
}

server_local! {
    /// The clients that have sent MULTI.
    static OPEN: RefCell<BTreeMap<u64, Sighting>> = RefCell::new(BTreeMap::new());
}

pub fn start(connected: Vec<u64>) {
    for client in connected {
        if clients::is_in_transaction(client) {
            opened(client);
        }
    }
}

pub fn opened(client: u64) {
    OPEN.borrow_mut().insert(client, Sighting::InTransaction);
}

pub fn closed(client: u64) {
    OPEN.borrow_mut().remove(&client);
}

pub fn is_open(client: u64) -> bool {
    OPEN.borrow().contains_key(&client)
}

pub fn is_any_open() -> bool {
    !OPEN.borrow().is_empty()
}

/// A client is forgotten only when two ticks in a row have found it outside a transaction, since a
/// MULTI that a pause has held may be just about to run.
pub fn forget_refused_multis() {
    OPEN.borrow_mut().retain(|&client, sighting| {
        if clients::is_in_transaction(client) {
            *sighting = Sighting::InTransaction;
            return true;
        }
        let is_first_time = *sighting == Sighting::InTransaction;
        *sighting = Sighting::Outside;
        is_first_time
    });
}
