//! The parts of a stored stream.

use super::source::Source;
use crate::Result;
use std::ops::Range;

pub const ID_BYTES: u64 = 16;

/// Each type adds some parts to the one before. The numbers are their codes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum StreamType {
    First = 15,
    WithHistory = 19,
    WithActiveTimes = 21,
    WithIdempotency = 26,
    WithReleasedEntries = 27,
}

/// Where a part is, counted from the start of the value. It is empty if the type lacks that part.
pub type Part = Range<usize>;

/// A source that knows how many bytes of the value have been read.
pub trait Positioned: Source {
    fn position(&self) -> usize;
}

#[derive(Default)]
pub struct Layout {
    pub nodes: Vec<Node>,
    /// The number of entries, and the last id.
    pub totals: Part,
    /// The first id, the greatest deleted one, and the number of entries ever added.
    pub history: Part,
    pub groups: Vec<Group>,
    /// The settings, the producers' ids and the counters of idempotent XADD.
    pub idempotency: Part,
    /// Whether that part holds more than a stream has that never used the feature.
    pub uses_idempotency: bool,
}

pub struct Node {
    pub id: Part,
    pub listpack: Part,
}

#[derive(Default)]
pub struct Group {
    pub name_and_last_id: Part,
    pub entries_read: Part,
    /// The count, and each id with its time and number of deliveries.
    pub pending: Part,
    pub consumers: Vec<Consumer>,
    /// How many pending entries XNACK has taken from their consumers.
    pub released_count: u64,
    /// Their ids.
    pub released: Part,
}

#[derive(Default)]
pub struct Consumer {
    pub name: Part,
    pub seen_time: Part,
    pub active_time: Part,
    /// The count, and the ids.
    pub pending: Part,
}

/// Reads one part.
fn part<S: Positioned>(source: &mut S, read: impl FnOnce(&mut S) -> Result<()>) -> Result<Part> {
    let start = source.position();
    read(source)?;
    Ok(start..source.position())
}

fn bytes(source: &mut impl Positioned, count: u64) -> Result<Part> {
    let start = source.position();
    source.next_bytes(count)?;
    Ok(start..source.position())
}

pub fn read(source: &mut impl Positioned, kind: StreamType) -> Result<Layout> {
    let mut layout = Layout::default();
    for _ in 0..source.length()? {
        let id = part(source, Source::skip_string)?;
        let listpack = part(source, Source::skip_string)?;
        layout.nodes.push(Node { id, listpack });
    }
    layout.totals = part(source, |source| source.skip_lengths(3))?;
    if kind >= StreamType::WithHistory {
        layout.history = part(source, |source| source.skip_lengths(5))?;
    }
    for _ in 0..source.length()? {
        layout.groups.push(read_group(source, kind)?);
    }
    if kind >= StreamType::WithIdempotency {
        let start = source.position();
        layout.uses_idempotency = read_idempotency(source)?;
        layout.idempotency = start..source.position();
    }
    Ok(layout)
}

fn read_group(source: &mut impl Positioned, kind: StreamType) -> Result<Group> {
    let name_and_last_id = part(source, |source| {
        source.skip_string()?;
        source.skip_lengths(2)
    })?;
    let mut group = Group { name_and_last_id, ..Group::default() };
    if kind >= StreamType::WithHistory {
        group.entries_read = part(source, |source| source.skip_lengths(1))?;
    }
    group.pending = part(source, |source| {
        for _ in 0..source.length()? {
            source.next_bytes(ID_BYTES)?;
            source.millis()?;
            source.length()?;
        }
        Ok(())
    })?;
    for _ in 0..source.length()? {
        group.consumers.push(read_consumer(source, kind)?);
    }
    if kind >= StreamType::WithReleasedEntries {
        group.released_count = source.length()?;
        group.released = bytes(source, group.released_count.saturating_mul(ID_BYTES))?;
    }
    Ok(group)
}

fn read_consumer(source: &mut impl Positioned, kind: StreamType) -> Result<Consumer> {
    let name = part(source, Source::skip_string)?;
    let seen_time = bytes(source, 8)?;
    let active_time = bytes(source, if kind >= StreamType::WithActiveTimes { 8 } else { 0 })?;
    let start = source.position();
    let count = source.length()?;
    source.next_bytes(count.saturating_mul(ID_BYTES))?;
    Ok(Consumer { name, seen_time, active_time, pending: start..source.position() })
}

/// Says whether the stream has producers, or settings other than the server's defaults.
fn read_idempotency(source: &mut impl Source) -> Result<bool> {
    const DEFAULT_SETTINGS: [u64; 2] = [100, 100];
    let settings = [source.length()?, source.length()?];
    let producers = source.length()?;
    for _ in 0..producers {
        source.skip_string()?;
        for _ in 0..source.length()? {
            source.skip_string()?;
            source.skip_lengths(2)?;
        }
    }
    source.skip_lengths(2)?;
    Ok(producers > 0 || settings != DEFAULT_SETTINGS)
}
