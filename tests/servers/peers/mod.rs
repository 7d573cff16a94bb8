//! Tests that need a server without the module, or one with field TTLs of its own.

pub mod acl_meaning;
pub mod acl_sites;
pub mod bystanders;
pub mod differential;
pub mod handover;
pub mod plain_hashes;
pub mod random_calls;
pub mod recipes;
pub mod sort;
