//! Making a TTL hash of a native one whose fields may have TTLs of the host's.

use super::{Writer, convert::count_conversion};
use crate::host::{Ctx, Key, Open, Str, authority, clock};
use crate::keyspace::streams::delivery::ExpiryStream;
use crate::keyspace::{native_ttls, resend};
use hashttl_core::error::{Error, Obstacle, Result};
use hashttl_core::hash::Hash;
use std::time::Instant;

impl<'a> Writer<'a> {
    /// For a command that may set a TTL. It does nothing unless the key is a native hash.
    #[cold]
    pub fn take_over(ctx: Ctx<'a>, name: &'a Str) -> Result<()> {
        let start = Instant::now();
        let Some(copy) = Self::copy_with_deadlines(ctx, name)? else { return Ok(()) };
        Self::replace_native(ctx, name, copy, start);
        if ctx.caller().by_module {
            resend::plan_key(ctx.db(), name.bytes());
        }
        Ok(())
    }

    /// For a timer. It does nothing unless the key is a native hash in which a field has a TTL.
    pub fn take_over_if_timed(ctx: Ctx<'a>, name: &'a Str) -> Result<()> {
        let start = Instant::now();
        let Some(copy) = Self::copy_with_deadlines(ctx, name)? else { return Ok(()) };
        // In Valkey's import mode, the copy lacks the due fields whose TTL the source may yet extend.
        let is_whole = copy.len() == Key::open(ctx, name, Open::PeekWithoutExpiring).len();
        if copy.timed_len() > 0 && (is_whole || authority::may_delete(ctx)) {
            Self::replace_native(ctx, name, copy, start);
        }
        Ok(())
    }

    fn copy_with_deadlines(ctx: Ctx<'a>, name: &'a Str) -> Result<Option<Hash>> {
        let Some(writer) = Self::open_plain(ctx, name) else { return Ok(None) };
        if ExpiryStream::is_out_of_reach(ctx, name) {
            return Err(Error::Undeliverable(Obstacle::OtherSlot));
        }
        let mut copy = writer.copy_plain();
        drop(writer);
        native_ttls::add_deadlines(ctx, name, &mut copy)?;
        Ok(Some(copy))
    }

    fn replace_native(ctx: Ctx<'a>, name: &'a Str, copy: Hash, start: Instant) {
        // Asking for the deadlines may have made the host delete the key with its last field.
        if let Some(mut writer) = Self::open_plain(ctx, name) {
            let len = copy.len();
            writer.install(copy);
            count_conversion(name, len, start);
        }
        // A replica's host would judge by its own clock which fields there are.
        resend::send_key(ctx, name);
    }

    fn open_plain(ctx: Ctx<'a>, name: &'a Str) -> Option<Self> {
        Self::for_timer(ctx, name, clock::now(ctx)).filter(|writer| writer.is_plain())
    }
}
