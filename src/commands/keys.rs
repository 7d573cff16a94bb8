//! TYPE and SCAN, so that a TTL hash still looks like a hash.

use super::{Call, listing::relay_scan};
use crate::error::Result;
use crate::host::{Key, KeyKind, Open, OwnedStr, Shape};
use crate::syntax::{is, listing};

pub fn key_type(call: &Call) -> Result<()> {
    let kind = Key::open(call.ctx, call.key(), Open::ReadUntouched).kind();
    match kind {
        KeyKind::Missing => call.ctx.reply_status(c"none"),
        KeyKind::Hash | KeyKind::TtlHash => call.ctx.reply_status(c"hash"),
        KeyKind::Other => call.delegate(Shape::Flat)?,
    }
    Ok(())
}

pub fn scan(call: &Call) -> Result<()> {
    if !listing::scan_wants_hashes(call.rest().iter().map(|word| word.bytes())) {
        return call.delegate(Shape::Flat);
    }
    let options =
        call.rest().chunks(2).filter(|option| option.len() < 2 || !is(option[0].bytes(), "type"));
    let args: Vec<_> = call.args[..1].iter().chain(options.flatten()).copied().collect();
    relay_scan(call, &args, |_, name| {
        matches!(
            Key::open(call.ctx, &OwnedStr::new(name), Open::Peek).kind(),
            KeyKind::Hash | KeyKind::TtlHash
        )
    })
}
