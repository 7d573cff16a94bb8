//! Tests that need a primary and its replicas.

pub mod authority;
pub mod conversion;
pub mod expiry_streams;
pub mod failover;
pub mod hardening;
pub mod host_faults;
pub mod neighbours;
mod release_key;
pub mod replication;
pub mod subkey_events;
mod unlinks;
