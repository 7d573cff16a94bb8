//! The commands. Each family has one file, with its descriptions beside its code.

pub mod acl_twins;
mod admin;
mod arguments;
#[allow(unsafe_code, reason = "it calls C, to read and order as the server does")]
mod c_library;
mod call;
mod convert;
mod dispatch;
mod doctor;
mod field_ttl;
mod hsetex;
mod info;
mod inspect;
mod key_ttl;
mod keys;
mod listing;
mod next;
mod propagated;
mod read;
mod registry;
mod release_key;
mod sort;
mod spec;
mod write;

pub use admin::follow_settings;
pub use doctor::log_problems;
pub use registry::{Registered, acl_descriptions, routed};
pub use spec::{Route, Spec, fits_arity};

use crate::host::Ctx;

const FAMILIES: &[&[call::Command]] = &[
    write::COMMANDS,
    read::COMMANDS,
    listing::COMMANDS,
    keys::COMMANDS,
    sort::COMMANDS,
    info::COMMANDS,
    field_ttl::COMMANDS,
    hsetex::COMMANDS,
    key_ttl::COMMANDS,
    next::COMMANDS,
    inspect::COMMANDS,
    release_key::COMMANDS,
    propagated::COMMANDS,
    convert::COMMANDS,
    admin::COMMANDS,
    doctor::COMMANDS,
    acl_twins::COMMANDS,
];

pub fn register(ctx: Ctx) -> Result<(), String> {
    registry::register::<dispatch::Dispatcher>(ctx, FAMILIES.iter().copied().flatten())
}
