//! Expired fields as entries of a stream.
//!
//! One propagated command both deletes the fields and adds their entries, so no crash can come
//! between the two. It names the fields, and each copy takes the values from its own hash.

use super::trim::{self, Trimmed};
use crate::host::streams::{self, Id, Stream};
use crate::host::{Ctx, Key, KeyKind, Open, OwnedStr, Str, authority};
use crate::state::server_local;
use crate::state::stats::STATS;
use crate::{propagation, settings};
use hashttl_core::error::Obstacle;
use hashttl_core::hash::{Deadline, Entry};
use hashttl_core::syntax::stream_rules::share_a_slot;
use smallvec::SmallVec;
use std::cell::OnceCell;

server_local! {
    static NAMES: OnceCell<[OwnedStr; 4]> = OnceCell::new();
}

/// A field that has left its hash.
pub struct Expired {
    pub field: OwnedStr,
    pub value: OwnedStr,
    pub deadline: Deadline,
}

impl Expired {
    pub fn new(entry: Entry) -> Self {
        let Entry { field, value, deadline } = entry;
        Self { field: OwnedStr::new(field), value: OwnedStr::new(value), deadline }
    }
}

/// The stream of one hash.
#[derive(Clone)]
pub struct ExpiryStream {
    pub name: OwnedStr,
    pub(super) was_trimmed: bool,
}

/// `values` are the key, the field, its value and its deadline.
pub(super) fn add(stream: &mut Stream, id: Option<Id>, values: [&Str; 4]) -> Option<Id> {
    let names = NAMES.get_or_init(|| {
        ["key", "field", "value", "deadline"].map(|name| OwnedStr::new(name.as_bytes()))
    });
    let [key, field, value, deadline] = values;
    stream.add(id, &[&names[0], key, &names[1], field, &names[2], value, &names[3], deadline])
}

/// A word for each field's deadline. A run of equal deadlines shares one string.
fn deadline_words(fields: &[Expired]) -> SmallVec<[OwnedStr; 2]> {
    let mut words = SmallVec::with_capacity(fields.len());
    for run in fields.chunk_by(|left, right| left.deadline == right.deadline) {
        words.resize(words.len() + run.len(), propagation::deadline_word(run[0].deadline));
    }
    words
}

impl ExpiryStream {
    pub fn named(name: &[u8]) -> Self {
        Self { name: OwnedStr::new(name), was_trimmed: false }
    }

    /// `None` if the key is under no rule.
    pub fn of(key: &Str) -> Option<Self> {
        settings::expiry_streams().stream_for(key.bytes()).map(|name| Self::named(&name))
    }

    /// Whether no change to the stream or the cluster could let the key's fields through.
    pub fn is_out_of_reach(ctx: Ctx, key: &Str) -> bool {
        ctx.is_cluster()
            && Self::of(key).is_some_and(|stream| !share_a_slot(key.bytes(), stream.name.bytes()))
    }

    /// The caller must have checked `authority::may_delete`.
    pub fn check(&self, ctx: Ctx, key: &[u8]) -> Result<(), Obstacle> {
        if !share_a_slot(key, self.name.bytes()) && ctx.is_cluster() {
            return Err(Obstacle::OtherSlot);
        }
        // Opening the hash a second time could free it, if its own TTL has just passed.
        if key == self.name.bytes() {
            return Err(Obstacle::WrongType);
        }
        let kind = Key::open(ctx, &self.name, Open::WriteUntouched).kind();
        let may_write = match kind {
            KeyKind::Stream => authority::may_change(ctx, &self.name),
            KeyKind::Missing => authority::may_create(ctx, &self.name),
            _ => return Err(Obstacle::WrongType),
        };
        if may_write { Ok(()) } else { Err(Obstacle::Elsewhere) }
    }

    /// Adds the entries and propagates that. Returns how many, from the first on, the stream took.
    pub fn deliver(&mut self, ctx: Ctx, key: &Str, fields: &[Expired]) -> usize {
        debug_assert!(fields.is_sorted_by_key(|expired| expired.deadline));
        let mut stream = Stream::open(ctx, &self.name);
        let len_before = stream.len();
        let deadlines = deadline_words(fields);
        let mut first_id = None;
        let mut next_id = None;
        let mut count = 0;
        for (Expired { field, value, .. }, deadline) in fields.iter().zip(&deadlines) {
            let Some(id) = add(&mut stream, next_id, [key, field, value, deadline]) else {
                break;
            };
            // Consecutive ids let one propagated id stand for them all.
            first_id = first_id.or(Some(id));
            next_id = Some(id.next());
            count += 1;
        }
        let Some(first_id) = first_id else { return 0 };
        let len = stream.len();
        drop(stream);
        STATS.entries_added.add(count as i64);
        if len_before == 0 && settings::expiry_streams().gives_own_stream(key.bytes()) {
            STATS.deliveries_to_own_stream.add(1);
        }

        let Trimmed { removed, len } = trim::after_delivery(ctx, &self.name, len, count);
        self.was_trimmed |= removed > 0;

        // If the stream reached its own TTL meanwhile, the copies get its DEL before entries that
        // have gone with it here. The length takes those out again.
        let is_as_expected = len == len_before + count;
        let len_word = OwnedStr::from_integer(if is_as_expected { -1 } else { len as i64 });
        let first_id = first_id.word();
        let mut words = SmallVec::<[&Str; 8]>::with_capacity(3 + 2 * count);
        words.extend([&*self.name, &first_id, &len_word]);
        for (expired, deadline) in fields[..count].iter().zip(&deadlines) {
            words.extend([&*expired.field, deadline]);
        }
        propagation::send(ctx, propagation::EXPIRE, key, &words);
        if len == 0 {
            propagation::send(ctx, c"UNLINK", &self.name, &[]);
        }
        count
    }

    /// The hash's key must be closed, and the reply complete.
    pub fn announce(&self, ctx: Ctx) {
        streams::announce(ctx, &self.name, c"xadd");
        if self.was_trimmed {
            streams::announce(ctx, &self.name, c"xtrim");
        }
    }
}
