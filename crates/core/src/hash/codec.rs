//! The stored form of a hash, version 1: its field count, then chunks of whole records.
//! docs/formats.md describes it; it must stay readable for good.

use super::{Deadline, Entry, Hash, Ttl, record};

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
    let Ok(count @ 1..=Hash::MAX_LEN) = usize::try_from(count) else {
        return Err("its field count is impossible");
    };
    let mut hash = Hash::expecting(count);
    while hash.len() < count {
        let chunk = next_chunk().ok_or("it ends before its last field")?;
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
    }
    Ok(hash)
}
