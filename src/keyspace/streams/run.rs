//! A *run*: the deliveries to one stream that share one opening of it, and one propagated command.
//!
//! That command both deletes the fields and adds their entries, so no crash can come between the two.
//! It names the fields, and each copy takes the values from its own hash.
//!
//! While a run is open, the copies have not heard of its entries. So nothing that concerns its stream or
//! its hashes may be propagated meanwhile, and no other module may run. A run is a local variable of one
//! command or one step of the timer, and never lasts beyond that.

use super::delivery::{Expired, ExpiryStream, add};
use super::trim::{self, Trimmed};
use crate::host::streams::{self, Id, Stream};
use crate::host::{Ctx, OwnedStr, Str};
use crate::state::stats::STATS;
use crate::{propagation, settings};
use hashttl_core::error::Obstacle;
use hashttl_core::hash::Hash;
use smallvec::SmallVec;

/// How many timers of several hashes a run takes. One hash alone may bring a whole batch.
pub const MOST_TIMERS: usize = 32;
const MOST_BYTES: usize = Hash::BATCH_BYTES;

pub struct Run<'a> {
    ctx: Ctx<'a>,
    pub stream: &'a ExpiryStream,
    /// A command's delivery must be propagated before its own write.
    pub is_for_one_hash: bool,
    open: Option<OpenRun<'a>>,
    /// Whether the stream was trimmed, and nobody has announced that yet.
    was_trimmed: bool,
}

/// The entries that have been added and not yet propagated. There is one at least.
struct OpenRun<'a> {
    stream: Stream<'a>,
    len_before: usize,
    /// The entries have consecutive ids, so that this one stands for them all.
    first_id: Id,
    last_id: Id,
    timers: Vec<Timer>,
    bytes: usize,
}

struct Timer {
    key: OwnedStr,
    field: OwnedStr,
    deadline: OwnedStr,
}

/// The bytes that the entries of these fields take.
fn bytes_of(key: &Str, fields: &[Expired]) -> usize {
    let mut bytes = fields.len() * key.bytes().len();
    for Expired { field, value, .. } in fields {
        bytes += field.bytes().len() + value.bytes().len();
    }
    bytes
}

/// A word for each field's deadline. Equal deadlines share one string.
fn deadline_words(fields: &[Expired]) -> SmallVec<[OwnedStr; 2]> {
    let mut words = SmallVec::with_capacity(fields.len());
    for equal in fields.chunk_by(|left, right| left.deadline == right.deadline) {
        words.resize(words.len() + equal.len(), propagation::deadline_word(equal[0].deadline));
    }
    words
}

impl<'a> Run<'a> {
    /// The caller must have checked `authority::may_delete`.
    pub fn for_one_hash(ctx: Ctx<'a>, stream: &'a ExpiryStream) -> Self {
        Self { ctx, stream, is_for_one_hash: true, open: None, was_trimmed: false }
    }

    /// The caller must have checked `authority::may_delete`.
    pub fn for_many_hashes(ctx: Ctx<'a>, stream: &'a ExpiryStream) -> Self {
        Self { ctx, stream, is_for_one_hash: false, open: None, was_trimmed: false }
    }

    /// Whether the stream can take the fields of this hash.
    pub fn check(&self, key: &[u8]) -> Result<(), Obstacle> {
        self.stream.check_names(self.ctx, key)?;
        if self.open.is_some() { Ok(()) } else { self.stream.check_key(self.ctx) }
    }

    /// Whether the run is open, and can take another timer.
    pub fn has_room(&self) -> bool {
        self.open
            .as_ref()
            .is_some_and(|open| open.timers.len() < MOST_TIMERS && open.bytes < MOST_BYTES)
    }

    /// Whether the key's fields go to this stream. The stream's own key must not be opened during the run.
    pub fn is_stream_of(&self, key: &[u8]) -> bool {
        let name = self.stream.name.bytes();
        key != name && settings::expiry_streams().stream_for(key).is_some_and(|other| other == name)
    }

    /// Adds the entries of one batch. Returns how many, from the first on, the stream took.
    pub fn add(&mut self, key: &Str, fields: &[Expired]) -> usize {
        debug_assert!(fields.is_sorted_by_key(|expired| expired.deadline));
        let bytes = bytes_of(key, fields);
        if let Some(open) = &self.open {
            if open.timers.len() + fields.len() > MOST_TIMERS || open.bytes + bytes > MOST_BYTES {
                self.close();
            }
        }
        let own_key = OwnedStr::new(key.bytes());
        let mut count = 0;
        for (Expired { field, value, .. }, deadline) in fields.iter().zip(deadline_words(fields)) {
            let Some(open) = self.add_entry([key, field, value, &deadline]) else { break };
            open.timers.push(Timer { key: own_key.clone(), field: field.clone(), deadline });
            count += 1;
        }
        if let Some(open) = &mut self.open {
            open.bytes += bytes;
        }
        count
    }

    /// `None` if the stream refuses the entry.
    fn add_entry(&mut self, values: [&Str; 4]) -> Option<&mut OpenRun<'a>> {
        if let Some(open) = &mut self.open {
            open.last_id = add(&mut open.stream, Some(open.last_id.next()), values)?;
        } else {
            let mut stream = Stream::open(self.ctx, &self.stream.name);
            let len_before = stream.len();
            let id = add(&mut stream, None, values)?;
            let timers = Vec::with_capacity(MOST_TIMERS);
            self.open =
                Some(OpenRun { stream, len_before, first_id: id, last_id: id, timers, bytes: 0 });
        }
        self.open.as_mut()
    }

    /// Closes the stream, trims it, and propagates the entries. The next entry opens the run anew.
    pub fn close(&mut self) {
        let Some(OpenRun { stream, len_before, first_id, timers, .. }) = self.open.take() else {
            return;
        };
        let name = &self.stream.name;
        let len = stream.len();
        drop(stream);
        STATS.entries_added.add(timers.len() as i64);
        if len_before == 0 && settings::expiry_streams().gives_own_stream(timers[0].key.bytes()) {
            STATS.deliveries_to_own_stream.add(1);
        }

        let Trimmed { removed, len } = trim::after_delivery(self.ctx, name, len, timers.len());
        self.was_trimmed |= removed > 0;

        // If the stream reached its own TTL meanwhile, the copies get its DEL before entries that
        // have gone with it here. The length takes those out again.
        let is_as_expected = len == len_before + timers.len();
        let len_word = OwnedStr::from_integer(if is_as_expected { -1 } else { len as i64 });
        self.propagate(&first_id.word(), &len_word, &timers);
        if len == 0 {
            propagation::send(self.ctx, c"UNLINK", name, &[]);
        }
    }

    fn propagate(&self, first_id: &Str, len: &Str, timers: &[Timer]) {
        let name = &*self.stream.name;
        let first_key = &timers[0].key;
        let is_of_one_hash = timers.iter().all(|timer| timer.key.bytes() == first_key.bytes());
        let mut words = SmallVec::<[&Str; 8]>::with_capacity(3 + 3 * timers.len());
        if is_of_one_hash {
            words.extend([name, first_id, len]);
            for timer in timers {
                words.extend([&*timer.field, &timer.deadline]);
            }
            propagation::send(self.ctx, propagation::EXPIRE, first_key, &words);
        } else {
            words.extend([first_id, len]);
            for timer in timers {
                words.extend([&*timer.key, &timer.field, &timer.deadline]);
            }
            propagation::send(self.ctx, propagation::EXPIRE_RUN, name, &words);
        }
    }

    /// The stream, for a hash to announce with its own events.
    pub fn take_news(&mut self) -> ExpiryStream {
        let was_trimmed = std::mem::take(&mut self.was_trimmed);
        ExpiryStream { name: self.stream.name.clone(), was_trimmed }
    }
}

impl Drop for Run<'_> {
    /// Closing makes nested calls and sends events, so the keys of the run's hashes must be closed by now.
    fn drop(&mut self) {
        self.close();
        if self.was_trimmed {
            streams::announce(self.ctx, &self.stream.name, c"xtrim");
        }
    }
}
