//! The TTLs of a native hash, on a host that has field TTLs of its own.

use crate::error::{Error, Result};
use crate::hash::{Deadline, Hash};
use crate::host::{Ctx, OwnedStr, Str};

const FIELDS_A_CALL: usize = 1000;
const NO_TTL: i64 = -1;

/// Gives a copy of the hash at `name` its deadlines, and takes out the fields that have expired. The
/// key must not be open, since asking can make the host delete it.
pub fn add_deadlines(ctx: Ctx, name: &Str, copy: &mut Hash) -> Result<()> {
    let mut fields = Vec::with_capacity(copy.len());
    copy.for_each(|entry| fields.push(OwnedStr::new(entry.field)));
    for fields in OwnedStr::borrow_all(&fields).chunks(FIELDS_A_CALL) {
        let times = ask(ctx, name, fields).ok_or(Error::Unavailable("hpexpiretime"))?;
        for (field, time) in fields.iter().zip(times) {
            if time < NO_TTL {
                // The host has expired this field.
                copy.remove(field.bytes());
            } else if time > NO_TTL {
                copy.retime(field.bytes(), Deadline::at(time).unwrap_or(Deadline::LAST), |_| true);
            }
        }
    }
    Ok(())
}

fn ask(ctx: Ctx, name: &Str, fields: &[&Str]) -> Option<Vec<i64>> {
    let head = [OwnedStr::new(b"FIELDS"), OwnedStr::from_integer(fields.len())];
    let reply =
        ctx.call(c"HPEXPIRETIME", &[&[name], OwnedStr::borrow_all(&head), fields].concat())?;
    if reply.root().items().len() != fields.len() {
        return None;
    }
    reply.root().items().map(|time| time.integer()).collect()
}
