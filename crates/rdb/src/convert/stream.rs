//! Writing a stream as the same type or an older one.

use crate::Result;
use crate::format::listpack::{self, BackLength};
use crate::format::sink::Sink;
use crate::format::source::string;
use crate::format::stream::{Group, Layout, Part, StreamType};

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
        out.put_length(layout.nodes.len() as u64);
        for node in &layout.nodes {
            out.put(self.part(&node.id));
            let mut stored = self.part(&node.listpack);
            if listpack::is_ambiguous(stored)? {
                out.put_string(&listpack::respell(&string(&mut stored)?, spelling)?);
            } else {
                out.put(stored);
            }
        }
        out.put(self.part(&layout.totals));
        if self.kind >= StreamType::WithHistory {
            out.put(self.part(&layout.history));
        }
        out.put_length(layout.groups.len() as u64);
        for group in &layout.groups {
            self.write_group(group, out)?;
        }
        if self.kind >= StreamType::WithIdempotency {
            out.put(self.part(&layout.idempotency));
        }
        Ok(())
    }

    fn write_group(&self, group: &Group, out: &mut impl Sink) -> Result<()> {
        out.put(self.part(&group.name_and_last_id));
        if self.kind >= StreamType::WithHistory {
            out.put(self.part(&group.entries_read));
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
