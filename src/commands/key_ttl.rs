//! Conditions for the expiry of whole keys, and EXPIRETIME, which 6.x lacks.

use super::arguments::{CONDITION, KEY, MILLIS, SECONDS, UNIX_MILLIS, UNIX_SECONDS};
use super::call::{Call, Command};
use super::spec::{CONSTANT, Provided, READ_CLOCK, Route, Spec, WRITE, classic};
use crate::host::registration::KeyUse::{Read, Update};
use crate::host::{Builtin, EventClass, Key, KeyKind, Open, ValueKey, authority, clock, scripts};
use crate::permissions::Native;
use crate::propagation;
use hashttl_core::error::{Error, Result};
use hashttl_core::syntax::TimeForm::{self, Millis, Seconds, UnixMillis, UnixSeconds};
use hashttl_core::syntax::key_ttl::KeyExpire;
use std::ffi::CStr;

/// EXPIRE and its relatives.
const fn setting_ttl(name: &'static CStr, form: TimeForm) -> Spec {
    Spec {
        twin: Some(Route::KeyExpire(form)),
        groups: "keyspace",
        ..classic(name, -3, WRITE, Update)
    }
}

/// EXPIRETIME and PEXPIRETIME.
const fn reading_ttl(name: &'static CStr) -> Spec {
    Spec {
        provided: Provided::Unless(Builtin::KeyTtlConditions),
        twin: None,
        groups: "keyspace",
        stand_ins: const { &[Native::new(c"pttl", 2, "keyspace read fast")] },
        ..classic(name, 2, READ_CLOCK, Read)
    }
}

pub const COMMANDS: &[Command] = &[
    setting_ttl(c"expire", Seconds)
        .doc(&[KEY, SECONDS, CONDITION], CONSTANT, c"Makes a key expire after some seconds.")
        .runs(|call| expire(call, Seconds)),
    setting_ttl(c"pexpire", Millis)
        .doc(&[KEY, MILLIS, CONDITION], CONSTANT, c"Makes a key expire after some milliseconds.")
        .runs(|call| expire(call, Millis)),
    setting_ttl(c"expireat", UnixSeconds)
        .doc(
            &[KEY, UNIX_SECONDS, CONDITION],
            CONSTANT,
            c"Makes a key expire at a Unix time in seconds.",
        )
        .runs(|call| expire(call, UnixSeconds)),
    setting_ttl(c"pexpireat", UnixMillis)
        .doc(
            &[KEY, UNIX_MILLIS, CONDITION],
            CONSTANT,
            c"Makes a key expire at a Unix time in milliseconds.",
        )
        .runs(|call| expire(call, UnixMillis)),
    reading_ttl(c"expiretime")
        .doc(&[KEY], CONSTANT, c"Gives a key's deadline in Unix seconds.")
        .runs(expiretime),
    reading_ttl(c"pexpiretime")
        .doc(&[KEY], CONSTANT, c"Gives a key's deadline in Unix milliseconds.")
        .runs(pexpiretime),
];

fn expire(call: &Call, form: TimeForm) -> Result<()> {
    let ctx = call.ctx;
    let name = call.key();
    let now = clock::now(ctx);
    let request = match KeyExpire::parse(call.rest(), form, now) {
        // A call without options is one that the host knows, so it gets the host's own wording.
        Err(Error::InvalidTime)
            if Builtin::EarlyOverflowError.exists() && call.rest().len() == 1 =>
        {
            return Err(Error::TimeOverflows);
        }
        parsed => parsed?,
    };
    if scripts::is_verbatim(ctx) {
        return Err(Error::VerbatimScript);
    }
    let mut key = ValueKey::new(Key::open(ctx, name, Open::Write));
    let applies = key.kind() != KeyKind::Missing && request.applies_to(key.expiry());
    ctx.reply_integer(applies.into());
    if !applies {
        return Ok(());
    }
    let ends = request.time <= now && authority::may_delete(ctx);
    if ends {
        key.unlink()
    } else {
        key.set_expiry(request.time)
    }
    if !ctx.caller().can_send_effects(ctx) {
        ctx.propagate_own_call();
    } else if ends {
        propagation::send(ctx, c"UNLINK", name, &[]);
    } else {
        propagation::send_expiry(ctx, name, Some(request.time));
    }
    key.close();
    ctx.signal_modified(name);
    ctx.notify(EventClass::Generic, if ends { c"del" } else { c"expire" }, name);
    Ok(())
}

fn expiretime(call: &Call) -> Result<()> {
    // Unlike a field's deadline, a key's is rounded to the nearest second.
    reply_deadline(call, |time| time / 1000 + i64::from(time % 1000 >= 500))
}

fn pexpiretime(call: &Call) -> Result<()> {
    reply_deadline(call, |time| time)
}

fn reply_deadline(call: &Call, express: fn(i64) -> i64) -> Result<()> {
    let key = Key::open(call.ctx, call.key(), Open::ReadUntouched);
    call.ctx.reply_integer(if key.kind() == KeyKind::Missing {
        -2
    } else {
        key.expiry().map_or(-1, express)
    });
    Ok(())
}
