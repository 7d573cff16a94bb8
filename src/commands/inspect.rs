//! HASHTTL.INSPECT, which tells an application what the module makes of one key.

use super::arguments::KEY;
use super::call::{Call, Command};
use super::spec::{CONSTANT, HEXISTS, READ_CLOCK, Spec, own};
use crate::host::registration::KeyUse::Read;
use crate::host::{Builtin, Ctx, Open};
use crate::keyspace::Reader;
use crate::keyspace::streams::delivery::ExpiryStream;
use crate::settings;
use hashttl_core::error::Result;

pub const COMMANDS: &[Command] =
    &[Spec { requires: &[HEXISTS], ..own(c"hashttl.inspect", 2, READ_CLOCK, Some(Read)) }
        .doc(&[KEY], CONSTANT, c"Describes a hash, and names the stream for its expired fields.")
        .runs(inspect)];

fn inspect(call: &Call) -> Result<()> {
    let ctx = call.ctx;
    let name = call.key();
    let mut key = Reader::open(ctx, name, Open::ReadUntouched)?;
    let (kind, fields, timed_fields, deadline) = match key.ttl_hash() {
        Some(hash) => ("ttl", hash.len(), Some(hash.timed_len()), hash.first_deadline().time()),
        None if !key.exists() => ("missing", 0, Some(0), None),
        // Only asking about each field would find the host's own TTLs.
        None if Builtin::FieldTtls.exists() => ("plain", key.len(), None, None),
        None => ("plain", key.len(), Some(0), None),
    };
    let can_have_timers = key.ttl_hash().is_some() || settings::covers(name);
    let mut stream = ExpiryStream::of(name);
    if !can_have_timers || ExpiryStream::is_out_of_reach(ctx, name) {
        stream = None;
    }

    ctx.reply_map(5);
    ctx.reply_bytes(b"kind");
    ctx.reply_bytes(kind.as_bytes());
    reply_number(ctx, "fields", Some(fields as i64));
    reply_number(ctx, "fields_with_ttl", timed_fields.map(|count| count as i64));
    reply_number(ctx, "next_deadline", deadline);
    ctx.reply_bytes(b"stream");
    ctx.reply_value(stream.as_ref().map(|stream| stream.name.bytes()));
    Ok(())
}

fn reply_number(ctx: Ctx, name: &str, number: Option<i64>) {
    ctx.reply_bytes(name.as_bytes());
    match number {
        Some(number) => ctx.reply_integer(number),
        None => ctx.reply_value(None),
    }
}
