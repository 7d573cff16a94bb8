//! Wrappers that make the module API safe, and the same on every host. They decide nothing.

mod alloc;
pub mod blocking;
pub mod builtins;
pub mod clients;
pub mod collections;
pub mod config;
pub mod context;
pub mod datatype;
pub mod defrag;
pub mod events;
pub mod filter;
pub mod handover;
pub mod info_section;
pub mod io;
pub mod key;
pub mod lazy_free;
pub mod legacy;
pub mod local;
pub mod nested;
pub mod registration;
pub mod reply;
pub mod server_info;
pub mod string;
pub mod time;
pub mod timer;
pub mod users;
pub mod value;
