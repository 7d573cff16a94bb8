//! The classic reads of single fields. Reads hide due fields and never write.

use super::Call;
use crate::error::Result;

pub fn hget(call: &Call) -> Result<()> {
    call.reader()?.with_value(call.args[1], |value| call.ctx.reply_value(value));
    Ok(())
}

pub fn hmget(call: &Call) -> Result<()> {
    let hash = call.reader()?;
    call.ctx.reply_array(call.rest().len());
    for field in call.rest() {
        hash.with_value(field, |value| call.ctx.reply_value(value));
    }
    Ok(())
}

pub fn hexists(call: &Call) -> Result<()> {
    call.ctx.reply_integer(call.reader()?.has(call.args[1]).into());
    Ok(())
}

pub fn hlen(call: &Call) -> Result<()> {
    call.ctx.reply_integer(call.reader()?.len() as i64);
    Ok(())
}

pub fn hstrlen(call: &Call) -> Result<()> {
    let len = call.reader()?.with_value(call.args[1], |value| value.map_or(0, <[u8]>::len));
    call.ctx.reply_integer(len as i64);
    Ok(())
}
