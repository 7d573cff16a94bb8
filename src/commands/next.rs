//! HASHTTL.NEXT, which shows the fields that will expire first.

use super::arguments::{COUNT, KEY, keyword};
use super::call::{Call, Command};
use super::spec::{HGETALL, LIST_RANDOM, Spec, own};
use crate::host::registration::KeyUse::Read;
use crate::host::{Builtin, Open, clock};
use crate::keyspace::{Reader, native_ttls};
use hashttl_core::error::Result;
use hashttl_core::hash::Entry;
use hashttl_core::syntax::listing::{self, NextOptions};

pub const COMMANDS: &[Command] = &[Spec {
    requires: &[HGETALL],
    ..own(c"hashttl.next", -2, LIST_RANDOM, Some(Read))
}
.doc(
    &[KEY, COUNT, keyword(c"withvalues", c"WITHVALUES").optional()],
    c"O(n log N) for n fields returned, in a hash of N fields; O(1) once for each due field",
    c"Lists the fields with the nearest deadlines, soonest first.",
)
.runs(next)];

fn next(call: &Call) -> Result<()> {
    let options = listing::next_options(call.rest())?;
    let now = clock::now(call.ctx);
    let mut hash = Reader::open_at(call.ctx, call.key(), Open::Read, now)?;
    if hash.is_plain() && Builtin::FieldTtls.exists() {
        // The host does not say in which order its own fields expire.
        let mut copy = hash.copy_plain();
        drop(hash);
        native_ttls::add_deadlines(call.ctx, call.key(), &mut copy)?;
        reply(call, &copy.soonest(now, options.count), &options);
    } else {
        reply(call, &hash.soonest(options.count), &options);
    }
    Ok(())
}

fn reply(call: &Call, fields: &[Entry], options: &NextOptions) {
    call.ctx.reply_array(fields.len());
    for entry in fields {
        call.ctx.reply_array(if options.with_values { 3 } else { 2 });
        call.ctx.reply_bytes(entry.field);
        call.ctx.reply_integer(entry.deadline.time().unwrap_or_default());
        if options.with_values {
            call.ctx.reply_bytes(entry.value);
        }
    }
}
