//! Applies what a primary propagated, or what an AOF holds.

use super::field_ttl::{apply_deadline, prepare_deadline};
use super::{Call, write};
use crate::error::{Error, Result};
use crate::hash::Ttl;
use crate::host::features;
use crate::keyspace::Writer;
use crate::syntax::stream;

/// Anybody else must not reach a native hash that may have TTLs of the host's.
fn open<'a>(call: &Call<'a>) -> Result<Writer<'a>> {
    let hash = call.writer()?;
    let foreign = features().field_ttls && hash.is_plain() && !hash.origin().is_obeyed();
    if foreign { Err(Error::HostHasFieldTtls) } else { Ok(hash) }
}

pub fn set(call: &Call) -> Result<()> {
    let deadlines = stream::triple_deadlines(call.rest())?;
    let mut hash = open(call)?;
    hash.admit_ttl()?;
    hash.make_room(deadlines.len())?;
    hash.prepare(call.rest().iter().step_by(3).copied())?;
    hash.convert()?;
    for (triple, deadline) in call.rest().chunks_exact(3).zip(deadlines) {
        // An unchanged deadline is no occasion for `hexpire`.
        let ttl =
            if hash.deadline(triple[0]) == Some(deadline) { Ttl::Keep } else { Ttl::Set(deadline) };
        hash.set(triple[0], triple[1], ttl);
    }
    call.ctx.reply_status(c"OK");
    Ok(())
}

pub fn deadline(call: &Call) -> Result<()> {
    let (deadline, fields) = (stream::deadline(call.args[1].bytes())?, &call.args[2..]);
    let mut hash = open(call)?;
    prepare_deadline(&mut hash, fields, deadline, |_| true)?;
    for field in fields {
        apply_deadline(&mut hash, field, deadline);
    }
    call.ctx.reply_status(c"OK");
    Ok(())
}

pub fn del(call: &Call) -> Result<()> {
    let mut hash = open(call)?;
    write::remove_all(&mut hash, call.rest())?;
    call.ctx.reply_status(c"OK");
    Ok(())
}
