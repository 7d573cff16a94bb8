//! Listpacks: a size, a count, entries that each end with their own size, and an end byte.
//!
//! Three sizes of an entry have two spellings of that *back-length*. A server crashes on the one that it
//! does not write itself, and a file's version does not tell which that is.

use super::source::{self, Source, split_off};
use crate::Result;
use hashttl_core::syntax::integer;
use std::borrow::Cow;

const HEADER: usize = 6;
const END: u8 = 0xff;
/// The sizes that have two spellings.
const AMBIGUOUS: [usize; 3] = [(1 << 14) - 1, (1 << 21) - 1, (1 << 28) - 1];

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum BackLength {
    /// With a zero byte in front, as up to Redis 8.6 and Valkey 9.0
    Long,
    /// As from Redis 8.8 and Valkey 9.1 on
    Short,
}

#[derive(Clone, Copy)]
pub enum Element<'a> {
    Integer(i64),
    Text(&'a [u8]),
}

impl<'a> Element<'a> {
    pub fn bytes(self) -> Cow<'a, [u8]> {
        match self {
            Self::Integer(number) => source::decimal(number).into(),
            Self::Text(text) => text.into(),
        }
    }

    pub fn integer(self) -> Result<i64> {
        match self {
            Self::Integer(number) => Ok(number),
            Self::Text(text) => integer(text).map_err(|_| "a listpack lacks a number".into()),
        }
    }
}

struct Entry<'a> {
    element: Element<'a>,
    /// Its bytes without the back-length.
    stored: &'a [u8],
}

fn take_element<'a>(rest: &mut &'a [u8]) -> Result<Element<'a>> {
    let first = rest.byte()?;
    let text_len = match first {
        0x00..=0x7f => return Ok(Element::Integer(first.into())),
        0x80..=0xbf => u64::from(first & 0x3f),
        0xc0..=0xdf => {
            let bits = i64::from(u16::from_be_bytes([first & 0x1f, rest.byte()?]));
            return Ok(Element::Integer(if bits < 1 << 12 { bits } else { bits - (1 << 13) }));
        }
        0xe0..=0xef => u16::from_be_bytes([first & 0x0f, rest.byte()?]).into(),
        0xf0 => u32::from_le_bytes(rest.array()?).into(),
        0xf1..=0xf4 => {
            let width = [2, 3, 4, 8][usize::from(first - 0xf1)];
            return Ok(Element::Integer(source::signed(rest.next_bytes(width)?)));
        }
        _ => return Err("a listpack is damaged".into()),
    };
    Ok(Element::Text(split_off(rest, text_len)?))
}

/// The number of bytes in the short spelling, each of which has seven bits of the size.
fn back_length_width(size: usize) -> u32 {
    (usize::BITS - size.leading_zeros()).div_ceil(7)
}

fn entries(listpack: &[u8]) -> Result<Vec<Entry<'_>>> {
    let mut rest = listpack;
    if u32::from_le_bytes(rest.array()?) as usize != listpack.len() {
        return Err("a listpack has the wrong size".into());
    }
    // The count stops at 65,535, so only the end byte tells.
    rest.next_bytes(2)?;
    let mut entries = Vec::new();
    while rest != [END] {
        let start = rest;
        let element = take_element(&mut rest)?;
        let stored = &start[..start.len() - rest.len()];
        if AMBIGUOUS.contains(&stored.len()) && rest.first() == Some(&0) {
            rest.byte()?;
        }
        rest.next_bytes(back_length_width(stored.len()).into())?;
        entries.push(Entry { element, stored });
    }
    Ok(entries)
}

pub fn elements(listpack: &[u8]) -> Result<Vec<Element<'_>>> {
    Ok(entries(listpack)?.iter().map(|entry| entry.element).collect())
}

/// Whether the listpack has an entry with two spellings. `stored` begins with it, as a file's string.
pub fn is_ambiguous(mut stored: &[u8]) -> Result<bool> {
    if source::string_length(stored)? < AMBIGUOUS[0] as u64 {
        return Ok(false);
    }
    let listpack = source::string(&mut stored)?;
    Ok(entries(&listpack)?.iter().any(|entry| AMBIGUOUS.contains(&entry.stored.len())))
}

/// The listpack in this spelling, and with these numbers in place of its first entries.
pub fn rebuild(listpack: &[u8], first: &[i64], spelling: BackLength) -> Result<Vec<u8>> {
    let mut builder = Builder::new(spelling);
    for number in first {
        builder.push_integer(*number);
    }
    for entry in entries(listpack)?.iter().skip(first.len()) {
        builder.bytes.extend_from_slice(entry.stored);
        builder.end_entry(entry.stored.len());
    }
    builder.finish()
}

pub struct Builder {
    bytes: Vec<u8>,
    count: u16,
    spelling: BackLength,
}

impl Builder {
    /// The longest text that [`Self::push_text`] takes.
    pub const LONGEST_TEXT: usize = 64;

    pub fn new(spelling: BackLength) -> Self {
        let mut bytes = Vec::with_capacity(1024);
        bytes.resize(HEADER, 0);
        Self { bytes, count: 0, spelling }
    }

    pub fn push_text(&mut self, text: &[u8]) {
        assert!(text.len() <= Self::LONGEST_TEXT);
        if let Ok(number) = integer(text) {
            self.push_integer(number);
            return;
        }
        let start = self.bytes.len();
        if text.len() < 64 {
            self.bytes.push(0x80 | text.len() as u8);
        } else {
            self.bytes.extend([0xe0, text.len() as u8]);
        }
        self.bytes.extend_from_slice(text);
        self.end_entry(self.bytes.len() - start);
    }

    pub fn push_integer(&mut self, number: i64) {
        let start = self.bytes.len();
        let bytes = number.to_le_bytes();
        match number {
            0..=127 => self.bytes.push(bytes[0]),
            -4096..=4095 => self.bytes.extend([0xc0 | (bytes[1] & 0x1f), bytes[0]]),
            -0x8000..=0x7fff => self.bytes.extend([0xf1, bytes[0], bytes[1]]),
            -0x80_0000..=0x7f_ffff => self.bytes.extend([0xf2, bytes[0], bytes[1], bytes[2]]),
            -0x8000_0000..=0x7fff_ffff => {
                self.bytes.push(0xf3);
                self.bytes.extend(&bytes[..4]);
            }
            _ => {
                self.bytes.push(0xf4);
                self.bytes.extend(bytes);
            }
        }
        self.end_entry(self.bytes.len() - start);
    }

    fn end_entry(&mut self, size: usize) {
        let mut width = back_length_width(size);
        if self.spelling == BackLength::Long && AMBIGUOUS.contains(&size) {
            width += 1;
        }
        // It is read from its end, and each byte but the first says that there are more.
        for nth in 0..width {
            let bits = (size >> (7 * (width - 1 - nth))) as u8 & 0x7f;
            self.bytes.push(if nth == 0 { bits } else { bits | 0x80 });
        }
        self.count = self.count.saturating_add(1);
    }

    pub fn finish(mut self) -> Result<Vec<u8>> {
        self.bytes.push(END);
        let size = u32::try_from(self.bytes.len()).map_err(|_| "a listpack is too large")?;
        self.bytes[..4].copy_from_slice(&size.to_le_bytes());
        self.bytes[4..HEADER].copy_from_slice(&self.count.to_le_bytes());
        Ok(self.bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn integers_of_every_width_read_back() {
        let mut numbers = vec![i64::MIN, i64::MAX];
        for bits in 0..63 {
            numbers.extend([1 << bits, (1 << bits) - 1, -(1 << bits), -(1 << bits) - 1]);
        }
        let mut builder = Builder::new(BackLength::Long);
        for number in &numbers {
            builder.push_integer(*number);
        }
        let listpack = builder.finish().unwrap();
        let elements = elements(&listpack).unwrap();
        let read: Vec<_> = elements.iter().map(|element| element.integer().unwrap()).collect();
        assert_eq!(read, numbers);
    }

    #[test]
    fn each_spelling_ends_as_its_servers_write_it() {
        for (size, spelling, end) in [
            (16_382, BackLength::Long, &b"x\x7f\xfe"[..]),
            (16_383, BackLength::Long, b"x\x00\xff\xff"),
            (16_383, BackLength::Short, b"x\x7f\xff"),
            (16_384, BackLength::Short, b"x\x01\x80\x80"),
            (2_097_151, BackLength::Long, b"x\x00\xff\xff\xff"),
            (2_097_151, BackLength::Short, b"x\x7f\xff\xff"),
        ] {
            let mut builder = Builder::new(spelling);
            builder.bytes.resize(HEADER + size, b'x');
            builder.end_entry(size);
            assert!(builder.bytes.ends_with(end), "{size}");
        }
    }
}
