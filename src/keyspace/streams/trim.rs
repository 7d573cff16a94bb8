//! Keeps each stream within `expiry-stream-maxlen`, as far as its consumer groups allow.
//!
//! A delivery trims its stream. One that stays over its bound is remembered, for INFO and DOCTOR, and
//! the timer trims it again after each tick, since nothing announces an acknowledgement.
//!
//! Asking about the groups takes a call or two for each. So once a delivery has asked, the next ones
//! leave the stream to the timer, until they have added enough entries to make asking worth its time.

use crate::host::streams::{self, Id, Stream};
use crate::host::{Ctx, Db, OwnedStr, Str, lazy_free};
use crate::keyspace::by_db::ByDb;
use crate::propagation;
use crate::settings::{self, Trim};
use crate::state::server_local;
use crate::state::stats::STATS;
use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Unbounded};

/// How many acknowledged entries one step may count and remove.
const TRIMMED_A_STEP: usize = 1024;
/// The step also ends with the entry by which it has counted this many bytes.
const BYTES_A_STEP: usize = 256 * 1024;
/// Without groups, an excess of up to this many entries is not counted first. The server trims whole nodes
/// of 100 entries, so most deliveries would count in vain.
const SMALL_EXCESS: usize = 256;
/// How many entries may be added, for each of a stream's groups, before a delivery asks about them again.
const UNASKED_A_GROUP: usize = 32;
const STREAMS_A_TICK: usize = 64;

/// A database and a stream's name.
type Place = (Db, Vec<u8>);

/// What keeps a stream over its bound.
#[derive(Clone)]
pub enum Keeper {
    /// This group needs the oldest entry.
    Group(Vec<u8>),
    UnreadableGroups,
}

/// A stream that the timer is to look at.
struct Watch {
    len: usize,
    /// `None` if nothing is known to keep it from being trimmed.
    keeper: Option<Keeper>,
    /// How many more entries the deliveries may add without asking about the groups.
    unasked: usize,
}

/// What INFO and DOCTOR show of a stream.
pub struct OverBound {
    pub db: Db,
    pub name: Vec<u8>,
    pub len: usize,
    pub keeper: Keeper,
}

/// The streams of one database that are over their bound, or that the deliveries leave to the timer.
#[derive(Default)]
struct Watched {
    streams: BTreeMap<Vec<u8>, Watch>,
    /// The round goes on after this stream.
    last_trimmed: Option<Vec<u8>>,
    streams_left: usize,
}

server_local! {
    static WATCHED: ByDb<Watched> = ByDb::new();
}

pub struct Trimmed {
    pub removed: usize,
    /// The stream's length afterwards. It is 0 if the stream has just reached its own TTL.
    pub len: usize,
}

/// A delivery has added entries to a stream, whose key must not be open. The caller propagates the result.
pub fn after_delivery(ctx: Ctx, name: &Str, len: usize, added: usize) -> Trimmed {
    if may_skip_asking(ctx.db(), name, len, added) {
        return Trimmed { removed: 0, len };
    }
    to_bound(ctx, name, len, UNASKED_A_GROUP)
}

fn may_skip_asking(db: Db, name: &Str, len: usize, added: usize) -> bool {
    let mut all = WATCHED.borrow_mut();
    let watch = all.get_mut(db).and_then(|watched| watched.streams.get_mut(name.bytes()));
    let Some(watch) = watch else { return false };
    if watch.unasked < added || len <= bound() {
        return false;
    }
    watch.unasked -= added;
    watch.len = len;
    true
}

fn bound() -> usize {
    settings::expiry_stream_maxlen().unwrap_or(usize::MAX)
}

/// Trims a stream of `len` entries by one step, and watches it if it needs another look.
fn to_bound(ctx: Ctx, name: &Str, len: usize, unasked_a_group: usize) -> Trimmed {
    let bound = bound();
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
        remember(ctx.db(), name, Watch { len, keeper: Some(Keeper::UnreadableGroups), unasked: 0 });
        return Trimmed { removed: 0, len };
    };
    let unasked = unasked_a_group * groups.len();
    let slowest = groups.into_iter().min_by_key(|group| group.first_needed);
    let removed = remove_oldest(&mut stream, len, slowest.as_ref().map(|group| group.first_needed));

    let len = stream.len();
    let keeper = match slowest {
        Some(group) if len > bound => Some(Keeper::Group(group.name)),
        _ => None,
    };
    if keeper.is_some() || unasked > 0 || len > bound + SMALL_EXCESS {
        remember(ctx.db(), name, Watch { len, keeper, unasked });
    } else {
        forget(ctx.db(), name);
    }
    Trimmed { removed, len }
}

/// `first_needed` is `None` if no group counts. Says how many entries it has removed.
fn remove_oldest(stream: &mut Stream, len: usize, first_needed: Option<Id>) -> usize {
    let excess = len - bound();
    let removed = if first_needed.is_none() && excess <= SMALL_EXCESS {
        stream.trim_roughly(bound())
    } else {
        let count = count_oldest(stream, first_needed, excess);
        stream.trim(len - count)
    };
    STATS.entries_trimmed.add(removed as i64);
    if first_needed.is_none() {
        STATS.entries_trimmed_unacked.add(removed as i64);
    }
    removed
}

/// How many of the oldest entries one step takes: up to `most`, and only those before `end`.
fn count_oldest(stream: &mut Stream, end: Option<Id>, most: usize) -> usize {
    let mut count = 0;
    let mut bytes = 0;
    stream.walk(Id::ZERO, |id, values| {
        if end.is_some_and(|end| id >= end) {
            return false;
        }
        count += 1;
        for value in values {
            bytes += value.bytes().len();
        }
        count < most.min(TRIMMED_A_STEP) && bytes < BYTES_A_STEP
    });
    count
}

fn remember(db: Db, name: &Str, watch: Watch) {
    let mut all = WATCHED.borrow_mut();
    all.get_or_add(db, Watched::default).streams.insert(name.bytes().into(), watch);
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
    // A stream keeps its turn for as long as it gives entries.
    if removed.unwrap_or(0) == 0 {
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
    let Trimmed { removed, len } = to_bound(ctx, name, len, 0);
    if removed > 0 {
        let words = [OwnedStr::new(b"MAXLEN"), OwnedStr::from_integer(len)];
        propagation::send(ctx, c"XTRIM", name, OwnedStr::borrow_all(&words));
        streams::announce(ctx, name, c"xtrim");
    }
    removed
}

pub fn count_over_bound() -> usize {
    let mut count = 0;
    for (_, watched) in WATCHED.borrow().entries() {
        count += watched.streams.values().filter(|watch| watch.keeper.is_some()).count();
    }
    count
}

/// The first few streams that are kept over their bound.
pub fn over_bound(most: usize) -> Vec<OverBound> {
    let mut found = Vec::new();
    for (db, watched) in WATCHED.borrow().entries() {
        for (name, watch) in &watched.streams {
            if found.len() == most {
                return found;
            }
            if let Some(keeper) = watch.keeper.clone() {
                found.push(OverBound { db: *db, name: name.clone(), len: watch.len, keeper });
            }
        }
    }
    found
}
