//! TYPE and SCAN, so that a TTL hash still looks like a hash.

use super::arguments::{COUNT, CURSOR, KEY, MATCH, string};
use super::call::{Call, Command};
use super::spec::{
    CONSTANT, LIST_RANDOM, Nesting, PER_RESULT, READ, Route, Spec, classic, nesting,
};
use crate::host::registration::KeyUse::{Inspect, Read};
use crate::host::{Key, KeyKind, Open, OwnedStr};
use crate::keyspace::{TYPE_NAME, catalog};
use hashttl_core::error::Result;
use hashttl_core::syntax::{is, listing};

pub const COMMANDS: &[Command] = &[
    Spec { groups: "keyspace", ..nesting(c"type", 2, READ, Inspect) }
        .doc(&[KEY], CONSTANT, c"Names a key's type, which is hash for a hash with TTLs.")
        .runs(key_type),
    Spec {
        twin: Some(Route::Scan),
        nesting: Nesting::Always("no-monitor no-slowlog"),
        groups: "keyspace",
        key: None,
        ..classic(c"scan", -2, LIST_RANDOM, Read)
    }
    .doc(
        &[CURSOR, MATCH, COUNT, string(c"type").after(c"TYPE").optional()],
        PER_RESULT,
        c"Walks through the keys; TYPE hash includes hashes with TTLs.",
    )
    .runs(scan),
];

fn key_type(call: &Call) -> Result<()> {
    let kind = Key::open(call.ctx, call.key(), Open::ReadUntouched).kind();
    match kind {
        KeyKind::Missing => call.ctx.reply_status(c"none"),
        KeyKind::Hash | KeyKind::TtlHash => call.ctx.reply_status(c"hash"),
        _ => call.delegate()?,
    }
    Ok(())
}

fn scan(call: &Call) -> Result<()> {
    let options = call.rest();
    if catalog::is_empty()
        || options.len() % 2 == 1
        || !listing::scan_wants_hashes(options.iter().map(|word| word.bytes()))
    {
        return call.delegate();
    }
    // These are the call's arguments without its TYPE.
    let mut untyped = vec![call.args[0]];
    for option in options.chunks(2) {
        if !is(option[0].bytes(), "type") {
            untyped.extend(option);
        }
    }

    // One scan for each of the two types opens no key. That matters in a cluster, where Valkey
    // would look for it in the slot of the running transaction.
    let own_type = [b"TYPE", TYPE_NAME.to_bytes()].map(OwnedStr::new);
    let plain = call.ask_native(call.args)?;
    let own = call.ask_native(&[&untyped, OwnedStr::borrow_all(&own_type)].concat())?;
    match (plain.as_scan(), own.as_scan()) {
        (Some((next, plain)), Some((same, own))) if next == same => {
            call.reply_scan(next, &[plain, own].concat())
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
            call.reply_scan(next, &names);
        }
    }
    Ok(())
}
