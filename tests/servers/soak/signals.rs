//! What the faults tell the clients.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize};

#[derive(Default)]
pub struct Signals {
    pub stop: AtomicBool,
    /// Odd while a failover may lose acknowledged writes, as it may without the module.
    pub risk: AtomicUsize,
    /// From before a planned failover until the replica is promoted.
    pub is_handing_over: AtomicBool,
    /// The primary; in a cluster, all the nodes.
    pub ports: Mutex<Vec<u16>>,
    /// A large plain hash that all the clients write to, and whether they may give it TTLs yet.
    pub bulk: Mutex<(String, bool)>,
}
