//! The stored form of a hash, version 1: its field count, then chunks of whole records.
//! docs/formats.md describes it; it must stay readable for good.

use super::{Builder, Encoding, Entry, Hash};

pub const VERSION: i32 = 1;
const CHUNK: usize = 32 * 1024;

pub fn encode(hash: &Hash, mut emit: impl FnMut(&[u8])) {
    if let Encoding::Packed(packed) = &hash.0 {
        return emit(packed.records());
    }
    let mut chunk = Vec::new();
    hash.for_each(|entry| {
        let start = chunk.len();
        chunk.resize(start + entry.size(), 0);
        entry.write(&mut chunk[start..]);
        if chunk.len() >= CHUNK {
            emit(&chunk);
            chunk.clear();
        }
    });
    if !chunk.is_empty() {
        emit(&chunk);
    }
}

/// Rebuilds a hash of `count` fields, or says what is wrong. Nothing is sized by `count`.
pub fn decode<Chunk: AsRef<[u8]>>(
    count: u64,
    mut next_chunk: impl FnMut() -> Option<Chunk>,
) -> Result<Hash, &'static str> {
    let count = usize::try_from(count).ok().filter(|count| (1..=Hash::MAX_LEN).contains(count));
    let count = count.ok_or("its field count is impossible")?;
    let mut hash = Builder::new(count);
    while hash.len() < count {
        let chunk = next_chunk().ok_or("it ends before its last field")?;
        let mut rest = chunk.as_ref();
        loop {
            let entry = Entry::take(&mut rest).ok_or("a field is cut short")?;
            if !entry.deadline.is_valid() {
                return Err("a deadline is out of range");
            }
            if hash.len() == count {
                return Err("it has more fields than it announces");
            }
            hash.add(entry);
            if rest.is_empty() {
                break;
            }
        }
    }
    hash.finish().ok_or("a field appears twice")
}
