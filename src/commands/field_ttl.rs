//! The commands that set, read and clear the TTLs of fields.

use super::Call;
use crate::error::Result;
use crate::hash::{Deadline, Ttl};
use crate::host::{OwnedStr, Str, features};
use crate::keyspace::{Reader, Writer};
use crate::syntax::{TimeForm, field_ttl};

const NO_FIELD: i64 = -2;
const NO_TTL: i64 = -1;
const DELETED: i64 = 2;

pub fn expire(call: &Call, form: TimeForm) -> Result<()> {
    let mut hash = call.writer()?;
    let field_ttl::Expire { deadline, condition, fields } =
        field_ttl::expire(call.rest(), form, hash.clock)?;
    let allowed = |old: Deadline| {
        condition
            .zip(deadline.time())
            .is_none_or(|(condition, new)| condition.holds(old.time(), new))
    };
    prepare_deadline(&mut hash, fields, deadline, allowed)?;
    call.ctx.reply_array(fields.len());
    for field in fields {
        let outcome = if deadline.is_due(hash.now) {
            hash.deadline(field)
                .map(|old| if allowed(old) && hash.remove(field) { DELETED } else { 0 })
        } else {
            hash.retime(field, deadline, allowed).map(i64::from)
        };
        call.ctx.reply_integer(outcome.unwrap_or(NO_FIELD));
    }
    Ok(())
}

/// Readies `fields` for `deadline`, and converts the hash if one of them will really get it.
#[inline]
pub fn prepare_deadline<'a>(
    hash: &mut Writer<'a>,
    fields: &[&'a Str],
    deadline: Deadline,
    allowed: impl Fn(Deadline) -> bool,
) -> Result<()> {
    if deadline.is_set() {
        hash.admit_ttl()?;
    }
    hash.prepare(fields.iter().copied())?;
    let sets_ttl = || deadline.is_set() && !deadline.is_due(hash.now) && allowed(Deadline::NEVER);
    if hash.ttl_hash().is_none() && sets_ttl() && fields.iter().any(|field| hash.has(field)) {
        hash.convert()?;
    }
    Ok(())
}

pub fn ttl(call: &Call, form: TimeForm) -> Result<()> {
    let hash = call.reader()?;
    let fields = field_ttl::fields(call.rest())?;
    call.ctx.reply_array(fields.len());
    fields.iter().for_each(|field| call.ctx.reply_integer(time_of(&hash, field, form)));
    Ok(())
}

#[inline]
fn time_of(hash: &Reader, field: &Str, form: TimeForm) -> i64 {
    let time =
        |deadline: Deadline| deadline.time().map_or(NO_TTL, |time| form.express(time, hash.now));
    hash.deadline(field).map_or(NO_FIELD, time)
}

/// Dragonfly's command, which tells a missing key from a missing field.
pub fn fieldttl(call: &Call) -> Result<()> {
    let (hash, field) = (call.reader()?, call.args[1]);
    let has_fields = hash.len() > 0;
    let seconds = if features().field_ttls && hash.is_plain() {
        drop(hash);
        let (keyword, one) = (OwnedStr::new(b"FIELDS"), OwnedStr::new(b"1"));
        let reply = call.ctx.call(c"HTTL", &[call.key(), &keyword, &one, field]);
        reply
            .and_then(|reply| reply.root().items().next()?.integer())
            .ok_or_else(|| call.unavailable())?
    } else {
        time_of(&hash, field, TimeForm::Seconds)
    };
    call.ctx.reply_integer(if seconds == NO_FIELD && has_fields { -3 } else { seconds });
    Ok(())
}

pub fn hpersist(call: &Call) -> Result<()> {
    let mut hash = call.writer()?;
    let fields = field_ttl::fields(call.rest())?;
    hash.prepare(fields.iter().copied())?;
    call.ctx.reply_array(fields.len());
    for field in fields {
        let cleared = hash.retime(field, Deadline::NEVER, Deadline::is_set);
        call.ctx
            .reply_integer(cleared.map_or(NO_FIELD, |cleared| if cleared { 1 } else { NO_TTL }));
    }
    Ok(())
}

pub fn hgetex(call: &Call) -> Result<()> {
    let mut hash = call.writer()?;
    let (ttl, fields) = field_ttl::hgetex(call.rest(), hash.clock)?;
    prepare_deadline(&mut hash, fields, ttl.after(None), |_| true)?;
    reply_and_change(call, &mut hash, fields, |hash, field| {
        if let Ttl::Set(deadline) = ttl {
            apply_deadline(hash, field, deadline);
        }
    });
    Ok(())
}

/// Sets a field's TTL, clears it, or deletes the field if the time has passed.
pub fn apply_deadline<'a>(hash: &mut Writer<'a>, field: &'a Str, deadline: Deadline) {
    if deadline.is_due(hash.now) {
        hash.remove(field);
    } else {
        hash.retime(field, deadline, |old| old.is_set() || deadline.is_set());
    }
}

pub fn hgetdel(call: &Call) -> Result<()> {
    let mut hash = call.writer()?;
    let fields = field_ttl::fields(call.rest())?;
    hash.prepare(fields.iter().copied())?;
    reply_and_change(call, &mut hash, fields, |hash, field| _ = hash.remove(field));
    Ok(())
}

fn reply_and_change<'a>(
    call: &Call,
    hash: &mut Writer<'a>,
    fields: &[&'a Str],
    change: impl Fn(&mut Writer<'a>, &'a Str),
) {
    call.ctx.reply_array(fields.len());
    for field in fields {
        hash.with_value(field, |value| call.ctx.reply_value(value));
        change(hash, field);
    }
}
