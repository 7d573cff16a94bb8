//! A field with its value and deadline, and the pieces that its encodings share.

use super::Deadline;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry<'a> {
    pub field: &'a [u8],
    pub value: &'a [u8],
    pub deadline: Deadline,
}

/// Lengths are unsigned LEB128.
pub fn length_size(length: usize) -> usize {
    (length | 1).ilog2() as usize / 7 + 1
}

/// Fills the start of `out`, and returns the rest.
pub fn write_length(out: &mut [u8], mut length: usize) -> &mut [u8] {
    let mut at = 0;
    while length >= 0x80 {
        out[at] = length as u8 | 0x80;
        length >>= 7;
        at += 1;
    }
    out[at] = length as u8;
    &mut out[at + 1..]
}

/// Fills the start of `out`, and returns the rest.
pub fn write_bytes<'a>(out: &'a mut [u8], bytes: &[u8]) -> &'a mut [u8] {
    let (start, rest) = out.split_at_mut(bytes.len());
    start.copy_from_slice(bytes);
    rest
}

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

/// The two lengths that `bytes` starts with, and what follows them. `bytes` may be anything.
#[inline(always)]
pub fn two_lengths(bytes: &[u8]) -> Option<(usize, usize, &[u8])> {
    #[inline(never)]
    fn long(bytes: &[u8]) -> Option<(usize, usize, &[u8])> {
        let mut iter = bytes.iter();
        let first = read_length(|| iter.next().copied())?;
        let second = read_length(|| iter.next().copied())?;
        Some((first, second, iter.as_slice()))
    }
    match *bytes {
        [first, second, ref rest @ ..] if first | second < 0x80 => {
            Some((first.into(), second.into(), rest))
        }
        _ => long(bytes),
    }
}

pub fn pair_size(field: &[u8], value: &[u8]) -> usize {
    length_size(field.len()) + length_size(value.len()) + field.len() + value.len()
}

/// Writes both lengths, the field and the value, and returns the rest of `out`.
pub fn write_pair<'a>(out: &'a mut [u8], field: &[u8], value: &[u8]) -> &'a mut [u8] {
    let out = write_length(write_length(out, field.len()), value.len());
    write_bytes(write_bytes(out, field), value)
}

/// In memory, a field without a TTL stores no deadline.
pub fn deadline_size(deadline: Deadline) -> usize {
    if deadline.is_set() { Deadline::BYTES } else { 0 }
}

/// `out` is [`deadline_size`] bytes long.
pub fn write_deadline(out: &mut [u8], deadline: Deadline) {
    if deadline.is_set() {
        out.copy_from_slice(&deadline.to_bytes());
    }
}

/// The inverse of [`write_deadline`].
#[inline(always)]
pub fn read_deadline(bytes: &[u8]) -> Deadline {
    bytes.try_into().map_or(Deadline::NEVER, Deadline::from_bytes)
}

/// Makes `span` of `bytes` `size` bytes long, moving what follows it. No room is left spare.
pub fn resize(bytes: &mut Vec<u8>, span: std::ops::Range<usize>, size: usize) {
    let old_len = bytes.len();
    let new_len = old_len - span.len() + size;
    bytes.reserve_exact(new_len.saturating_sub(old_len));
    bytes.resize(new_len.max(old_len), 0);
    bytes.copy_within(span.end..old_len, span.start + size);
    bytes.truncate(new_len);
}
