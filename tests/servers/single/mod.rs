//! Tests that need only servers that stand alone.

pub mod acl;
pub mod acl_files;
pub mod acl_sync;
pub mod acl_verdicts;
pub mod bad_input;
pub mod cases;
mod clock_steps;
pub mod commands;
pub mod dialects;
pub mod doctor;
pub mod expiry;
pub mod formats;
mod inspect;
pub mod leaving;
mod legacy;
pub mod memory;
pub mod next;
pub mod pace;
mod persistence;
pub mod replay;
pub mod routing;
pub mod settings;
mod strict_search;
pub mod torn_aof;
mod trusted_modules;
pub mod version;
pub mod watching;
