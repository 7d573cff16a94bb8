//! The parts of hashttl that know no server and no clock. The module, the fuzzer and the tools share them.

pub mod acl_rules;
pub mod error;
#[allow(unsafe_code, reason = "it lays out its own memory")]
pub mod hash;
pub mod rule_book;
pub mod stored_value;
pub mod syntax;
