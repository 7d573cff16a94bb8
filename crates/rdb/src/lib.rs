//! Reads the RDB files of Redis and Valkey, and writes their data for another server.
//!
//! `format` knows the bytes, and `target` what each server can hold. `convert` and `inspect` need no
//! server. `import` and `verify` reach one through `server`, and judge its keys by `compare`.

mod compare;
pub mod convert;
mod error;
pub mod files;
pub mod format;
pub mod import;
pub mod inspect;
pub mod selection;
pub mod server;
pub mod target;
mod text;
pub mod verify;

pub use error::{Error, Result};
