//! HASHTTL.RELEASEKEY, which makes one TTL hash a plain one again.

use super::admin::release_mode;
use super::arguments::{KEY, keyword};
use super::call::{Call, Command};
use super::spec::{HDEL, HPERSIST, HPEXPIREAT, HSET, Spec, own};
use crate::host::registration::KeyUse::Update;
use crate::host::{Builtin, Open, Origin, authority, clock};
use crate::keyspace::Reader;
use crate::keyspace::release::{self, Mode, Outcome};
use hashttl_core::error::{Error, Result};

pub const COMMANDS: &[Command] = &[Spec {
    requires: &[HSET, HDEL],
    ..own(c"hashttl.releasekey", -2, "write deny-oom", Some(Update))
}
.doc(
    &[KEY, keyword(c"dropttl", c"DROPTTL").optional()],
    c"O(N) for N fields",
    c"Turns one hash with TTLs into a native hash.",
)
.runs(release_key)];

fn release_key(call: &Call) -> Result<()> {
    let ctx = call.ctx;
    let mode = release_mode(call.rest())?;
    if mode == Mode::DropTtls {
        call.request().require(HPERSIST)?;
    } else if Builtin::FieldTtls.exists() {
        call.request().require(HPEXPIREAT)?;
    }
    let caller = ctx.caller();
    // That module could replicate its own command, and the copies have another clock.
    if caller.by_module {
        return Err(Error::ReleaseByModule);
    }
    if caller.origin != Origin::Primary {
        return Err(Error::ReleaseOnReplica);
    }

    let now = clock::now(ctx);
    let is_ttl_hash =
        Reader::open_at(ctx, call.key(), Open::ReadUntouched, now)?.ttl_hash().is_some();
    if !is_ttl_hash {
        ctx.reply_integer(0);
        return Ok(());
    }
    if !authority::may_delete(ctx) {
        return Err(Error::ReleaseNotNow);
    }
    match release::release_unless_it_has_timers(ctx, call.key(), mode, now) {
        Outcome::Released => {
            ctx.reply_integer(1);
            Ok(())
        }
        Outcome::Stays => Err(Error::ReleaseOfTimers),
        Outcome::HasTtls => Err(Error::ReleaseOfTtls),
        Outcome::NotNow => Err(Error::ReleaseNotNow),
    }
}
