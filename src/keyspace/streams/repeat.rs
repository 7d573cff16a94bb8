//! A primary's delivery, done again on a replica or in a replay of the AOF.

use super::delivery::{ExpiryStream, add};
use crate::host::streams::{Id, Stream};
use crate::host::{self, Ctx, OwnedStr, Str};
use crate::state::stats::STATS;
use hashttl_core::hash::Deadline;

/// The arguments of `hashttl.v2.expire`, or one timer of `hashttl.v4.expire`.
pub struct Delivery<'a> {
    pub stream: ExpiryStream,
    pub first_id: Id,
    /// The length to trim the stream to.
    pub len: Option<usize>,
    pub fields: Vec<Delivered<'a>>,
}

pub struct Delivered<'a> {
    pub field: &'a Str,
    pub deadline: Deadline,
    pub deadline_word: &'a Str,
}

/// Where a delivered field's value is on this server.
pub enum Found {
    InHash(OwnedStr),
    /// The rest of a torn transaction has delivered the field already, in this entry. The server
    /// that wrote the AOF had not run that rest, and gave the field another id.
    InStream(OwnedStr, Id),
    Nowhere,
}

impl Delivery<'_> {
    /// Adds the entries. `found` has an item for each field.
    pub fn repeat(&mut self, ctx: Ctx, key: &Str, mut found: Vec<Found>) {
        let mut stream = Stream::open(ctx, &self.stream.name);
        if ctx.is_loading() {
            self.find_earlier_entries(&mut stream, key, &mut found);
        }
        let mut id = self.first_id;
        let mut failures = 0;
        for (delivered, found) in self.fields.iter().zip(&found) {
            if !add_entry(&mut stream, id, key, delivered, found) {
                failures += 1;
            }
            id = id.next();
        }
        let trimmed = match self.len {
            Some(len) => stream.trim(len),
            None => 0,
        };
        drop(stream);
        self.stream.was_trimmed = trimmed > 0;
        if failures > 0 {
            report(failures);
        }
    }

    fn find_earlier_entries(&self, stream: &mut Stream, key: &Str, found: &mut [Found]) {
        let lacking: Vec<_> =
            (0..found.len()).filter(|&nth| matches!(found[nth], Found::Nowhere)).collect();
        // An entry's id is a time at which its field was due.
        let deadlines = lacking.iter().filter_map(|&nth| self.fields[nth].deadline.time());
        let Some(since) = deadlines.min() else { return };
        stream.walk(Id::first_at(since as u64), |id, values| {
            let [entry_key, field, value, deadline] = values else { return true };
            for &nth in &lacking {
                let wanted = &self.fields[nth];
                if entry_key.bytes() == key.bytes()
                    && field.bytes() == wanted.field.bytes()
                    && deadline.bytes() == wanted.deadline_word.bytes()
                {
                    found[nth] = Found::InStream(value.clone(), id);
                    break;
                }
            }
            true
        });
    }
}

/// False if the stream does not get the primary's entry under the primary's id.
fn add_entry(stream: &mut Stream, id: Id, key: &Str, field: &Delivered, found: &Found) -> bool {
    let (Found::InHash(value) | Found::InStream(value, _)) = found else { return false };
    let values = [key, field.field, value, field.deadline_word];
    let has_same_id = add(stream, Some(id), values).is_some();
    // Under another id, the entry at least reaches a worker.
    if !has_same_id && add(stream, None, values).is_none() {
        return false;
    }
    // The new entry takes the place of the earlier one, so that the field is in the stream only once.
    if let Found::InStream(_, earlier) = found {
        stream.delete(*earlier);
    }
    has_same_id
}

fn report(failures: i64) {
    let before = STATS.entries_mismatched.get();
    STATS.entries_mismatched.add(failures);
    let total = before + failures;
    // One line each time that the count doubles keeps a broken copy from flooding the log.
    if before.checked_ilog2() != total.checked_ilog2() {
        host::warn(&format!(
            "expiry-streams: {total} entries from the primary or the AOF could not be added as they \
            were there, so this server's streams differ; see HASHTTL.DOCTOR"
        ));
    }
}
