//! Reading the lengths and strings of which everything in a file is made.

use crate::{Error, Result};
use std::borrow::Cow;

pub const CUT_SHORT: &str = "it ends too early";

/// LZF turns three bytes into at most 264.
const MOST_LZF_GROWTH: u64 = 88;

/// What the first bytes of a string say.
enum Header {
    Plain(u64),
    Integer(i64),
    Compressed { stored: u64, full: u64 },
}

pub trait Source {
    fn next_bytes(&mut self, count: u64) -> Result<&[u8]>;

    fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        self.next_bytes(N as u64)?.try_into().map_err(|_| CUT_SHORT.into())
    }

    fn byte(&mut self) -> Result<u8> {
        Ok(self.array::<1>()?[0])
    }

    /// A time in Unix milliseconds.
    fn millis(&mut self) -> Result<i64> {
        Ok(i64::from_le_bytes(self.array()?))
    }

    fn length(&mut self) -> Result<u64> {
        let first = self.byte()?;
        length_from(first, self)
    }

    fn skip_lengths(&mut self, count: u64) -> Result<()> {
        for _ in 0..count {
            self.length()?;
        }
        Ok(())
    }

    fn skip_string(&mut self) -> Result<()> {
        match header(self)? {
            Header::Plain(stored) | Header::Compressed { stored, .. } => {
                self.next_bytes(stored)?;
            }
            Header::Integer(_) => {}
        }
        Ok(())
    }

    fn skip_strings(&mut self, count: u64) -> Result<()> {
        for _ in 0..count {
            self.skip_string()?;
        }
        Ok(())
    }

    fn owned_string(&mut self) -> Result<Vec<u8>> {
        match header(self)? {
            Header::Plain(len) => Ok(self.next_bytes(len)?.to_vec()),
            Header::Integer(number) => Ok(decimal(number)),
            Header::Compressed { stored, full } => decompress(self.next_bytes(stored)?, full),
        }
    }
}

impl Source for &[u8] {
    fn next_bytes(&mut self, count: u64) -> Result<&[u8]> {
        split_off(self, count)
    }
}

/// As [`Source::next_bytes`], but the result lives as long as the bytes.
pub fn split_off<'a>(bytes: &mut &'a [u8], count: u64) -> Result<&'a [u8]> {
    let count = usize::try_from(count).map_err(|_| CUT_SHORT)?;
    let (taken, rest) = bytes.split_at_checked(count).ok_or(CUT_SHORT)?;
    *bytes = rest;
    Ok(taken)
}

/// As [`Source::owned_string`], without a copy where none is needed.
pub fn string<'a>(bytes: &mut &'a [u8]) -> Result<Cow<'a, [u8]>> {
    match header(bytes)? {
        Header::Plain(len) => Ok(split_off(bytes, len)?.into()),
        Header::Integer(number) => Ok(decimal(number).into()),
        Header::Compressed { stored, full } => {
            Ok(decompress(bytes.next_bytes(stored)?, full)?.into())
        }
    }
}

/// The length of the string at the start of `bytes`, found without unpacking it. An integer has 0.
pub fn string_length(mut bytes: &[u8]) -> Result<u64> {
    match header(&mut bytes)? {
        Header::Plain(full) | Header::Compressed { full, .. } => Ok(full),
        Header::Integer(_) => Ok(0),
    }
}

pub fn decimal(number: i64) -> Vec<u8> {
    itoa::Buffer::new().format(number).into()
}

/// A signed little-endian integer of one to eight bytes.
pub fn signed(bytes: &[u8]) -> i64 {
    let is_negative = bytes.last().is_some_and(|last| last & 0x80 != 0);
    let mut whole = if is_negative { [0xff; 8] } else { [0; 8] };
    whole[..bytes.len()].copy_from_slice(bytes);
    i64::from_le_bytes(whole)
}

fn length_from(first: u8, source: &mut (impl Source + ?Sized)) -> Result<u64> {
    match first {
        0x00..=0x3f => Ok(first.into()),
        0x40..=0x7f => Ok(u16::from_be_bytes([first & 0x3f, source.byte()?]).into()),
        0x80 => Ok(u32::from_be_bytes(source.array()?).into()),
        0x81 => Ok(u64::from_be_bytes(source.array()?)),
        _ => Err(Error::Input(format!("no length begins with the byte {first}"))),
    }
}

fn header(source: &mut (impl Source + ?Sized)) -> Result<Header> {
    match source.byte()? {
        0xc0 => Ok(Header::Integer(signed(source.next_bytes(1)?))),
        0xc1 => Ok(Header::Integer(signed(source.next_bytes(2)?))),
        0xc2 => Ok(Header::Integer(signed(source.next_bytes(4)?))),
        0xc3 => {
            let stored = source.length()?;
            let full = source.length()?;
            if full > stored.saturating_mul(MOST_LZF_GROWTH) {
                return Err("a compressed string claims an impossible length".into());
            }
            Ok(Header::Compressed { stored, full })
        }
        first => Ok(Header::Plain(length_from(first, source)?)),
    }
}

/// `full` is at most a fixed multiple of the bytes that are really there.
fn decompress(stored: &[u8], full: u64) -> Result<Vec<u8>> {
    const DAMAGED: &str = "a compressed string is damaged";
    let full = usize::try_from(full).map_err(|_| DAMAGED)?;
    let mut bytes = Vec::new();
    bytes.try_reserve_exact(full).map_err(|_| "a string does not fit into memory")?;
    bytes.resize(full, 0);
    match lzf_rust::decompress(stored, &mut bytes) {
        Ok(len) if len == full => Ok(bytes),
        _ => Err(DAMAGED.into()),
    }
}
