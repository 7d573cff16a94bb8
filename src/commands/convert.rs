//! HASHTTL.CONVERT, which makes a plain hash a TTL hash ahead of its first TTL.

use super::arguments::KEY;
use super::call::{Call, Command};
use super::propagated::open;
use super::spec::{HDEL, HPEXPIREAT, Spec, own};
use crate::host::registration::KeyUse::Update;
use crate::keyspace::{Readiness, Writer};
use hashttl_core::error::{Error, Result};

pub const COMMANDS: &[Command] = &[Spec {
    requires: &[HDEL, HPEXPIREAT],
    sets_ttls: true,
    ..own(c"hashttl.convert", 2, "write deny-oom", Some(Update))
}
.doc(&[KEY], c"O(N) for N fields", c"Makes a plain hash ready for field TTLs.")
.runs(convert)];

fn convert(call: &Call) -> Result<()> {
    if call.must_take_over() {
        Writer::take_over(call.ctx, call.key())?;
    }
    let mut key = open(call)?;
    key.admit_ttl()?;
    if !key.exists() {
        return Err(Error::NoSuchKey);
    }
    if key.without_preparing().convert_everywhere()? == Readiness::MustWait {
        return call.wait_for_conversion(key);
    }
    call.ctx.reply_status(c"OK");
    Ok(())
}
