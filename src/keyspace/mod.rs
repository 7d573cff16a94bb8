//! Hashes as keys of the server: reading, writing, storing, and telling others.

pub mod audit;
pub mod catalog;
mod effects;
pub mod files;
pub mod moves;
mod reader;
pub mod restatement;
pub mod storage;
mod subkeys;
pub mod tracking;
mod writer;

pub use reader::Reader;
pub use storage::TtlHashes;
pub use writer::{DROPPING_TTLS, Writer};
