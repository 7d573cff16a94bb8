//! Tests that need a cluster, or Sentinels.

pub mod cluster;
pub mod sentinel;
