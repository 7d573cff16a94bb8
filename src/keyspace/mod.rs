//! Hashes as keys of the server: reading, writing, finding, and telling others.

pub mod activity;
pub mod audit;
pub mod by_db;
pub mod catalog;
pub mod debt;
mod effects;
pub mod moves;
pub mod native_ttls;
mod reader;
pub mod release;
pub mod resend;
mod search;
pub mod streams;
mod subkeys;
pub mod tracking;
mod unlinks;
mod writer;

pub use reader::Reader;
pub use unlinks::Unlinks;
pub use writer::{Expiry, Opened, Prepared, Readiness, Retimed, Writer};

use crate::state::stats::STATS;
use hashttl_core::hash::Hash;

pub const TYPE_NAME: &std::ffi::CStr = c"hashttl-h";

/// Counts a hash that is about to become the server's.
pub fn counted(hash: Hash) -> Hash {
    STATS.hashes.add(1);
    STATS.hashes_made.add(1);
    STATS.change_timed_fields(hash.timed_len() as i64);
    hash
}
