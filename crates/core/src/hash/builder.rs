//! Builds a hash of a known size whose fields have no deadlines, without a lookup for any of them.
//!
//! Fields are first appended to the *part* that their segment belongs to. Each part then becomes
//! its segments, which are allocated once. Both passes stay within the CPU's cache.

use super::segment::{self, Record, Segment};
use super::{Deadline, Encoding, Entry, Hash, Packed, Probe, Table, Ttl, table};

const SEGMENTS_A_PART: usize = 256;
const CHUNK: usize = 8 * 1024;
/// The hash code, the tag, and the record's length.
const HEADER: usize = 6;

pub struct Builder {
    /// Until the last step, its table lacks the segments of `parts`.
    hash: Hash,
    segments: usize,
    /// They are in reverse order, so that the next one can be popped.
    parts: Vec<Vec<Chunk>>,
}

/// Records that have no segment yet, each behind its [`HEADER`]. It owns their pairs.
struct Chunk(Vec<u8>);

impl Chunk {
    fn records(&self) -> impl Iterator<Item = (u32, Record<'_>)> {
        let mut rest = &self.0[..];
        std::iter::from_fn(move || {
            let (&[a, b, c, d, tag, len], body) = rest.split_first_chunk()?;
            let bytes;
            (bytes, rest) = body.split_at(len.into());
            // SAFETY: `Builder::add` wrote the record, and the borrowed chunk owns its pair.
            Some((u32::from_ne_bytes([a, b, c, d]), unsafe { Record::new(tag, bytes) }))
        })
    }
}

impl Drop for Chunk {
    fn drop(&mut self) {
        for (_, record) in self.records() {
            // SAFETY: nothing reads the record afterwards.
            unsafe { record.free_pair() };
        }
    }
}

impl Builder {
    /// It also takes more or fewer fields than `len`, only more slowly.
    pub fn new(len: usize) -> Self {
        if len <= Packed::MAX_LEN {
            return Self { hash: Hash::new(), segments: 0, parts: Vec::new() };
        }
        let segments = len.div_ceil(*table::LOAD.end());
        let parts = (0..segments.div_ceil(SEGMENTS_A_PART)).map(|_| Vec::new()).collect();
        Self { hash: Hash::from_table(Table::unfilled(segments)), segments, parts }
    }

    /// Every call comes before the first [`Self::step`]. A field that is added twice keeps either
    /// value.
    pub fn add(&mut self, field: &[u8], value: &[u8]) {
        if self.segments == 0 && self.hash.is_empty() {
            self.hash = Hash::of_one(Entry { field, value, deadline: Deadline::NEVER });
            return;
        }
        let Some(last) = self.parts.len().checked_sub(1) else {
            self.hash.set(field, value, Ttl::CLEAR);
            return;
        };
        let probe = Probe::new(field);
        let entry = Entry { field, value, deadline: Deadline::NEVER };
        let part = &mut self.parts[last - home(probe.code, self.segments) / SEGMENTS_A_PART];
        let size = segment::record_size(entry);
        if part.last().is_none_or(|chunk| chunk.0.len() + HEADER + size > CHUNK) {
            part.push(Chunk(Vec::with_capacity(CHUNK)));
        }
        if let Some(Chunk(bytes)) = part.last_mut() {
            let [a, b, c, d] = probe.code.to_ne_bytes();
            let start = bytes.len() + HEADER;
            bytes.extend_from_slice(&[a, b, c, d, probe.tag, size as u8]);
            bytes.resize(start + size, 0);
            segment::write_record(&mut bytes[start..], entry);
        }
    }

    /// Does a bounded piece of the rest, and says for about how many fields. `None` if the hash is
    /// complete.
    pub fn step(&mut self) -> Option<usize> {
        let Encoding::Table(tagged) = &mut self.hash.0 else { return None };
        let table = &mut tagged.table;
        let Some(mut part) = self.parts.pop() else {
            // The hash may have got more or fewer fields than it was sized for.
            let has_changed = table.rebalance();
            return if has_changed { Some(*table::LOAD.end()) } else { None };
        };
        let first = table.segments.len();
        let mut homes: Vec<Vec<(u32, Record)>> = Vec::new();
        homes.resize_with(SEGMENTS_A_PART.min(self.segments - first), || Vec::with_capacity(48));
        for (code, record) in part.iter().flat_map(Chunk::records) {
            let others = &mut homes[home(code, self.segments) - first];
            let is_duplicate = others.iter().any(|(other_code, other)| {
                *other_code == code && other.entry().field == record.entry().field
            });
            if is_duplicate {
                // SAFETY: the record goes into no segment, and its chunk is emptied below.
                unsafe { record.free_pair() };
            } else {
                others.push((code, record));
            }
        }
        let before = table.len();
        let mut records = Vec::new();
        for coded in homes {
            records.clear();
            records.extend(coded.iter().map(|(_, record)| *record));
            // SAFETY: each record has one home, and its chunk is emptied below.
            table.append(unsafe { Segment::assemble(&records) });
        }
        for chunk in &mut part {
            chunk.0.clear();
        }
        Some(table.len() - before)
    }

    /// Does whatever steps are left.
    pub fn hash(&mut self) -> &mut Hash {
        while self.step().is_some() {}
        &mut self.hash
    }

    pub fn finish(mut self) -> Hash {
        self.hash();
        self.hash
    }

    /// Frees a few kilobytes. False if nothing was left. Afterwards the builder can only be dropped.
    pub fn free_piece(&mut self) -> bool {
        while let Some(part) = self.parts.last_mut() {
            if part.pop().is_some() {
                return true;
            }
            self.parts.pop();
        }
        match &mut self.hash.0 {
            Encoding::Table(tagged) => tagged.table.segments.pop().is_some(),
            Encoding::Packed(_) => false,
        }
    }
}

fn home(code: u32, segments: usize) -> usize {
    table::home(code, table::mask(segments), segments)
}
