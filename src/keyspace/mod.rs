//! Hashes as keys of the server: reading, writing, storing, and telling others.

pub mod catalog;
mod effects;
pub mod moves;
mod reader;
pub mod storage;
pub mod stream;
mod subkeys;
mod writer;

pub use reader::Reader;
pub use storage::TtlHashes;
pub use writer::{DROPPING_TTLS, Writer};
