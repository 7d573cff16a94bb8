//! Expiry streams: the due fields of a key under a rule become entries of a stream.

pub mod delivery;
pub mod findings;
pub mod held;
