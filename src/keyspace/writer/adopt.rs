//! Making a TTL hash of a native one whose fields may have TTLs of the host's.

use super::{Writer, convert::count_conversion};
use crate::error::{Error, Obstacle, Result};
use crate::host::{Ctx, Str, clock};
use crate::keyspace::streams::{delivery::ExpiryStream, rules};
use crate::keyspace::{native_ttls, restatement};
use std::time::Instant;

impl<'a> Writer<'a> {
    /// Does nothing unless the key is a native hash.
    #[cold]
    pub fn adopt(ctx: Ctx<'a>, name: &'a Str) -> Result<()> {
        let start = Instant::now();
        let Some(mut hash) = Self::open_plain(ctx, name).map(|writer| writer.copy_plain()) else {
            return Ok(());
        };
        if ExpiryStream::is_out_of_reach(ctx, name) {
            return Err(Error::Undeliverable(Obstacle::OtherSlot));
        }
        native_ttls::add_deadlines(ctx, name, &mut hash)?;
        // Asking may have made the host delete the key with its last expired field.
        if let Some(mut writer) = Self::open_plain(ctx, name) {
            let len = hash.len();
            writer.install(hash);
            count_conversion(name, len, start);
        }
        // A replica's host would judge by its own clock which fields there are.
        restatement::send(ctx, name, None);
        if ctx.caller().nested {
            restatement::plan_key(ctx.db(), name.bytes());
            rules::state_after_arrival(name.bytes());
        }
        Ok(())
    }

    fn open_plain(ctx: Ctx<'a>, name: &'a Str) -> Option<Self> {
        Self::for_timer(ctx, name, clock::now(ctx)).filter(|writer| writer.is_plain())
    }
}
