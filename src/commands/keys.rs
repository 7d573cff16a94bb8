//! TYPE and SCAN, so that a TTL hash still looks like a hash.

use super::{Call, listing::reply_scan};
use crate::error::Result;
use crate::host::{Key, KeyKind, Open, OwnedStr, Shape, datatype::Storage};
use crate::keyspace::TtlHashes;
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
    let (cursor, options) = (call.args[0], call.rest());
    if options.len() % 2 == 1
        || !listing::scan_wants_hashes(options.iter().map(|word| word.bytes()))
    {
        return call.delegate(Shape::Flat);
    }
    let untyped = options.chunks(2).filter(|option| !is(option[0].bytes(), "type")).flatten();
    let untyped: Vec<_> = [&cursor].into_iter().chain(untyped).copied().collect();

    // One scan for each of the two types opens no key. That matters in a cluster, where Valkey
    // would look for it in the slot of the running transaction.
    let own_type = [b"TYPE", TtlHashes::NAME.to_bytes()].map(OwnedStr::new);
    let plain = call.ask_native(call.args)?;
    let own = call.ask_native(&[&untyped, OwnedStr::borrow_all(&own_type)].concat())?;
    match (plain.as_scan(), own.as_scan()) {
        (Some((next, plain)), Some((same, own))) if next == same => {
            reply_scan(call, next, &[plain, own].concat())
        }
        (None, _) => call.ctx.reply_with(plain.root()),
        // The first scan deleted expired keys or ended a rehash, so the two covered different keys.
        (Some(_), _) => {
            let all = call.ask_native(&untyped)?;
            let (next, mut names) = all.as_scan().ok_or_else(|| call.unavailable())?;
            names.retain(|name| {
                matches!(
                    Key::open(call.ctx, &OwnedStr::new(name), Open::Peek).kind(),
                    KeyKind::Hash | KeyKind::TtlHash
                )
            });
            reply_scan(call, next, &names);
        }
    }
    Ok(())
}
