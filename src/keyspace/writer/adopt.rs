//! Making a TTL hash of a native one whose fields may have TTLs of the host's.

use super::{Writer, convert::count_conversion};
use crate::error::{Error, Obstacle, Result};
use crate::hash::{Deadline, Hash};
use crate::host::{Ctx, OwnedStr, Str, clock};
use crate::keyspace::restatement;
use crate::keyspace::streams::{delivery::ExpiryStream, rules};
use std::time::Instant;

const FIELDS_A_CALL: usize = 1000;
const NO_TTL: i64 = -1;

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
        take_deadlines(ctx, name, &mut hash).ok_or(Error::Unavailable("hpexpiretime"))?;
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

fn take_deadlines(ctx: Ctx, name: &Str, hash: &mut Hash) -> Option<()> {
    let mut fields = Vec::with_capacity(hash.len());
    hash.for_each(|entry| fields.push(OwnedStr::new(entry.field)));
    for fields in OwnedStr::borrow_all(&fields).chunks(FIELDS_A_CALL) {
        let head = [OwnedStr::new(b"FIELDS"), OwnedStr::from_integer(fields.len())];
        let reply =
            ctx.call(c"HPEXPIRETIME", &[&[name], OwnedStr::borrow_all(&head), fields].concat())?;
        let times = Some(reply.root().items()).filter(|times| times.len() == fields.len())?;
        for (field, time) in fields.iter().zip(times) {
            match time.integer()? {
                NO_TTL => None,
                ..NO_TTL => hash.remove(field.bytes()),
                time => {
                    hash.retime(field.bytes(), Deadline::at(time).unwrap_or(Deadline::LAST), |_| {
                        true
                    })
                }
            };
        }
    }
    Some(())
}
