//! How state is kept between the server's callbacks, and the state that every layer shares.

#[allow(unsafe_code, reason = "the server's lock is one that Rust cannot see")]
mod local;
pub mod slow_path;
pub mod stats;

pub(crate) use local::{ServerLocal, server_local, without_the_lock};
