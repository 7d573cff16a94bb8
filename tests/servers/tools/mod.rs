//! Tests that need a program besides the servers.

pub mod checker;
pub mod containers;
pub mod examples;
pub mod manual;
mod monitoring;
mod newcomer;
pub mod portable_timers;
mod proxy;
pub mod rdb;
