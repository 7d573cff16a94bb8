//! Turns arguments into requests. It knows no server, and checks in the order that Redis 8.2
//! does, so that a call with two faults gets the same error. Options may also follow the fields,
//! as in later versions of Redis; a call that is invalid in both orders gets 8.2's error.
//!
//! Parsers take the arguments that follow the key.

pub mod aof;
pub mod config_line;
pub mod field_ttl;
pub mod glob;
pub mod hsetex;
pub mod key_ttl;
pub mod listing;
pub mod propagated;
pub mod sort;
pub mod stream_rules;
#[cfg(test)]
mod tests;

pub use crate::error::until_nul;

use crate::error::{Error, Result};
use crate::hash::{Deadline, Millis};

/// A 64-bit integer in the server's strict spelling: no plus, no spaces, no leading zero.
pub fn integer(text: &[u8]) -> Result<i64> {
    // This many digits cannot overflow the unsigned sum below.
    const MOST_DIGITS: usize = 19;
    let (is_negative, digits) = match text {
        b"0" => return Ok(0),
        [b'-', b'1'..=b'9', ..] => (true, &text[1..]),
        [b'1'..=b'9', ..] => (false, text),
        _ => return Err(Error::NotAnInteger),
    };
    if digits.len() > MOST_DIGITS {
        return Err(Error::NotAnInteger);
    }
    let mut magnitude = 0_u64;
    for digit in digits {
        if !digit.is_ascii_digit() {
            return Err(Error::NotAnInteger);
        }
        magnitude = magnitude * 10 + u64::from(digit - b'0');
    }
    let value =
        if is_negative { 0_i64.checked_sub_unsigned(magnitude) } else { magnitude.try_into().ok() };
    value.ok_or(Error::NotAnInteger)
}

/// Whether a word is this keyword, in any letter case.
#[inline(always)]
pub fn is(word: &[u8], keyword: &str) -> bool {
    word.eq_ignore_ascii_case(keyword.as_bytes())
}

/// The arguments that are still to be read.
struct Words<'a, A>(&'a [A]);

impl<'a, A: AsRef<[u8]>> Words<'a, A> {
    fn next(&mut self) -> Option<&'a [u8]> {
        let (first, rest) = self.0.split_first()?;
        self.0 = rest;
        Some(first.as_ref())
    }

    fn required(&mut self) -> Result<&'a [u8]> {
        self.next().ok_or(Error::Arity)
    }
}

/// A call whose options followed its fields.
struct Reordered<'a, A> {
    /// All its words, in the order of Redis 8.2.
    words: Vec<&'a A>,
    /// The words of its fields alone.
    fields: &'a [A],
}

/// Each field takes `width` words. `None` unless options follow the fields.
fn options_first<A: AsRef<[u8]>>(args: &[A], width: usize) -> Option<Reordered<'_, A>> {
    let start = args.iter().position(|word| is(word.as_ref(), "fields"))?;
    let (before, rest) = args.split_at(start);
    let count = usize::try_from(integer(rest.get(1)?.as_ref()).ok()?).ok()?;
    // The block is the word FIELDS, the count and the fields.
    let block_len = count.checked_mul(width)?.checked_add(2)?;
    let (block, after) = rest.split_at_checked(block_len)?;

    let splits_an_option =
        before.last().is_some_and(|word| TimeForm::from_option(word.as_ref()).is_some());
    let has_two_blocks = after.iter().any(|word| is(word.as_ref(), "fields"));
    if after.is_empty() || splits_an_option || has_two_blocks {
        return None;
    }
    Some(Reordered {
        words: before.iter().chain(after).chain(block).collect(),
        fields: &block[2..],
    })
}

/// How a command writes a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TimeForm {
    Seconds,
    Millis,
    UnixSeconds,
    UnixMillis,
}

impl TimeForm {
    fn from_option(word: &[u8]) -> Option<Self> {
        let options = [
            ("ex", Self::Seconds),
            ("px", Self::Millis),
            ("exat", Self::UnixSeconds),
            ("pxat", Self::UnixMillis),
        ];
        options.into_iter().find(|(name, _)| is(word, name)).map(|(_, form)| form)
    }

    fn unit(self) -> i64 {
        if matches!(self, Self::Seconds | Self::UnixSeconds) { 1000 } else { 1 }
    }

    fn base(self, now: Millis) -> Millis {
        if matches!(self, Self::Seconds | Self::Millis) { now } else { 0 }
    }

    pub fn absolute(self, amount: i64, now: Millis) -> Result<Millis> {
        let time =
            amount.checked_mul(self.unit()).and_then(|time| time.checked_add(self.base(now)));
        time.ok_or(Error::InvalidTime)
    }

    fn deadline(self, word: &[u8], now: Millis) -> Result<Deadline> {
        let amount = integer(word)?;
        if amount < 0 {
            return Err(Error::NegativeTime);
        }
        Deadline::at(self.absolute(amount, now)?).ok_or(Error::InvalidTime)
    }

    /// A field's deadline in this form, rounded up.
    pub fn express(self, deadline: Millis, now: Millis) -> i64 {
        (deadline - self.base(now) + self.unit() - 1) / self.unit()
    }
}

/// NX, XX, GT or LT.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Condition {
    NoTtl,
    HasTtl,
    Later,
    Earlier,
}

impl Condition {
    fn parse(word: &[u8]) -> Option<Self> {
        let options =
            [("nx", Self::NoTtl), ("xx", Self::HasTtl), ("gt", Self::Later), ("lt", Self::Earlier)];
        options.into_iter().find(|(name, _)| is(word, name)).map(|(_, condition)| condition)
    }

    /// No TTL counts as later than every time.
    pub fn holds(self, old: Option<Millis>, new: Millis) -> bool {
        match self {
            Self::NoTtl => old.is_none(),
            Self::HasTtl => old.is_some(),
            Self::Later => old.is_some_and(|old| new > old),
            Self::Earlier => old.is_none_or(|old| new < old),
        }
    }
}
