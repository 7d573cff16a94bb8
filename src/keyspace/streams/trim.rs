//! Keeps each stream within `expiry-stream-maxlen`, as far as its consumer groups allow.
//!
//! A delivery trims its stream. One that stays over its bound is remembered, for INFO and DOCTOR, and
//! the timer trims it again after each tick, since nothing announces an acknowledgement.

use crate::host::streams::{self, Stream};
use crate::host::{Ctx, Db, OwnedStr, ServerLocal, Str, lazy_free};
use crate::keyspace::by_db::ByDb;
use crate::settings::{self, Trim};
use crate::{propagation, stats::STATS};
use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Unbounded};

/// How many acknowledged entries one step may count and remove.
const TRIMMED_A_STEP: usize = 1024;
const STREAMS_A_TICK: usize = 64;

/// A database and a stream's name.
type Place = (Db, Vec<u8>);

#[derive(Clone)]
pub struct OverBound {
    pub len: usize,
    /// The group that needs the oldest entry; `None` if the groups cannot be read.
    pub group: Option<Vec<u8>>,
}

/// The streams of one database that are over their bound.
#[derive(Default)]
struct Watched {
    streams: BTreeMap<Vec<u8>, OverBound>,
    /// The round goes on after this stream.
    last_trimmed: Option<Vec<u8>>,
    streams_left: usize,
}

// SAFETY: it is used only under the server's lock.
static WATCHED: ServerLocal<ByDb<Watched>> = unsafe { ServerLocal::new(ByDb::new()) };

pub struct Trimmed {
    pub removed: usize,
    /// The stream's length afterwards. It is 0 if the stream has just reached its own TTL.
    pub len: usize,
}

/// Trims a stream of `len` entries, whose key must not be open. The caller propagates the result.
pub fn to_bound(ctx: Ctx, name: &Str, len: usize) -> Trimmed {
    let bound = settings::expiry_stream_maxlen().unwrap_or(usize::MAX);
    if len <= bound {
        forget(ctx.db(), name);
        return Trimmed { removed: 0, len };
    }
    let groups = match settings::expiry_stream_trim() {
        Trim::Acknowledged => streams::groups(ctx, name),
        Trim::Oldest => Some(Vec::new()),
    };

    let mut stream = Stream::open(ctx, name);
    let Some(groups) = groups else {
        let len = stream.len();
        remember(ctx.db(), name, OverBound { len, group: None });
        return Trimmed { removed: 0, len };
    };
    let slowest = groups.into_iter().min_by_key(|group| group.first_needed);
    let removed = match &slowest {
        Some(group) => {
            let finished = stream.count_before(group.first_needed, TRIMMED_A_STEP.min(len - bound));
            stream.trim(len - finished)
        }
        None => {
            let removed = stream.trim_roughly(bound);
            STATS.entries_trimmed_unacked.add(removed as i64);
            removed
        }
    };
    STATS.entries_trimmed.add(removed as i64);

    let len = stream.len();
    match slowest {
        Some(group) if len > bound => {
            remember(ctx.db(), name, OverBound { len, group: Some(group.name) })
        }
        _ => forget(ctx.db(), name),
    }
    Trimmed { removed, len }
}

fn remember(db: Db, name: &Str, state: OverBound) {
    let mut all = WATCHED.borrow_mut();
    all.get_or_add(db, Watched::default).streams.insert(name.bytes().into(), state);
}

fn forget(db: Db, name: &Str) {
    if let Some(watched) = WATCHED.borrow_mut().get_mut(db) {
        watched.streams.remove(name.bytes());
    }
}

/// The rules or the role have changed. A stream that is still ours shows at its next delivery.
pub fn forget_all() {
    let all = WATCHED.take();
    if !all.is_empty() {
        lazy_free::discard(all);
    }
}

pub fn tick() {
    for (_, watched) in WATCHED.borrow_mut().entries_mut() {
        watched.streams_left = STREAMS_A_TICK.min(watched.streams.len());
    }
}

pub fn has_work() -> bool {
    WATCHED.borrow().entries().iter().any(|(_, watched)| watched.streams_left > 0)
}

/// Trims the next stream that is over its bound. False if this tick's share is done. The caller must
/// have checked `authority::may_delete`.
pub fn step(ctx: Ctx) -> bool {
    let Some((db, name)) = next_stream() else { return false };
    let removed = ctx.in_db(db, || trim_and_propagate(ctx, &OwnedStr::new(&name)));
    // A stream that has given a whole step keeps its turn.
    if removed.unwrap_or(0) < TRIMMED_A_STEP {
        end_turn(db, name);
    }
    true
}

fn next_stream() -> Option<Place> {
    for (db, watched) in WATCHED.borrow_mut().entries_mut() {
        if watched.streams_left == 0 {
            continue;
        }
        let start = watched.last_trimmed.as_deref().map_or(Unbounded, Excluded);
        let later = watched.streams.range::<[u8], _>((start, Unbounded));
        match later.chain(&watched.streams).next() {
            Some((name, _)) => return Some((db, name.clone())),
            None => watched.streams_left = 0,
        }
    }
    None
}

fn end_turn(db: Db, name: Vec<u8>) {
    if let Some(watched) = WATCHED.borrow_mut().get_mut(db) {
        watched.last_trimmed = Some(name);
        watched.streams_left = watched.streams_left.saturating_sub(1);
    }
}

fn trim_and_propagate(ctx: Ctx, name: &Str) -> usize {
    let len = Stream::open(ctx, name).len();
    // Without XTRIM the copies could not follow, so the trimming waits for the next delivery.
    if len > 0 && !ctx.has_command(c"xtrim") {
        return 0;
    }
    let Trimmed { removed, len } = to_bound(ctx, name, len);
    if removed > 0 {
        let words = [OwnedStr::new(b"MAXLEN"), OwnedStr::from_integer(len)];
        propagation::send(ctx, c"XTRIM", name, OwnedStr::borrow_all(&words));
        streams::announce(ctx, name, c"xtrim");
    }
    removed
}

pub fn count_over_bound() -> usize {
    WATCHED.borrow().entries().iter().map(|(_, watched)| watched.streams.len()).sum()
}

/// The first few streams that are over their bound.
pub fn over_bound(most: usize) -> Vec<(Place, OverBound)> {
    let mut found = Vec::new();
    for (db, watched) in WATCHED.borrow().entries() {
        for (name, state) in watched.streams.iter().take(most - found.len()) {
            found.push(((*db, name.clone()), state.clone()));
        }
    }
    found
}
