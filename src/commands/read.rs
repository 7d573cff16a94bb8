//! The classic reads of single fields. Reads hide due fields and never write.

use super::arguments::{FIELD, KEY};
use super::call::{Call, Command};
use super::spec::{CONSTANT, PER_FIELD, READ, classic, nesting};
use crate::host::registration::KeyUse::{Inspect, Read};
use hashttl_core::error::Result;

pub const COMMANDS: &[Command] = &[
    classic(c"hget", 3, READ, Read)
        .doc(&[KEY, FIELD], CONSTANT, c"Gives the value of a field.")
        .runs(hget),
    classic(c"hmget", -3, READ, Read)
        .doc(&[KEY, FIELD.repeated()], PER_FIELD, c"Gives the values of fields.")
        .runs(hmget),
    classic(c"hexists", 3, READ, Inspect)
        .doc(&[KEY, FIELD], CONSTANT, c"Tells whether a field exists.")
        .runs(hexists),
    classic(c"hlen", 2, READ, Inspect)
        .doc(
            &[KEY],
            c"O(1), plus the fields that fell due since the last call",
            c"Counts the fields.",
        )
        .runs(hlen),
    nesting(c"hstrlen", 3, READ, Inspect)
        .doc(&[KEY, FIELD], CONSTANT, c"Gives the length of a field's value.")
        .runs(hstrlen),
];

fn hget(call: &Call) -> Result<()> {
    call.reader()?.with_value(call.args[1], |value| call.ctx.reply_value(value));
    Ok(())
}

fn hmget(call: &Call) -> Result<()> {
    let hash = call.reader()?;
    call.ctx.reply_array(call.rest().len());
    for field in call.rest() {
        hash.with_value(field, |value| call.ctx.reply_value(value));
    }
    Ok(())
}

fn hexists(call: &Call) -> Result<()> {
    call.ctx.reply_integer(call.reader()?.has(call.args[1]).into());
    Ok(())
}

fn hlen(call: &Call) -> Result<()> {
    call.ctx.reply_integer(call.reader()?.len() as i64);
    Ok(())
}

fn hstrlen(call: &Call) -> Result<()> {
    let hash = call.reader()?;
    if hash.is_plain() {
        // The key API would copy the value.
        drop(hash);
        return call.delegate();
    }
    let len = hash.with_value(call.args[1], |value| value.map_or(0, <[u8]>::len));
    call.ctx.reply_integer(len as i64);
    Ok(())
}
