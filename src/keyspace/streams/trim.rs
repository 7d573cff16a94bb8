//! Keeps each stream within `expiry-stream-maxlen`, as far as its consumer groups allow.
//!
//! A delivery trims its stream. One that stays over its bound is remembered, for INFO and DOCTOR, and
//! the timer trims it again after each tick, since nothing announces an acknowledgement.

use crate::host::streams::{self, Stream};
use crate::host::{Ctx, Db, OwnedStr, ServerLocal, Str, lazy_free};
use crate::settings::{self, Trim};
use crate::{propagation, stats::STATS};
use std::cell::RefCell;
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

struct Watched {
    streams: BTreeMap<Place, OverBound>,
    /// The round goes on after this stream.
    last_trimmed: Option<Place>,
    streams_left: usize,
}

// SAFETY: it is used only under the server's lock.
static WATCHED: ServerLocal<RefCell<Watched>> = unsafe {
    ServerLocal::new(RefCell::new(Watched {
        streams: BTreeMap::new(),
        last_trimmed: None,
        streams_left: 0,
    }))
};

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
    WATCHED.borrow_mut().streams.insert((db, name.bytes().into()), state);
}

fn forget(db: Db, name: &Str) {
    let streams = &mut WATCHED.borrow_mut().streams;
    // Every delivery comes here, and most need not copy the name for a lookup.
    if !streams.is_empty() {
        streams.remove(&(db, name.bytes().into()));
    }
}

/// The rules or the role have changed. A stream that is still ours shows at its next delivery.
pub fn forget_all() {
    let streams = std::mem::take(&mut WATCHED.borrow_mut().streams);
    if !streams.is_empty() {
        lazy_free::discard(streams);
    }
}

pub fn tick() {
    let watched = &mut *WATCHED.borrow_mut();
    watched.streams_left = STREAMS_A_TICK.min(watched.streams.len());
}

pub fn has_work() -> bool {
    WATCHED.borrow().streams_left > 0
}

/// Trims the next stream that is over its bound. False if this tick's share is done. The caller must
/// have checked `authority::may_delete`.
pub fn step(ctx: Ctx) -> bool {
    let Some((db, name)) = next_stream() else {
        WATCHED.borrow_mut().streams_left = 0;
        return false;
    };
    let removed = ctx.in_db(db, || trim_and_propagate(ctx, &OwnedStr::new(&name)));
    // A stream that has given a whole step keeps its turn.
    if removed.unwrap_or(0) < TRIMMED_A_STEP {
        let watched = &mut *WATCHED.borrow_mut();
        watched.last_trimmed = Some((db, name));
        watched.streams_left -= 1;
    }
    true
}

fn next_stream() -> Option<Place> {
    let watched = WATCHED.borrow();
    if watched.streams_left == 0 {
        return None;
    }
    let start = watched.last_trimmed.as_ref().map_or(Unbounded, Excluded);
    let mut round = watched.streams.range::<Place, _>((start, Unbounded)).chain(&watched.streams);
    round.next().map(|(place, _)| place.clone())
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
    WATCHED.borrow().streams.len()
}

/// The first few streams that are over their bound.
pub fn over_bound(most: usize) -> Vec<(Place, OverBound)> {
    let watched = WATCHED.borrow();
    watched.streams.iter().take(most).map(|(place, state)| (place.clone(), state.clone())).collect()
}
