//! The two forms that small hashes had before listpacks. Every server loads them.

use super::listpack::Element;
use super::source::{Source, signed, split_off};
use crate::Result;
use hashttl_core::syntax::integer;

const HEADER: usize = 10;
const END: u8 = 0xff;
/// A length of this value is followed by the real one, in four bytes.
const LONG_LENGTH: u8 = 0xfe;

pub fn elements(ziplist: &[u8]) -> Result<Vec<Element<'_>>> {
    let mut rest = ziplist;
    // Its size, the place of its last entry, and its count.
    rest.next_bytes(HEADER as u64)?;
    let mut elements = Vec::new();
    while rest != [END] {
        // Each entry begins with the size of the one before.
        if rest.byte()? == LONG_LENGTH {
            rest.next_bytes(4)?;
        }
        let first = rest.byte()?;
        let element = match first {
            0x00..=0x3f => Element::Text(split_off(&mut rest, first.into())?),
            0x40..=0x7f => {
                let len = u16::from_be_bytes([first & 0x3f, rest.byte()?]);
                Element::Text(split_off(&mut rest, len.into())?)
            }
            0x80 => {
                let len = u32::from_be_bytes(rest.array()?);
                Element::Text(split_off(&mut rest, len.into())?)
            }
            0xfe => Element::Integer(signed(rest.next_bytes(1)?)),
            0xc0 => Element::Integer(signed(rest.next_bytes(2)?)),
            0xf0 => Element::Integer(signed(rest.next_bytes(3)?)),
            0xd0 => Element::Integer(signed(rest.next_bytes(4)?)),
            0xe0 => Element::Integer(signed(rest.next_bytes(8)?)),
            0xf1..=0xfd => Element::Integer((first - 0xf1).into()),
            _ => return Err("a ziplist is damaged".into()),
        };
        elements.push(element);
    }
    Ok(elements)
}

/// The fields and values in turn.
pub fn zipmap_elements(zipmap: &[u8]) -> Result<Vec<Element<'_>>> {
    let mut rest = zipmap;
    // Its count.
    rest.byte()?;
    let mut elements = Vec::new();
    while rest != [END] {
        let field_len = zipmap_length(&mut rest)?;
        elements.push(Element::Text(split_off(&mut rest, field_len)?));
        let value_len = zipmap_length(&mut rest)?;
        let unused = rest.byte()?;
        elements.push(Element::Text(split_off(&mut rest, value_len)?));
        rest.next_bytes(unused.into())?;
    }
    Ok(elements)
}

fn zipmap_length(rest: &mut &[u8]) -> Result<u64> {
    match rest.byte()? {
        LONG_LENGTH => Ok(u32::from_le_bytes(rest.array()?).into()),
        short => Ok(short.into()),
    }
}

pub struct Builder {
    bytes: Vec<u8>,
    /// Where the last entry begins.
    tail: usize,
    count: u16,
}

impl Default for Builder {
    fn default() -> Self {
        Self { bytes: vec![0; HEADER], tail: HEADER, count: 0 }
    }
}

impl Builder {
    pub fn size(&self) -> usize {
        self.bytes.len()
    }

    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    pub fn push(&mut self, text: &[u8]) {
        let last_size = self.bytes.len() - self.tail;
        self.tail = self.bytes.len();
        self.count = self.count.saturating_add(1);
        if last_size < LONG_LENGTH.into() {
            self.bytes.push(last_size as u8);
        } else {
            self.bytes.push(LONG_LENGTH);
            self.bytes.extend((last_size as u32).to_le_bytes());
        }
        if let Ok(number) = integer(text) {
            self.push_integer(number);
            return;
        }
        let len = (text.len() as u32).to_be_bytes();
        match text.len() {
            0..0x40 => self.bytes.push(len[3]),
            0x40..0x4000 => self.bytes.extend([0x40 | len[2], len[3]]),
            _ => self.bytes.extend([0x80, len[0], len[1], len[2], len[3]]),
        }
        self.bytes.extend_from_slice(text);
    }

    fn push_integer(&mut self, number: i64) {
        let (first, width) = match number {
            0..=12 => (0xf1 + number as u8, 0),
            -0x80..=0x7f => (0xfe, 1),
            -0x8000..=0x7fff => (0xc0, 2),
            -0x80_0000..=0x7f_ffff => (0xf0, 3),
            -0x8000_0000..=0x7fff_ffff => (0xd0, 4),
            _ => (0xe0, 8),
        };
        self.bytes.push(first);
        self.bytes.extend(&number.to_le_bytes()[..width]);
    }

    pub fn finish(mut self) -> Result<Vec<u8>> {
        self.bytes.push(END);
        let size = u32::try_from(self.bytes.len()).map_err(|_| "a ziplist is too large")?;
        self.bytes[..4].copy_from_slice(&size.to_le_bytes());
        self.bytes[4..8].copy_from_slice(&(self.tail as u32).to_le_bytes());
        self.bytes[8..HEADER].copy_from_slice(&self.count.to_le_bytes());
        Ok(self.bytes)
    }
}
