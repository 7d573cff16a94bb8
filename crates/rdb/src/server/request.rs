//! What is asked about one key: to restore it, or to show it.

use crate::compare::{Found, Wanted};
use crate::format::source::decimal;
use crate::format::value::Value;
use crate::{Error, Result};
use hashttl_core::hash::Millis;
use redis::{ServerError, Value as Reply};
use std::io;

pub struct Request {
    /// On the server.
    pub db: u64,
    pub name: Vec<u8>,
    pub wanted: Wanted,
    /// Without it, the server is asked for its own value and TTL.
    pub restore: Option<Restore>,
}

pub struct Restore {
    pub payload: Vec<u8>,
    pub replace: bool,
}

pub fn error_in(replies: &[Reply]) -> Option<&ServerError> {
    replies.iter().find_map(|reply| match reply {
        Reply::ServerError(error) => Some(error),
        _ => None,
    })
}

impl Request {
    /// About the bytes that it keeps here, and that its reply will have.
    pub fn size(&self) -> usize {
        const BOOKKEEPING: usize = 400;
        let payload = self.restore.as_ref().map_or(0, |restore| restore.payload.capacity());
        BOOKKEEPING + self.name.len() + self.wanted.value.body().len() + payload
    }

    /// Gives each of its commands to `send`.
    pub fn for_each_command(
        &self,
        has_pexpiretime: bool,
        mut send: impl FnMut(&[&[u8]]) -> io::Result<()>,
    ) -> io::Result<()> {
        let name = &self.name[..];
        if let Some(Restore { payload, replace }) = &self.restore {
            let expiry = decimal(self.wanted.expiry.unwrap_or(0));
            let words: [&[u8]; 6] = [b"RESTORE", name, &expiry, payload, b"ABSTTL", b"REPLACE"];
            return send(if *replace { &words } else { &words[..5] });
        }
        send(&[b"DUMP", name])?;
        if has_pexpiretime {
            return send(&[b"PEXPIRETIME", name]);
        }
        send(&[b"TIME"])?;
        send(&[b"PTTL", name])?;
        send(&[b"TIME"])
    }

    /// Reads the replies, none of them an error, to a request that shows a key. `None` if there is no key.
    pub fn found_in(replies: Vec<Reply>) -> Result<Option<Found>> {
        const NO_KEY: Millis = -2;
        const NO_TTL: Millis = -1;
        let not_understood = || Error::Input("its reply is not understood".into());
        let mut replies = replies.into_iter();
        let Some(Reply::BulkString(payload)) = replies.next() else { return Ok(None) };
        let expiry = match replies.as_slice() {
            [Reply::Int(NO_KEY)] | [_, Reply::Int(NO_KEY), _] => return Ok(None),
            [Reply::Int(NO_TTL)] | [_, Reply::Int(NO_TTL), _] => None,
            [Reply::Int(time)] => Some(*time..=*time),
            [before, Reply::Int(left), after] => {
                let end_by = |time| millis(time).map(|time| time.saturating_add(*left));
                Some(
                    end_by(before).ok_or_else(not_understood)?
                        ..=end_by(after).ok_or_else(not_understood)?,
                )
            }
            _ => return Err(not_understood()),
        };
        Ok(Some(Found { value: Value::of_payload(payload)?, expiry }))
    }
}

fn millis(time: &Reply) -> Option<Millis> {
    let (seconds, micros): (Millis, Millis) = redis::from_redis_value_ref(time).ok()?;
    seconds.checked_mul(1000)?.checked_add(micros / 1000)
}
