//! How state is kept between the server's callbacks, and the state that every layer shares.

pub mod local;
pub mod slow_path;
pub mod stats;
