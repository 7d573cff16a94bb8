//! Every command. Arities, flags and key uses are those of Redis 8.2.

use super::spec::{Provided, Route, Spec};
use super::{
    Call, admin, doctor, field_ttl, hsetex, key_ttl, keys, listing, read, signatures as syntax,
    stream, write,
};
use crate::error::Result;
use crate::host::acl::Native;
use crate::host::command::{Arg, KeyUse, KeyUse::*};
use crate::keyspace::stream::{DEADLINE, DEL, SET};
use crate::syntax::TimeForm::{self, Millis, Seconds, UnixMillis, UnixSeconds};
use std::ffi::CStr;

const fn native(name: &'static CStr, words: usize) -> Native {
    Native { name, subcommand: None, words }
}

const HSET: Native = native(c"hset", 4);
const HDEL: Native = native(c"hdel", 3);
const HEXISTS: Native = native(c"hexists", 3);
const HPEXPIREAT: Native = native(c"hpexpireat", 6);
const HPERSIST: Native = native(c"hpersist", 5);
/// Stands for `@admin` and `@dangerous`.
const SAVE: Native = native(c"save", 1);
/// Stands for writing to keys that the caller does not name.
const SWAPDB: Native = native(c"swapdb", 3);
const ACL_LIST: Native = Native { subcommand: Some("list"), ..native(c"acl", 2) };

const READ: &str = "readonly fast";
const READ_CLOCK: &str = "readonly fast random";
const LIST: &str = "readonly";
const LIST_RANDOM: &str = "readonly random";
const WRITE: &str = "write fast";
const GROW: &str = "write deny-oom fast";

const CONSTANT: &CStr = c"O(1)";
const PER_FIELD: &CStr = c"O(1) for each field given";
const PER_DEADLINE: &CStr = c"O(log N) for each field given, in a hash of N fields";
const FIRST_TTL: &CStr =
    c"O(log N) for each field given, in a hash of N fields; O(N) once, for its first TTL";
const PER_RESULT: &CStr = c"O(1) for each element returned";

type Run = fn(&Call) -> Result<()>;

/// A hash command that every host has.
const fn classic(
    name: &'static CStr,
    arity: i32,
    flags: &'static str,
    key: KeyUse,
    run: Run,
) -> Spec {
    Spec {
        name,
        arity,
        run,
        provided: Provided::Never,
        twin: Some(Route::ByKey),
        flags,
        group: "hash",
        key: Some(key),
        stand_ins: &[],
        requires: &[],
        summary: c"",
        complexity: CONSTANT,
        syntax: &[],
    }
}

/// A field-TTL command of Redis 8.
const fn backport(
    name: &'static CStr,
    arity: i32,
    flags: &'static str,
    key: KeyUse,
    run: Run,
) -> Spec {
    let stand_ins: &[Native] = if matches!(key, Read) { &[HEXISTS] } else { &[HDEL] };
    Spec {
        provided: Provided::WithoutFieldTtls,
        stand_ins,
        ..classic(name, arity, flags, key, run)
    }
}

const fn key_expire(name: &'static CStr, form: TimeForm, run: Run) -> Spec {
    Spec {
        twin: Some(Route::KeyExpire(form)),
        group: "keyspace",
        ..classic(name, -3, WRITE, Update, run)
    }
}

const fn key_deadline(name: &'static CStr, run: Run) -> Spec {
    Spec {
        provided: Provided::OnLegacy,
        twin: None,
        group: "keyspace",
        stand_ins: const { &[native(c"pttl", 2)] },
        ..classic(name, 2, READ_CLOCK, Read, run)
    }
}

/// A command that no host has.
const fn own(
    name: &'static CStr,
    arity: i32,
    flags: &'static str,
    key: Option<KeyUse>,
    run: Run,
) -> Spec {
    Spec { provided: Provided::Always, twin: None, key, ..classic(name, arity, flags, Read, run) }
}

impl Spec {
    const fn doc(
        self,
        syntax: &'static [Arg],
        complexity: &'static CStr,
        summary: &'static CStr,
    ) -> Self {
        Self { syntax, complexity, summary, ..self }
    }
}

pub static COMMANDS: [Spec; 44] = [
    classic(c"hset", -4, GROW, Update, write::hset).doc(
        syntax::HSET,
        PER_DEADLINE,
        c"Sets fields and clears their TTLs.",
    ),
    classic(c"hmset", -4, GROW, Update, write::hmset).doc(
        syntax::HSET,
        PER_DEADLINE,
        c"Sets fields and clears their TTLs.",
    ),
    classic(c"hsetnx", 4, GROW, Insert, write::hsetnx).doc(
        syntax::HSETNX,
        CONSTANT,
        c"Sets a field unless it exists.",
    ),
    classic(c"hdel", -3, WRITE, Delete, write::hdel).doc(
        syntax::OF_FIELDS,
        PER_DEADLINE,
        c"Deletes fields.",
    ),
    classic(c"hincrby", 4, GROW, ReadUpdate, write::hincrby).doc(
        syntax::HINCRBY,
        CONSTANT,
        c"Adds an integer to a field and keeps its TTL.",
    ),
    classic(c"hincrbyfloat", 4, GROW, ReadUpdate, write::hincrbyfloat).doc(
        syntax::HINCRBYFLOAT,
        CONSTANT,
        c"Adds a number to a field and keeps its TTL.",
    ),
    classic(c"hget", 3, READ, Read, read::hget).doc(
        syntax::OF_FIELD,
        CONSTANT,
        c"Gives the value of a field.",
    ),
    classic(c"hmget", -3, READ, Read, read::hmget).doc(
        syntax::OF_FIELDS,
        PER_FIELD,
        c"Gives the values of fields.",
    ),
    classic(c"hexists", 3, READ, Inspect, read::hexists).doc(
        syntax::OF_FIELD,
        CONSTANT,
        c"Tells whether a field exists.",
    ),
    classic(c"hlen", 2, READ, Inspect, read::hlen).doc(
        syntax::OF_KEY,
        c"O(1), plus the fields that wait to be expired",
        c"Counts the fields.",
    ),
    classic(c"hstrlen", 3, READ, Inspect, read::hstrlen).doc(
        syntax::OF_FIELD,
        CONSTANT,
        c"Gives the length of a field's value.",
    ),
    classic(c"hkeys", 2, LIST, Read, listing::hkeys).doc(
        syntax::OF_KEY,
        PER_RESULT,
        c"Lists the fields.",
    ),
    classic(c"hvals", 2, LIST, Read, listing::hvals).doc(
        syntax::OF_KEY,
        PER_RESULT,
        c"Lists the values.",
    ),
    classic(c"hgetall", 2, LIST_RANDOM, Read, listing::hgetall).doc(
        syntax::OF_KEY,
        PER_RESULT,
        c"Lists the fields with their values.",
    ),
    Spec {
        provided: Provided::WithoutHrandfield,
        stand_ins: &[native(c"hgetall", 2)],
        ..classic(c"hrandfield", -2, LIST_RANDOM, Read, listing::hrandfield)
    }
    .doc(syntax::HRANDFIELD, PER_RESULT, c"Picks fields at random."),
    Spec { twin: Some(Route::Hscan), ..classic(c"hscan", -3, LIST_RANDOM, Read, listing::hscan) }
        .doc(syntax::HSCAN, PER_RESULT, c"Walks through the fields with a cursor."),
    Spec { group: "keyspace", ..classic(c"type", 2, READ, Inspect, keys::key_type) }.doc(
        syntax::OF_KEY,
        CONSTANT,
        c"Names a key's type, which is hash for a hash with TTLs.",
    ),
    Spec {
        twin: Some(Route::Scan),
        group: "keyspace",
        key: None,
        ..classic(c"scan", -2, LIST_RANDOM, Read, keys::scan)
    }
    .doc(
        syntax::SCAN,
        PER_RESULT,
        c"Walks through the keys; TYPE hash includes hashes with TTLs.",
    ),
    backport(c"hexpire", -6, WRITE, Update, |call| field_ttl::expire(call, Seconds)).doc(
        syntax::HEXPIRE,
        FIRST_TTL,
        c"Makes fields expire after some seconds.",
    ),
    backport(c"hpexpire", -6, WRITE, Update, |call| field_ttl::expire(call, Millis)).doc(
        syntax::HPEXPIRE,
        FIRST_TTL,
        c"Makes fields expire after some milliseconds.",
    ),
    backport(c"hexpireat", -6, WRITE, Update, |call| field_ttl::expire(call, UnixSeconds)).doc(
        syntax::HEXPIREAT,
        FIRST_TTL,
        c"Makes fields expire at a Unix time in seconds.",
    ),
    backport(c"hpexpireat", -6, WRITE, Update, |call| field_ttl::expire(call, UnixMillis)).doc(
        syntax::HPEXPIREAT,
        FIRST_TTL,
        c"Makes fields expire at a Unix time in milliseconds.",
    ),
    backport(c"httl", -5, READ_CLOCK, Read, |call| field_ttl::ttl(call, Seconds)).doc(
        syntax::COUNTED_FIELDS,
        PER_FIELD,
        c"Gives the seconds that fields have left.",
    ),
    backport(c"hpttl", -5, READ_CLOCK, Read, |call| field_ttl::ttl(call, Millis)).doc(
        syntax::COUNTED_FIELDS,
        PER_FIELD,
        c"Gives the milliseconds that fields have left.",
    ),
    backport(c"hexpiretime", -5, READ, Read, |call| field_ttl::ttl(call, UnixSeconds)).doc(
        syntax::COUNTED_FIELDS,
        PER_FIELD,
        c"Gives the deadlines of fields in Unix seconds.",
    ),
    backport(c"hpexpiretime", -5, READ, Read, |call| field_ttl::ttl(call, UnixMillis)).doc(
        syntax::COUNTED_FIELDS,
        PER_FIELD,
        c"Gives the deadlines of fields in Unix milliseconds.",
    ),
    backport(c"hpersist", -5, WRITE, Update, field_ttl::hpersist).doc(
        syntax::COUNTED_FIELDS,
        PER_DEADLINE,
        c"Takes the TTLs off fields.",
    ),
    backport(c"hgetex", -5, WRITE, ReadUpdate, field_ttl::hgetex).doc(
        syntax::HGETEX,
        FIRST_TTL,
        c"Gives the values of fields and changes their TTLs.",
    ),
    backport(c"hgetdel", -5, WRITE, ReadDelete, field_ttl::hgetdel).doc(
        syntax::COUNTED_FIELDS,
        PER_DEADLINE,
        c"Gives the values of fields and deletes them.",
    ),
    Spec {
        twin: Some(Route::Hsetex),
        stand_ins: &[HSET, HDEL],
        ..backport(c"hsetex", -6, GROW, Update, hsetex::hsetex)
    }
    .doc(syntax::HSETEX, FIRST_TTL, c"Sets fields together with their TTL."),
    Spec {
        stand_ins: &[HEXISTS],
        ..own(c"fieldttl", 3, READ_CLOCK, Some(Read), field_ttl::fieldttl)
    }
    .doc(
        syntax::OF_FIELD,
        CONSTANT,
        c"Gives the seconds that a field has left, as Dragonfly does.",
    ),
    key_expire(c"expire", Seconds, |call| key_ttl::expire(call, Seconds)).doc(
        syntax::EXPIRE,
        CONSTANT,
        c"Makes a key expire after some seconds.",
    ),
    key_expire(c"pexpire", Millis, |call| key_ttl::expire(call, Millis)).doc(
        syntax::PEXPIRE,
        CONSTANT,
        c"Makes a key expire after some milliseconds.",
    ),
    key_expire(c"expireat", UnixSeconds, |call| key_ttl::expire(call, UnixSeconds)).doc(
        syntax::EXPIREAT,
        CONSTANT,
        c"Makes a key expire at a Unix time in seconds.",
    ),
    key_expire(c"pexpireat", UnixMillis, |call| key_ttl::expire(call, UnixMillis)).doc(
        syntax::PEXPIREAT,
        CONSTANT,
        c"Makes a key expire at a Unix time in milliseconds.",
    ),
    key_deadline(c"expiretime", key_ttl::expiretime).doc(
        syntax::OF_KEY,
        CONSTANT,
        c"Gives a key's deadline in Unix seconds.",
    ),
    key_deadline(c"pexpiretime", key_ttl::pexpiretime).doc(
        syntax::OF_KEY,
        CONSTANT,
        c"Gives a key's deadline in Unix milliseconds.",
    ),
    Spec { requires: &[HSET, HDEL, HPEXPIREAT], ..own(SET, -5, GROW, Some(Update), stream::set) }
        .doc(
            syntax::STREAM_SET,
            FIRST_TTL,
            c"For replication and the AOF: sets fields with their deadlines.",
        ),
    Spec {
        requires: &[HDEL, HPEXPIREAT, HPERSIST],
        ..own(DEADLINE, -4, WRITE, Some(Update), stream::deadline)
    }
    .doc(
        syntax::STREAM_DEADLINE,
        FIRST_TTL,
        c"For replication and the AOF: sets the deadline of fields.",
    ),
    Spec { requires: &[HDEL], ..own(DEL, -3, WRITE, Some(Delete), stream::del) }.doc(
        syntax::OF_FIELDS,
        PER_DEADLINE,
        c"For replication and the AOF: deletes fields.",
    ),
    Spec {
        stand_ins: &[SAVE],
        requires: &[SWAPDB],
        ..own(c"hashttl.release", -1, "admin deny-script", None, admin::release)
    }
    .doc(
        syntax::RELEASE,
        c"O(1); the work goes on in the background",
        c"Turns every hash with TTLs into a native hash.",
    ),
    Spec {
        stand_ins: &[SAVE],
        ..own(c"hashttl.config", -3, "admin deny-script allow-stale", None, admin::config)
    }
    .doc(syntax::CONFIG, CONSTANT, c"Reads or changes the module's settings."),
    Spec {
        requires: &[ACL_LIST],
        ..own(c"hashttl.doctor", 1, "admin deny-script allow-stale", None, doctor::doctor)
    }
    .doc(
        &[],
        c"O(N) for N users",
        c"Reports ACL users and modules that will not work with hashttl.",
    ),
    own(c"hashttl.help", 1, "fast allow-stale", None, admin::help).doc(
        &[],
        CONSTANT,
        c"Lists the module's own commands.",
    ),
];
