//! What a client can see of a value, as a few numbers that do not depend on how it is stored.
//!
//! Each number is a sum of keyed hashes, one for each element. So it takes no memory, and the order in
//! which a server keeps the elements does not matter.

use crate::Result;
use crate::convert::Kind;
use crate::format::hash::{Field, StoredHash};
use crate::format::source::{Source, string};
use crate::format::stream::{Group, ID_BYTES, Layout};
use crate::format::types::Type;
use crate::format::value::Value;
use crate::format::{collections, module, stream_node};
use hashttl_core::hash::{Deadline, Millis};
use std::collections::HashSet;
use std::hash::{BuildHasher, Hash, RandomState};
use std::num::Wrapping;
use std::sync::LazyLock;

pub type Sum = Wrapping<u64>;

pub fn digest(item: impl Hash) -> Sum {
    static KEY: LazyLock<RandomState> = LazyLock::new(RandomState::new);
    Wrapping(KEY.hash_one(item))
}

#[derive(Default, Hash)]
pub struct Fingerprint {
    /// As TYPE names it.
    pub kind: String,
    /// The number of live elements.
    pub count: u64,
    pub elements: Sum,
    pub deadlines: Sum,
    pub groups: Sum,
    pub pending: Sum,
}

/// What does not count in a value.
pub struct View<'a> {
    /// The fields that are due by then.
    pub now: Millis,
    pub dropped: &'a [Kind],
    /// The digests of the names of more fields.
    pub left_out: HashSet<Sum>,
}

impl View<'_> {
    /// Gives the fields that count, with the deadlines that do.
    pub fn for_each_field(&self, hash: &StoredHash, mut visit: impl FnMut(Field)) -> Result<()> {
        let drops_ttls = self.dropped.contains(&Kind::FieldTtls);
        let moves_late_ones = self.dropped.contains(&Kind::LateDeadlines);
        hash.for_each(|mut field| {
            let is_left_out =
                !self.left_out.is_empty() && self.left_out.contains(&digest(field.name));
            if field.is_due(self.now) || is_left_out {
                return;
            }
            if drops_ttls {
                field.deadline = None;
            } else if moves_late_ones {
                field.deadline = field.deadline.map(|time| time.min(Deadline::LATEST));
            }
            visit(field);
        })
    }
}

impl Fingerprint {
    /// It reads all of the value, and so finds any damage.
    pub fn of(value: &Value, view: &View) -> Result<Self> {
        let mut print = Self { kind: value.kind.name().into(), ..Self::default() };
        let mut body = value.body();
        if let Some(hash) = value.hash()? {
            print.kind = "hash".into();
            view.for_each_field(&hash, |field| {
                let pair = print.add((field.name, field.value));
                print.deadlines += digest((pair, field.deadline));
            })?;
        } else if let Some(layout) = &value.stream {
            print.add_stream(body, layout, view)?;
        } else if value.kind == Type::String {
            print.add(string(&mut body)?);
        } else if value.kind == Type::Array {
            let insert_index = collections::for_each_in_array(body, |index, tag, bytes| {
                print.add((index, tag, bytes));
            })?;
            print.elements += digest(insert_index);
        } else if value.kind == Type::Module {
            print.kind = module::name(body.length()?);
            module::for_each_item(body, |tag, bytes| {
                print.add((print.count, tag, bytes));
            })?;
        } else if print.kind == "zset" {
            // Adding 0 makes one number of 0 and -0, which a listpack does not tell apart.
            collections::for_each_scored(value, |member, score| {
                print.add((member, (score + 0.0).to_bits()));
            })?;
        } else {
            let has_order = print.kind == "list";
            collections::for_each_element(value, |element| {
                print.add((if has_order { print.count } else { 0 }, element));
            })?;
        }
        Ok(print)
    }

    /// Whether no client could see it: all its fields are due, or it never had an element.
    pub fn is_nothing(&self) -> bool {
        self.count == 0 && ["hash", "list", "set", "zset"].contains(&self.kind.as_str())
    }

    fn add(&mut self, element: impl Hash) -> Sum {
        let digest = digest(element);
        self.count += 1;
        self.elements += digest;
        digest
    }

    /// It leaves out the counters and the consumers' times, which not every server has.
    fn add_stream(&mut self, body: &[u8], layout: &Layout, view: &View) -> Result<()> {
        for node in &layout.nodes {
            let node_id = stream_node::parse_id(&string(&mut &body[node.id.clone()])?)?;
            let listpack = string(&mut &body[node.listpack.clone()])?;
            stream_node::for_each_entry(node_id, &listpack, |id, pairs| {
                let pairs: Vec<_> = pairs.iter().map(|element| element.bytes()).collect();
                self.add((id, pairs));
            })?;
        }
        let mut totals = &body[layout.totals.clone()];
        totals.length()?;
        let last_id = (totals.length()?, totals.length()?);
        self.elements += digest(last_id);
        for group in &layout.groups {
            self.add_group(body, group, view)?;
        }
        Ok(())
    }

    fn add_group(&mut self, body: &[u8], group: &Group, view: &View) -> Result<()> {
        let mut head = &body[group.name_and_last_id.clone()];
        let name = string(&mut head)?;
        self.groups += digest((&name, head.length()?, head.length()?));

        let mut pending = &body[group.pending.clone()];
        for _ in 0..pending.length()? {
            let id: [u8; ID_BYTES as usize] = pending.array()?;
            let delivered_at = pending.millis()?;
            let deliveries = pending.length()?;
            self.pending += digest((&name, id, delivered_at, deliveries));
        }
        for consumer in &group.consumers {
            let owner = string(&mut &body[consumer.name.clone()])?;
            // A conversion gives the released entries to a consumer of such a name.
            if view.dropped.contains(&Kind::ReleasedEntries) && owner.starts_with(b"released") {
                continue;
            }
            self.groups += digest((&name, &owner));
            let mut ids = &body[consumer.pending.clone()];
            ids.length()?;
            self.pending += digest((&name, &owner, ids));
        }
        Ok(())
    }
}
