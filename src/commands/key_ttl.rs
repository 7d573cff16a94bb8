//! Conditions for the expiry of whole keys, and EXPIRETIME, which 6.x lacks.

use super::Call;
use crate::error::{Error, Result};
use crate::hash::Millis;
use crate::host::{EventClass, Key, KeyKind, Open, Origin, OwnedStr, clock, scripts};
use crate::syntax::{TimeForm, key_ttl::KeyExpire};

pub fn expire(call: &Call, form: TimeForm) -> Result<()> {
    let (ctx, name, now) = (call.ctx, call.key(), clock::now(call.ctx));
    let request = KeyExpire::parse(call.rest(), form, now)?;
    if scripts::is_verbatim(ctx) {
        return Err(Error::VerbatimScript);
    }
    let mut key = Key::open(ctx, name, Open::Write);
    let applies = key.kind() != KeyKind::Missing && request.applies_to(key.expiry());
    ctx.reply_integer(applies.into());
    if !applies {
        return Ok(());
    }
    let event = if request.time <= now && ctx.caller().origin == Origin::Primary {
        key.unlink();
        ctx.propagate(c"UNLINK", name, &[]);
        c"del"
    } else {
        key.set_expiry(request.time);
        ctx.propagate(c"PEXPIREAT", name, &[&OwnedStr::from_integer(request.time)]);
        c"expire"
    };
    key.close();
    ctx.signal_modified(name);
    ctx.notify(EventClass::Generic, event, name);
    Ok(())
}

pub fn expiretime(call: &Call) -> Result<()> {
    // Unlike a field's deadline, a key's is rounded to the nearest second.
    reply_deadline(call, |time| time / 1000 + i64::from(time % 1000 >= 500))
}

pub fn pexpiretime(call: &Call) -> Result<()> {
    reply_deadline(call, |time| time)
}

fn reply_deadline(call: &Call, express: fn(Millis) -> i64) -> Result<()> {
    let key = Key::open(call.ctx, call.key(), Open::ReadUntouched);
    call.ctx.reply_integer(if key.kind() == KeyKind::Missing {
        -2
    } else {
        key.expiry().map_or(-1, express)
    });
    Ok(())
}
