//! The stored form of a hash, version 1: its field count, then chunks of whole records.
//! docs/formats.md describes it; it must stay readable for good.

use super::{Deadline, Encoding, Entry, Hash, Packed, Ttl, record};

pub const VERSION: i32 = 1;
/// A chunk ends with the record that takes it to this size.
pub const CHUNK: usize = 32 * 1024;

pub fn encode(hash: &Hash, mut emit: impl FnMut(&[u8])) {
    let mut chunk = Vec::with_capacity(CHUNK.min(2 * hash.memory()));
    hash.for_each(|entry| {
        push_record(&mut chunk, entry);
        if chunk.len() >= CHUNK {
            emit(&chunk);
            chunk.clear();
        }
    });
    if !chunk.is_empty() {
        emit(&chunk);
    }
}

#[inline]
pub fn push_record(chunk: &mut Vec<u8>, Entry { field, value, deadline }: Entry) {
    let start = chunk.len();
    chunk.resize(start + record::pair_size(field, value) + Deadline::BYTES, 0);
    record::write_pair(&mut chunk[start..], field, value).copy_from_slice(&deadline.to_bytes());
}

/// Takes one record off the front of `bytes`, which may be anything.
#[inline]
pub fn take_record<'a>(bytes: &mut &'a [u8]) -> Result<Entry<'a>, &'static str> {
    let entry = take(bytes).ok_or("a field is cut short")?;
    if !entry.deadline.is_valid() {
        return Err("a deadline is out of range");
    }
    Ok(entry)
}

fn take<'a>(bytes: &mut &'a [u8]) -> Option<Entry<'a>> {
    let (field_len, value_len, rest) = record::two_lengths(bytes)?;
    let (field, rest) = rest.split_at_checked(field_len)?;
    let (value, rest) = rest.split_at_checked(value_len)?;
    let (deadline, rest) = rest.split_first_chunk()?;
    *bytes = rest;
    Some(Entry { field, value, deadline: Deadline::from_bytes(*deadline) })
}

/// Rebuilds a hash of `count` fields, or says what is wrong. Nothing is sized by `count`.
pub fn decode<Chunk: AsRef<[u8]>>(
    count: u64,
    mut next_chunk: impl FnMut() -> Option<Chunk>,
) -> Result<Hash, &'static str> {
    const ENDS_EARLY: &str = "it ends before its last field";
    let Ok(count @ 1..=Hash::MAX_LEN) = usize::try_from(count) else {
        return Err("its field count is impossible");
    };
    let mut chunk = next_chunk().ok_or(ENDS_EARLY)?;
    if let Some(hash) = decode_small(count, chunk.as_ref()) {
        return Ok(hash);
    }
    let mut hash = Hash::expecting(count);
    loop {
        let mut rest = chunk.as_ref();
        loop {
            let Entry { field, value, deadline } = take_record(&mut rest)?;
            if hash.len() == count {
                return Err("it has more fields than it announces");
            }
            if hash.set(field, value, Ttl::Set(deadline)).is_some() {
                return Err("a field appears twice");
            }
            if rest.is_empty() {
                break;
            }
        }
        if hash.len() == count {
            return Ok(hash);
        }
        chunk = next_chunk().ok_or(ENDS_EARLY)?;
    }
}

/// `None` unless the chunk is a whole small hash without a fault.
fn decode_small(count: usize, mut chunk: &[u8]) -> Option<Hash> {
    if count > Packed::MAX_LEN {
        return None;
    }
    let mut entries = Vec::with_capacity(count);
    for _ in 0..count {
        entries.push(take_record(&mut chunk).ok()?);
    }
    if !chunk.is_empty() {
        return None;
    }
    Some(Hash(Encoding::Packed(Packed::collect(&entries)?)))
}
