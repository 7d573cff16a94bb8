//! Where the server calls the module, other than for a command: its events, and the data type's callbacks.

pub mod lifecycle;
pub mod storage;
