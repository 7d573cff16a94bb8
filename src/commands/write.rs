//! The classic writes.

use super::arguments::{self, FIELD, KEY, PAIRS, VALUE};
use super::call::{Call, Command};
use super::spec::{CONSTANT, GROW, PER_DEADLINE, WRITE, classic};
use crate::commands::c_library::Float;
use crate::host::registration::KeyUse::{Delete, Insert, ReadUpdate, Update};
use crate::host::registration::{Arg, ArgKind};
use crate::host::{OwnedStr, Str};
use crate::keyspace::{Opened, Prepared, Writer};
use hashttl_core::error::{Error, Result};
use hashttl_core::hash::Ttl;
use hashttl_core::syntax::integer;
use std::ffi::CStr;

pub const COMMANDS: &[Command] = &[
    classic(c"hset", -4, GROW, Update)
        .doc(&[KEY, PAIRS], PER_DEADLINE, c"Sets fields and clears their TTLs.")
        .runs(|call| set_pairs(call, c"HSET", |created| call.ctx.reply_integer(created))),
    classic(c"hmset", -4, GROW, Update)
        .doc(&[KEY, PAIRS], PER_DEADLINE, c"Sets fields and clears their TTLs.")
        .runs(|call| set_pairs(call, c"HMSET", |_| call.ctx.reply_status(c"OK"))),
    classic(c"hsetnx", 4, GROW, Insert)
        .doc(&[KEY, FIELD, VALUE], CONSTANT, c"Sets a field unless it exists.")
        .runs(hsetnx),
    classic(c"hdel", -3, WRITE, Delete)
        .doc(&[KEY, FIELD.repeated()], PER_DEADLINE, c"Deletes fields.")
        .runs(hdel),
    classic(c"hincrby", 4, GROW, ReadUpdate)
        .doc(
            &[KEY, FIELD, arguments::integer(c"increment")],
            CONSTANT,
            c"Adds an integer to a field and keeps its TTL.",
        )
        .runs(hincrby),
    classic(c"hincrbyfloat", 4, GROW, ReadUpdate)
        .doc(
            &[KEY, FIELD, Arg::new(c"increment", ArgKind::Double)],
            CONSTANT,
            c"Adds a number to a field and keeps its TTL.",
        )
        .runs(hincrbyfloat),
];

#[inline(always)]
fn set_pairs(call: &Call, name: &'static CStr, reply: impl FnOnce(i64)) -> Result<()> {
    let pairs = call.rest();
    if pairs.len() % 2 == 1 {
        return Err(Error::Arity);
    }
    let mut key = call.open_at(None)?;
    let mut hash = prepare_pairs(&mut key, pairs)?;
    hash.propagate_writes_as_called();
    hash.propagate_plain_as(name, pairs);
    let mut created = 0;
    for pair in pairs.chunks_exact(2) {
        if hash.set(pair[0], pair[1], Ttl::CLEAR) {
            created += 1;
        }
    }
    reply(created);
    Ok(())
}

#[inline(always)]
pub fn prepare_pairs<'key, 'a>(
    key: &'key mut Opened<'a>,
    pairs: &[&'a Str],
) -> Result<Prepared<'key, 'a>> {
    key.check_room(pairs.len() / 2)?;
    key.prepare_to_replace(pairs.iter().step_by(2).copied())
}

fn hsetnx(call: &Call) -> Result<()> {
    let field = call.args[1];
    let mut key = call.open_at(None)?;
    let mut hash = prepare_pairs(&mut key, call.rest())?;
    hash.propagate_plain_as(c"HSETNX", call.rest());
    let is_new = !hash.has(field);
    if is_new {
        hash.set(field, call.args[2], Ttl::CLEAR);
    }
    call.ctx.reply_integer(is_new.into());
    Ok(())
}

fn hdel(call: &Call) -> Result<()> {
    let mut key = call.open_at(None)?;
    let mut hash = key.prepare_to_replace(call.rest().iter().copied())?;
    hash.propagate_plain_as(c"HDEL", call.rest());
    call.ctx.reply_integer(remove_all(&mut hash, call.rest()));
    hash.finish(call.rest().iter().copied());
    Ok(())
}

/// Counts the fields that were there.
pub fn remove_all<'a>(hash: &mut Writer<'a>, fields: &[&'a Str]) -> i64 {
    let mut removed = 0;
    for field in fields {
        if hash.remove(field) {
            removed += 1;
        }
    }
    removed
}

fn hincrby(call: &Call) -> Result<()> {
    let step = integer(call.args[2].bytes())?;
    increment(call, c"hincrby", |old| {
        let old = integer(old).map_err(|_| Error::ValueNotAnInteger)?;
        let sum = old.checked_add(step).ok_or(Error::IntegerOverflow)?;
        Ok((OwnedStr::from_integer(sum), Some(sum)))
    })
}

fn hincrbyfloat(call: &Call) -> Result<()> {
    let step = Float::parse(call.args[2].bytes()).ok_or(Error::NotAFloat)?;
    if !step.is_finite {
        // Some hosts word this differently.
        return if call.leave_unlisted_to_host() { Ok(()) } else { Err(Error::NotFinite) };
    }
    increment(call, c"hincrbyfloat", |old| {
        let sum = Float::parse(old).ok_or(Error::ValueNotAFloat)?.plus(&step);
        Ok((OwnedStr::new(&sum.ok_or(Error::FloatOverflow)?), None))
    })
}

/// `add` gives the new value, and the reply if that is an integer and not the value.
fn increment(
    call: &Call,
    event: &'static CStr,
    add: impl FnOnce(&[u8]) -> Result<(OwnedStr, Option<i64>)>,
) -> Result<()> {
    // The writer announces the value when it is dropped, so the value must outlive it.
    let (value, number);
    let field = call.args[1];
    let mut key = call.open_at(None)?;
    (value, number) = key.with_value(field, |old| add(old.unwrap_or(b"0")))?;
    let mut hash = prepare_pairs(&mut key, call.rest())?;
    hash.announce_writes_as(event);
    if number.is_some() {
        hash.propagate_plain_as(c"HINCRBY", call.rest());
    }
    hash.set(field, &value, Ttl::Keep);
    match number {
        Some(number) => call.ctx.reply_integer(number),
        None => call.ctx.reply_bytes(value.bytes()),
    }
    Ok(())
}
