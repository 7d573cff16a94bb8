//! The arguments of each command, for COMMAND DOCS and the hints of redis-cli.

use crate::host::command::{Arg, ArgKind::*};
use std::ffi::CStr;

const fn keyword(name: &'static CStr, token: &'static CStr) -> Arg {
    Arg::new(name, Keyword).after(token)
}

const fn one_of(name: &'static CStr, choices: &'static [Arg]) -> Arg {
    Arg::new(name, OneOf).of(choices).optional()
}

const KEY: Arg = Arg::new(c"key", Key);
const FIELD: Arg = Arg::new(c"field", String);
const VALUE: Arg = Arg::new(c"value", String);
const PAIRS: Arg = Arg::new(c"data", Block).of(&[FIELD, VALUE]).repeated();
const COUNT: Arg = Arg::new(c"count", Integer);
const CURSOR: Arg = Arg::new(c"cursor", Integer);
const MATCH: Arg = Arg::new(c"pattern", Pattern).after(c"MATCH").optional();
const NUMFIELDS: Arg = Arg::new(c"numfields", Integer);
const FIELDS: Arg = Arg::new(c"fields", Block).after(c"FIELDS").of(&[NUMFIELDS, FIELD.repeated()]);
const SECONDS: Arg = Arg::new(c"seconds", Integer);
const MILLIS: Arg = Arg::new(c"milliseconds", Integer);
const UNIX_SECONDS: Arg = Arg::new(c"unix-time-seconds", UnixTime);
const UNIX_MILLIS: Arg = Arg::new(c"unix-time-milliseconds", UnixTime);
const DEADLINE: Arg = Arg::new(c"deadline", Integer);
const NX: Arg = keyword(c"nx", c"NX");
const XX: Arg = keyword(c"xx", c"XX");
const CONDITION: Arg =
    one_of(c"condition", &[NX, XX, keyword(c"gt", c"GT"), keyword(c"lt", c"LT")]);

const fn times_or(last: Arg) -> [Arg; 5] {
    [
        SECONDS.after(c"EX"),
        MILLIS.after(c"PX"),
        UNIX_SECONDS.after(c"EXAT"),
        UNIX_MILLIS.after(c"PXAT"),
        last,
    ]
}

pub const OF_KEY: &[Arg] = &[KEY];
pub const OF_FIELD: &[Arg] = &[KEY, FIELD];
pub const OF_FIELDS: &[Arg] = &[KEY, FIELD.repeated()];
pub const COUNTED_FIELDS: &[Arg] = &[KEY, FIELDS];
pub const HSET: &[Arg] = &[KEY, PAIRS];
pub const HSETNX: &[Arg] = &[KEY, FIELD, VALUE];
pub const HINCRBY: &[Arg] = &[KEY, FIELD, Arg::new(c"increment", Integer)];
pub const HINCRBYFLOAT: &[Arg] = &[KEY, FIELD, Arg::new(c"increment", Double)];
pub const HRANDFIELD: &[Arg] = &[
    KEY,
    Arg::new(c"options", Block)
        .of(&[COUNT, keyword(c"withvalues", c"WITHVALUES").optional()])
        .optional(),
];
pub const HSCAN: &[Arg] = &[
    KEY,
    CURSOR,
    MATCH,
    COUNT.after(c"COUNT").optional(),
    keyword(c"novalues", c"NOVALUES").optional(),
];
pub const SCAN: &[Arg] = &[
    CURSOR,
    MATCH,
    COUNT.after(c"COUNT").optional(),
    Arg::new(c"type", String).after(c"TYPE").optional(),
];
pub const HEXPIRE: &[Arg] = &[KEY, SECONDS, CONDITION, FIELDS];
pub const HPEXPIRE: &[Arg] = &[KEY, MILLIS, CONDITION, FIELDS];
pub const HEXPIREAT: &[Arg] = &[KEY, UNIX_SECONDS, CONDITION, FIELDS];
pub const HPEXPIREAT: &[Arg] = &[KEY, UNIX_MILLIS, CONDITION, FIELDS];
pub const HGETEX: &[Arg] =
    &[KEY, one_of(c"expiration", &times_or(keyword(c"persist", c"PERSIST"))), FIELDS];
pub const HSETEX: &[Arg] = &[
    KEY,
    one_of(c"key-condition", &[NX, XX]),
    one_of(c"condition", &[keyword(c"fnx", c"FNX"), keyword(c"fxx", c"FXX")]),
    one_of(c"expiration", &times_or(keyword(c"keepttl", c"KEEPTTL"))),
    Arg::new(c"fields", Block).after(c"FIELDS").of(&[NUMFIELDS, PAIRS]),
];
pub const EXPIRE: &[Arg] = &[KEY, SECONDS, CONDITION];
pub const PEXPIRE: &[Arg] = &[KEY, MILLIS, CONDITION];
pub const EXPIREAT: &[Arg] = &[KEY, UNIX_SECONDS, CONDITION];
pub const PEXPIREAT: &[Arg] = &[KEY, UNIX_MILLIS, CONDITION];
pub const STREAM_SET: &[Arg] =
    &[KEY, Arg::new(c"data", Block).of(&[FIELD, VALUE, DEADLINE]).repeated()];
pub const STREAM_DEADLINE: &[Arg] = &[KEY, DEADLINE, FIELD.repeated()];
pub const RELEASE: &[Arg] = &[keyword(c"dropttl", c"DROPTTL").optional()];
pub const CONFIG: &[Arg] = &[Arg::new(c"action", OneOf).of(&[
    Arg::new(c"pattern", Pattern).after(c"GET"),
    Arg::new(c"setting", Block).after(c"SET").of(&[Arg::new(c"name", String), VALUE]),
])];
