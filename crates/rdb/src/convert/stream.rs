//! Writing a stream as the same type or an older one.
//!
//! Older servers write nodes without a live entry, and counts that do not agree. Newer ones refuse to
//! start on those, so the counts are made anew from the entries.

use crate::Result;
use crate::format::listpack::{self, BackLength};
use crate::format::sink::Sink;
use crate::format::source::{Source, string};
use crate::format::stream::{Group, Layout, Node, Part, StreamType};
use crate::format::stream_node::{self, Counts};

pub struct Stream<'a> {
    pub body: &'a [u8],
    pub layout: &'a Layout,
    /// The type to write.
    pub kind: StreamType,
}

impl Stream<'_> {
    fn part(&self, part: &Part) -> &[u8] {
        &self.body[part.clone()]
    }

    /// Whether an entry has two spellings. A stream has no form without listpacks.
    pub fn is_ambiguous(&self) -> Result<bool> {
        for node in &self.layout.nodes {
            if listpack::is_ambiguous(self.part(&node.listpack))? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub fn loses_idempotency(&self) -> bool {
        self.kind < StreamType::WithIdempotency && self.layout.uses_idempotency
    }

    pub fn loses_released_entries(&self) -> bool {
        self.kind < StreamType::WithReleasedEntries
            && self.layout.groups.iter().any(|group| group.released_count > 0)
    }

    pub fn write(&self, spelling: BackLength, out: &mut impl Sink) -> Result<()> {
        let layout = self.layout;
        let live = self.write_nodes(spelling, out)?;
        let mut totals = self.part(&layout.totals);
        totals.length()?;
        out.put_length(live);
        out.put(totals);

        let mut added = live;
        if self.kind >= StreamType::WithHistory {
            let mut history = self.part(&layout.history);
            // The first id, and the greatest deleted one.
            for _ in 0..4 {
                out.put_length(history.length()?);
            }
            added = history.length()?.max(live);
            out.put_length(added);
        }
        out.put_length(layout.groups.len() as u64);
        for group in &layout.groups {
            self.write_group(group, added, out)?;
        }
        if self.kind >= StreamType::WithIdempotency {
            out.put(self.part(&layout.idempotency));
        }
        Ok(())
    }

    fn count_entries(&self, node: &Node) -> Result<Counts> {
        let id = stream_node::parse_id(&string(&mut self.part(&node.id))?)?;
        stream_node::for_each_entry(id, &string(&mut self.part(&node.listpack))?, |_, _| {})
    }

    /// Returns the number of entries.
    fn write_nodes(&self, spelling: BackLength, out: &mut impl Sink) -> Result<u64> {
        let mut kept = Vec::new();
        let mut total = 0;
        for node in &self.layout.nodes {
            let counts = self.count_entries(node)?;
            let [live, _] = counts.found;
            if live > 0 {
                total += live as u64;
                kept.push((node, counts));
            }
        }
        out.put_length(kept.len() as u64);
        for (node, counts) in kept {
            out.put(self.part(&node.id));
            let mut stored = self.part(&node.listpack);
            if counts.announced != counts.found || listpack::is_ambiguous(stored)? {
                out.put_string(&listpack::rebuild(&string(&mut stored)?, &counts.found, spelling)?);
            } else {
                out.put(stored);
            }
        }
        Ok(total)
    }

    /// `added` is the number of entries that the stream has ever had.
    fn write_group(&self, group: &Group, added: u64, out: &mut impl Sink) -> Result<()> {
        const NOT_KNOWN: u64 = u64::MAX;
        out.put(self.part(&group.name_and_last_id));
        if self.kind >= StreamType::WithHistory {
            let read = self.part(&group.entries_read).length()?;
            out.put_length(if read <= added { read } else { NOT_KNOWN });
        }
        out.put(self.part(&group.pending));

        // In the earlier types every pending entry needs a consumer.
        let adds_consumer = self.kind < StreamType::WithReleasedEntries && group.released_count > 0;
        out.put_length(group.consumers.len() as u64 + u64::from(adds_consumer));
        for consumer in &group.consumers {
            out.put(self.part(&consumer.name));
            out.put(self.part(&consumer.seen_time));
            if self.kind >= StreamType::WithActiveTimes {
                out.put(self.part(&consumer.active_time));
            }
            out.put(self.part(&consumer.pending));
        }
        if adds_consumer {
            out.put_string(&self.unused_consumer_name(group)?);
            out.put_millis(0);
            if self.kind >= StreamType::WithActiveTimes {
                out.put_millis(0);
            }
        }
        // These are the added consumer's entries, or the list that the last type has here.
        if adds_consumer || self.kind >= StreamType::WithReleasedEntries {
            out.put_length(group.released_count);
            out.put(self.part(&group.released));
        }
        Ok(())
    }

    fn unused_consumer_name(&self, group: &Group) -> Result<Vec<u8>> {
        let mut taken = Vec::new();
        for consumer in &group.consumers {
            taken.push(string(&mut self.part(&consumer.name))?);
        }
        let mut name = b"released".to_vec();
        while taken.iter().any(|other| **other == name[..]) {
            name.push(b'_');
        }
        Ok(name)
    }
}
