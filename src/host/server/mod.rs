//! What no API says outright, and we infer: who may write, who is listening, who is in a
//! transaction, and which other modules are there.

pub mod acl;
pub mod aof;
mod aof_files;
pub mod authority;
pub mod caching;
pub mod caller;
pub mod clock;
pub mod config_file;
pub mod consumers;
pub mod import;
pub mod keeping;
pub mod libraries;
pub mod memory;
pub mod other_modules;
pub mod privacy;
pub mod scripts;
pub mod search;
pub mod transactions;
pub mod waiting;
