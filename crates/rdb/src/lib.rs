//! Reads the RDB files of Redis and Valkey, and writes them for another server. It needs no server.
//!
//! `format` knows the bytes, `target` what each server can hold, and `convert` and `inspect` are the two
//! commands. One key at a time is in memory.

pub mod convert;
mod error;
pub mod files;
pub mod format;
pub mod inspect;
pub mod selection;
pub mod target;
mod text;

pub use error::{Error, Result};
