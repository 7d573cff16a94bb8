//! The two forms that small hashes had before listpacks. They are only read, since every server loads them.

use super::listpack::Element;
use super::source::{Source, signed, split_off};
use crate::Result;

const END: u8 = 0xff;
/// A length of this value is followed by the real one, in four bytes.
const LONG_LENGTH: u8 = 0xfe;

pub fn elements(ziplist: &[u8]) -> Result<Vec<Element<'_>>> {
    let mut rest = ziplist;
    // Its size, the place of its last entry, and its count.
    rest.take(10)?;
    let mut elements = Vec::new();
    while rest != [END] {
        // Each entry begins with the size of the one before.
        if rest.byte()? == LONG_LENGTH {
            rest.take(4)?;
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
            0xfe => Element::Integer(signed(rest.take(1)?)),
            0xc0 => Element::Integer(signed(rest.take(2)?)),
            0xf0 => Element::Integer(signed(rest.take(3)?)),
            0xd0 => Element::Integer(signed(rest.take(4)?)),
            0xe0 => Element::Integer(signed(rest.take(8)?)),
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
        rest.take(unused.into())?;
    }
    Ok(elements)
}

fn zipmap_length(rest: &mut &[u8]) -> Result<u64> {
    match rest.byte()? {
        LONG_LENGTH => Ok(u32::from_le_bytes(rest.array()?).into()),
        short => Ok(short.into()),
    }
}
