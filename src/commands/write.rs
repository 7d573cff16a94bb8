//! The classic writes.

use super::Call;
use crate::error::{Error, Result};
use crate::float::Float;
use crate::hash::Ttl;
use crate::host::{OwnedStr, Str};
use crate::keyspace::Writer;
use crate::syntax::integer;
use std::ffi::CStr;

pub fn hset(call: &Call) -> Result<()> {
    set_pairs(call, |created| call.ctx.reply_integer(created))
}

pub fn hmset(call: &Call) -> Result<()> {
    set_pairs(call, |_| call.ctx.reply_status(c"OK"))
}

#[inline]
fn set_pairs(call: &Call, reply: impl FnOnce(i64)) -> Result<()> {
    let pairs = call.rest();
    if pairs.len() % 2 == 1 {
        return Err(Error::Arity);
    }
    let mut hash = call.writer()?;
    prepare_pairs(&mut hash, pairs)?;
    hash.propagate_writes_as_called();
    reply(
        pairs.chunks_exact(2).map(|pair| i64::from(hash.set(pair[0], pair[1], Ttl::CLEAR))).sum(),
    );
    Ok(())
}

#[inline]
pub fn prepare_pairs<'a>(hash: &mut Writer<'a>, pairs: &[&'a Str]) -> Result<()> {
    hash.make_room(pairs.len() / 2)?;
    hash.prepare(pairs.iter().step_by(2).copied())
}

pub fn hsetnx(call: &Call) -> Result<()> {
    let (mut hash, field) = (call.writer()?, call.args[1]);
    prepare_pairs(&mut hash, call.rest())?;
    let created = !hash.has(field) && hash.set(field, call.args[2], Ttl::CLEAR);
    call.ctx.reply_integer(created.into());
    Ok(())
}

pub fn hdel(call: &Call) -> Result<()> {
    let mut hash = call.writer()?;
    call.ctx.reply_integer(remove_all(&mut hash, call.rest())?);
    Ok(())
}

/// Counts the fields that were there.
pub fn remove_all<'a>(hash: &mut Writer<'a>, fields: &[&'a Str]) -> Result<i64> {
    hash.prepare(fields.iter().copied())?;
    Ok(fields.iter().map(|field| i64::from(hash.remove(field))).sum())
}

pub fn hincrby(call: &Call) -> Result<()> {
    let step = integer(call.args[2].bytes())?;
    increment(call, c"hincrby", |old| {
        let old = integer(old).map_err(|_| Error::ValueNotAnInteger)?;
        let sum = old.checked_add(step).ok_or(Error::IntegerOverflow)?;
        Ok((OwnedStr::from_integer(sum), Some(sum)))
    })
}

pub fn hincrbyfloat(call: &Call) -> Result<()> {
    let step = Float::parse(call.args[2].bytes()).ok_or(Error::NotAFloat)?;
    if !step.is_finite {
        return Err(Error::NotFinite);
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
    let (mut hash, field) = (call.writer()?, call.args[1]);
    (value, number) = hash.with_value(field, |old| add(old.unwrap_or(b"0")))?;
    prepare_pairs(&mut hash, call.rest())?;
    hash.announce_writes_as(event);
    hash.set(field, &value, Ttl::Keep);
    match number {
        Some(number) => call.ctx.reply_integer(number),
        None => call.ctx.reply_bytes(value.bytes()),
    }
    Ok(())
}
