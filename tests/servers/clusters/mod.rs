//! Tests that need a cluster, or Sentinels.

pub mod cluster;
pub mod recipes;
pub mod site;
pub mod writers;
