//! The pieces from which commands describe their arguments, for COMMAND DOCS and redis-cli.

use crate::host::registration::{Arg, ArgKind};
use std::ffi::CStr;

pub const fn keyword(name: &'static CStr, token: &'static CStr) -> Arg {
    Arg::new(name, ArgKind::Keyword).after(token)
}

/// At most one of the choices.
pub const fn one_of(name: &'static CStr, choices: &'static [Arg]) -> Arg {
    Arg::new(name, ArgKind::OneOf).of(choices).optional()
}

pub const fn block(name: &'static CStr, parts: &'static [Arg]) -> Arg {
    Arg::new(name, ArgKind::Block).of(parts)
}

pub const fn integer(name: &'static CStr) -> Arg {
    Arg::new(name, ArgKind::Integer)
}

pub const fn string(name: &'static CStr) -> Arg {
    Arg::new(name, ArgKind::String)
}

pub const KEY: Arg = Arg::new(c"key", ArgKind::Key);
pub const FIELD: Arg = string(c"field");
pub const VALUE: Arg = string(c"value");
pub const PAIRS: Arg = block(c"data", &[FIELD, VALUE]).repeated();
pub const PATTERN: Arg = Arg::new(c"pattern", ArgKind::Pattern);
pub const CURSOR: Arg = integer(c"cursor");
pub const MATCH: Arg = PATTERN.after(c"MATCH").optional();
pub const COUNT: Arg = integer(c"count").after(c"COUNT").optional();
pub const NUMFIELDS: Arg = integer(c"numfields");
pub const SECONDS: Arg = integer(c"seconds");
pub const MILLIS: Arg = integer(c"milliseconds");
pub const UNIX_SECONDS: Arg = Arg::new(c"unix-time-seconds", ArgKind::UnixTime);
pub const UNIX_MILLIS: Arg = Arg::new(c"unix-time-milliseconds", ArgKind::UnixTime);
pub const NX: Arg = keyword(c"nx", c"NX");
pub const XX: Arg = keyword(c"xx", c"XX");
pub const CONDITION: Arg =
    one_of(c"condition", &[NX, XX, keyword(c"gt", c"GT"), keyword(c"lt", c"LT")]);

/// EX, PX, EXAT, PXAT, and one more choice.
pub const fn times_or(last: Arg) -> [Arg; 5] {
    [
        SECONDS.after(c"EX"),
        MILLIS.after(c"PX"),
        UNIX_SECONDS.after(c"EXAT"),
        UNIX_MILLIS.after(c"PXAT"),
        last,
    ]
}
