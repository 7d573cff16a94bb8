//! The commands that set, read and clear the TTLs of fields.

use super::arguments::{
    CONDITION, FIELD, KEY, MILLIS, NUMFIELDS, SECONDS, UNIX_MILLIS, UNIX_SECONDS, block, keyword,
    one_of, times_or,
};
use super::call::{Call, Command};
use super::spec::{
    CONSTANT, FIRST_TTL, HEXISTS, PER_DEADLINE, PER_FIELD, READ, READ_CLOCK, Spec, WRITE, backport,
    own, timing,
};
use crate::host::registration::Arg;
use crate::host::registration::KeyUse::{Read, ReadDelete, ReadUpdate, Update};
use crate::host::{Builtin, OwnedStr, Str, clock};
use crate::keyspace::{Opened, Prepared, Reader, Readiness, Retimed, Writer};
use hashttl_core::error::Result;
use hashttl_core::hash::{Deadline, Ttl};
use hashttl_core::syntax::TimeForm::{self, Millis, Seconds, UnixMillis, UnixSeconds};
use hashttl_core::syntax::field_ttl;

const FIELDS: Arg = block(c"fields", &[NUMFIELDS, FIELD.repeated()]).after(c"FIELDS");
const NEW_TTL: Arg = one_of(c"expiration", &times_or(keyword(c"persist", c"PERSIST")));

pub const COMMANDS: &[Command] = &[
    timing(c"hexpire", -6, WRITE, Update)
        .doc(
            &[KEY, SECONDS, CONDITION, FIELDS],
            FIRST_TTL,
            c"Makes fields expire after some seconds.",
        )
        .runs(|call| expire(call, Seconds)),
    timing(c"hpexpire", -6, WRITE, Update)
        .doc(
            &[KEY, MILLIS, CONDITION, FIELDS],
            FIRST_TTL,
            c"Makes fields expire after some milliseconds.",
        )
        .runs(|call| expire(call, Millis)),
    timing(c"hexpireat", -6, WRITE, Update)
        .doc(
            &[KEY, UNIX_SECONDS, CONDITION, FIELDS],
            FIRST_TTL,
            c"Makes fields expire at a Unix time in seconds.",
        )
        .runs(|call| expire(call, UnixSeconds)),
    timing(c"hpexpireat", -6, WRITE, Update)
        .doc(
            &[KEY, UNIX_MILLIS, CONDITION, FIELDS],
            FIRST_TTL,
            c"Makes fields expire at a Unix time in milliseconds.",
        )
        .runs(|call| expire(call, UnixMillis)),
    backport(c"httl", -5, READ_CLOCK, Read)
        .doc(&[KEY, FIELDS], PER_FIELD, c"Gives the seconds that fields have left.")
        .runs(|call| ttl(call, Seconds)),
    backport(c"hpttl", -5, READ_CLOCK, Read)
        .doc(&[KEY, FIELDS], PER_FIELD, c"Gives the milliseconds that fields have left.")
        .runs(|call| ttl(call, Millis)),
    backport(c"hexpiretime", -5, READ, Read)
        .doc(&[KEY, FIELDS], PER_FIELD, c"Gives the deadlines of fields in Unix seconds.")
        .runs(|call| ttl(call, UnixSeconds)),
    backport(c"hpexpiretime", -5, READ, Read)
        .doc(&[KEY, FIELDS], PER_FIELD, c"Gives the deadlines of fields in Unix milliseconds.")
        .runs(|call| ttl(call, UnixMillis)),
    backport(c"hpersist", -5, WRITE, Update)
        .doc(&[KEY, FIELDS], PER_DEADLINE, c"Takes the TTLs off fields.")
        .runs(hpersist),
    timing(c"hgetex", -5, WRITE, ReadUpdate)
        .doc(
            &[KEY, NEW_TTL, FIELDS],
            FIRST_TTL,
            c"Gives the values of fields and changes their TTLs.",
        )
        .runs(hgetex),
    backport(c"hgetdel", -5, WRITE, ReadDelete)
        .doc(&[KEY, FIELDS], PER_DEADLINE, c"Gives the values of fields and deletes them.")
        .runs(hgetdel),
    Spec { stand_ins: &[HEXISTS], ..own(c"fieldttl", 3, READ_CLOCK, Some(Read)) }
        .doc(
            &[KEY, FIELD],
            CONSTANT,
            c"Gives the seconds that a field has left, as Dragonfly does.",
        )
        .runs(fieldttl),
];

// What the commands reply for one field.
const NO_FIELD: i64 = -2;
const NO_TTL: i64 = -1;
const CONDITION_FAILED: i64 = 0;
const CHANGED: i64 = 1;
const DELETED: i64 = 2;

fn expire(call: &Call, form: TimeForm) -> Result<()> {
    let now = clock::now(call.ctx);
    let (mut key, request) = call.open_for(field_ttl::expire(call.rest(), form, now), now)?;
    let field_ttl::Expire { deadline, condition, fields } = request;
    let allowed = |old: Deadline| match (condition, deadline.time()) {
        (Some(condition), Some(new)) => condition.holds(old.time(), new),
        _ => true,
    };
    let mut hash = prepare_deadline(&mut key, fields, deadline)?;
    if convert_if_needed(&mut hash, fields, deadline, allowed)? == Readiness::MustWait {
        return call.wait_for_conversion(key);
    }

    let deletes = hash.ends_at_once(deadline);
    let success = if hash.ends_soon(deadline) { DELETED } else { CHANGED };
    call.ctx.reply_array(fields.len());
    for field in fields {
        let reply = if deletes {
            delete_if(&mut hash, field, allowed)
        } else {
            match hash.retime(field, deadline, allowed) {
                Retimed::NoField => NO_FIELD,
                Retimed::NotAllowed => CONDITION_FAILED,
                Retimed::Done => success,
            }
        };
        call.ctx.reply_integer(reply);
    }
    hash.finish(fields.iter().copied());
    Ok(())
}

fn delete_if<'a>(hash: &mut Writer<'a>, field: &'a Str, allowed: impl Fn(Deadline) -> bool) -> i64 {
    let Some(old) = hash.deadline(field) else { return NO_FIELD };
    if !allowed(old) {
        return CONDITION_FAILED;
    }
    hash.end(field);
    DELETED
}

/// Readies `fields` for `deadline`.
#[inline(always)]
pub fn prepare_deadline<'key, 'a>(
    key: &'key mut Opened<'a>,
    fields: &[&'a Str],
    deadline: Deadline,
) -> Result<Prepared<'key, 'a>> {
    if deadline.is_set() {
        key.admit_ttl()?;
    }
    key.prepare(fields.iter().copied())
}

/// Converts the hash if one of `fields` will really get `deadline`.
#[inline(always)]
pub fn convert_if_needed<'a>(
    hash: &mut Writer<'a>,
    fields: &[&'a Str],
    deadline: Deadline,
    allowed: impl Fn(Deadline) -> bool,
) -> Result<Readiness> {
    if hash.ttl_hash().is_some() {
        return Ok(Readiness::Ready);
    }
    // No field of a plain hash has a deadline, so the condition is the same for all of them.
    let sets_ttl = deadline.is_set() && !hash.ends_at_once(deadline) && allowed(Deadline::NEVER);
    if sets_ttl && fields.iter().any(|field| hash.has(field)) {
        return hash.convert();
    }
    Ok(Readiness::Ready)
}

fn ttl(call: &Call, form: TimeForm) -> Result<()> {
    let hash = call.reader()?;
    let fields = field_ttl::fields(call.rest())?;
    call.ctx.reply_array(fields.len());
    for field in fields {
        call.ctx.reply_integer(time_of(&hash, field, form));
    }
    Ok(())
}

#[inline(always)]
fn time_of(hash: &Reader, field: &Str, form: TimeForm) -> i64 {
    let Some(deadline) = hash.deadline(field) else { return NO_FIELD };
    let Some(time) = deadline.time() else { return NO_TTL };
    form.express(time, hash.clock).max(0)
}

/// Dragonfly's command, which tells a missing key from a missing field.
fn fieldttl(call: &Call) -> Result<()> {
    const NO_FIELD_IN_HASH: i64 = -3;
    let field = call.args[1];
    let mut hash = call.reader()?;
    let has_fields = hash.len() > 0;
    let seconds = if Builtin::FieldTtls.exists() && hash.is_plain() {
        drop(hash);
        native_seconds(call, field).ok_or_else(|| call.unavailable())?
    } else {
        time_of(&hash, field, Seconds)
    };
    let reply = if seconds == NO_FIELD && has_fields { NO_FIELD_IN_HASH } else { seconds };
    call.ctx.reply_integer(reply);
    Ok(())
}

fn native_seconds(call: &Call, field: &Str) -> Option<i64> {
    let keyword = OwnedStr::new(b"FIELDS");
    let count = OwnedStr::new(b"1");
    let reply = call.ctx.call(c"HTTL", &[call.key(), &keyword, &count, field])?;
    reply.root().items().next()?.integer()
}

fn hpersist(call: &Call) -> Result<()> {
    let mut key = call.open()?;
    let fields = field_ttl::fields(call.rest())?;
    let mut hash = key.prepare(fields.iter().copied())?;
    call.ctx.reply_array(fields.len());
    for field in fields {
        let reply = match hash.retime(field, Deadline::NEVER, Deadline::is_set) {
            Retimed::NoField => NO_FIELD,
            Retimed::NotAllowed => NO_TTL,
            Retimed::Done => CHANGED,
        };
        call.ctx.reply_integer(reply);
    }
    hash.finish(fields.iter().copied());
    Ok(())
}

fn hgetex(call: &Call) -> Result<()> {
    let now = clock::now(call.ctx);
    let (mut key, (ttl, fields)) = call.open_for(field_ttl::hgetex(call.rest(), now), now)?;
    let deadline = ttl.after(None);
    let mut hash = prepare_deadline(&mut key, fields, deadline)?;
    if convert_if_needed(&mut hash, fields, deadline, |_| true)? == Readiness::MustWait {
        return call.wait_for_conversion(key);
    }
    call.ctx.reply_array(fields.len());
    for field in fields {
        hash.with_value(field, |value| call.ctx.reply_value(value));
        if let Ttl::Set(deadline) = ttl {
            apply_deadline(&mut hash, field, deadline);
        }
    }
    hash.finish(fields.iter().copied());
    Ok(())
}

/// Sets a field's TTL, clears it, or deletes the field if the time has passed.
pub fn apply_deadline<'a>(hash: &mut Writer<'a>, field: &'a Str, deadline: Deadline) {
    if hash.ends_at_once(deadline) {
        hash.end(field);
    } else {
        // Clearing a TTL that is not there is no change, and must not cause an event.
        hash.retime(field, deadline, |old| old.is_set() || deadline.is_set());
    }
}

fn hgetdel(call: &Call) -> Result<()> {
    let mut key = call.open()?;
    let fields = field_ttl::fields(call.rest())?;
    let mut hash = key.prepare_to_replace(fields.iter().copied())?;
    call.ctx.reply_array(fields.len());
    for field in fields {
        hash.with_value(field, |value| call.ctx.reply_value(value));
        hash.remove(field);
    }
    hash.finish(fields.iter().copied());
    Ok(())
}
