//! One field as bytes. Packed hashes and the RDB format hold records; tables hold pairs.
//!
//! ```text
//! | field length | value length | field | value | deadline |
//!  \____________________ pair _________________/
//! ```
//!
//! Lengths are LEB128, and the deadline is six bytes, little-endian.

use super::Deadline;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry<'a> {
    pub field: &'a [u8],
    pub value: &'a [u8],
    pub deadline: Deadline,
}

fn length_size(length: usize) -> usize {
    (length | 1).ilog2() as usize / 7 + 1
}

fn write_length(out: &mut [u8], mut length: usize) -> &mut [u8] {
    let mut at = 0;
    while length >= 0x80 {
        out[at] = length as u8 | 0x80;
        length >>= 7;
        at += 1;
    }
    out[at] = length as u8;
    &mut out[at + 1..]
}

#[inline]
pub fn read_length(mut next_byte: impl FnMut() -> Option<u8>) -> Option<usize> {
    let mut byte = next_byte()?;
    let mut length = usize::from(byte & 0x7f);
    let mut shift = 0;
    while byte >= 0x80 {
        shift += 7;
        if shift > 35 {
            return None;
        }
        byte = next_byte()?;
        length |= usize::from(byte & 0x7f).checked_shl(shift)?;
    }
    Some(length)
}

pub fn pair_size(field: &[u8], value: &[u8]) -> usize {
    length_size(field.len()) + length_size(value.len()) + field.len() + value.len()
}

/// Fills the start of `out`, which has room for [`pair_size`] bytes, and returns the rest.
pub fn write_pair<'a>(out: &'a mut [u8], field: &[u8], value: &[u8]) -> &'a mut [u8] {
    let out = write_length(write_length(out, field.len()), value.len());
    let (field_out, out) = out.split_at_mut(field.len());
    let (value_out, rest) = out.split_at_mut(value.len());
    field_out.copy_from_slice(field);
    value_out.copy_from_slice(value);
    rest
}

/// Both lengths and what follows them. Neither length exceeds that.
#[inline(never)]
fn long_lengths(bytes: &[u8]) -> Option<(usize, usize, &[u8])> {
    let mut iter = bytes.iter();
    let field_len = read_length(|| iter.next().copied())?;
    let value_len = read_length(|| iter.next().copied())?;
    (field_len.checked_add(value_len)? <= iter.len()).then_some((
        field_len,
        value_len,
        iter.as_slice(),
    ))
}

impl<'a> Entry<'a> {
    pub(super) fn size(&self) -> usize {
        pair_size(self.field, self.value) + Deadline::BYTES
    }

    pub(super) fn write(&self, out: &mut [u8]) {
        write_pair(out, self.field, self.value)[..Deadline::BYTES]
            .copy_from_slice(&self.deadline.to_bytes());
    }

    /// Takes one record off the front of `bytes`, which may be anything.
    #[inline(always)]
    pub(super) fn take(bytes: &mut &'a [u8]) -> Option<Self> {
        let (field_len, value_len, rest) = match **bytes {
            [field_len, value_len, ref rest @ ..] if field_len | value_len < 0x80 => {
                (field_len.into(), value_len.into(), rest)
            }
            _ => long_lengths(bytes)?,
        };
        let (body, rest) = rest.split_at_checked(field_len + value_len + Deadline::BYTES)?;
        let (pair, deadline) = body.split_last_chunk()?;
        let (field, value) = pair.split_at_checked(field_len)?;
        *bytes = rest;
        Some(Self { field, value, deadline: Deadline::from_bytes(*deadline) })
    }
}
