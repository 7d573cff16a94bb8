//! Takes the conversions of large hashes forward, a slice at a time, on a timer of their own.
//!
//! A replica cannot make its primary wait, so it must have its copy ready when the conversion
//! arrives. The primary announces each conversion when it begins, and works more slowly than a
//! replica does.

use crate::hash::{Deadline, Millis};
use crate::host::timer::Timer;
use crate::host::{Ctx, Db, Key, KeyKind, Open, OwnedStr, Str, clock, neighbours};
use crate::keyspace::copying::{self, Conversion, Copy};
use crate::keyspace::{Writer, catalog, stream};
use std::time::{Duration, Instant};

const PRIMARY_SLICE: Duration = Duration::from_micros(800);
const REPLICA_SLICE: Duration = Duration::from_micros(2000);
/// Bytes between two looks at the clock.
const STEP: usize = 32 * 1024;
/// How often the primary repeats its announcement, and how long a replica trusts one.
const REPEAT: Duration = Duration::from_secs(1);
const TRUST: Duration = Duration::from_secs(10);
/// How often to look at conversions that cannot go on.
const IDLE: Millis = 100;
/// After so many, the waiting callers convert in one step, so that they do not wait for ever.
const MOST_RESTARTS: u8 = 3;

static TIMER: Timer = Timer::new(work);

pub fn wake() {
    // The server still serves its clients, and waits up to a millisecond, before it rings.
    TIMER.ring_by(0);
}

enum Progress {
    Going,
    Complete,
    Abandoned,
}

fn work(ctx: Ctx) {
    let (start, is_replica) = (Instant::now(), ctx.is_replica());
    let end = start + if is_replica { REPLICA_SLICE } else { PRIMARY_SLICE };
    let is_paused = ctx.is_paused();
    if !is_paused {
        for (db, name) in copying::keys() {
            ctx.in_db(db, || take_forward(ctx, db, &OwnedStr::new(&name), is_replica, end));
        }
    }
    if copying::count() == 0 {
        copying::stop_watching();
    } else if is_paused || is_replica && copying::are_all_complete() {
        TIMER.ring_by(clock::wall_time() + IDLE);
    } else {
        wake();
    }
}

fn take_forward(ctx: Ctx, db: Db, name: &Str, is_replica: bool, end: Instant) {
    // On a writable replica, opening to write would delete a key whose TTL has passed.
    let key = Key::open(ctx, name, if is_replica { Open::Peek } else { Open::WriteUntouched });
    let progress = copying::with(db, name.bytes(), |conversion| {
        conversion.spoil_if_unlisted();
        if key.kind() != KeyKind::Hash || !neighbours::are_absent() {
            Progress::Abandoned
        } else if is_replica {
            follow(conversion, &key, end)
        } else {
            lead(ctx, name, conversion, &key, end)
        }
    });
    let is_plain = key.kind() == KeyKind::Hash;
    drop(key);
    match progress {
        Some(Progress::Complete) => Writer::complete_conversion(ctx, name),
        Some(Progress::Abandoned) => {
            copying::end(db, name.bytes()).iter_mut().for_each(Conversion::spoil);
            if is_plain {
                catalog::forget(db, name.bytes());
            }
        }
        Some(Progress::Going) | None => {}
    }
}

fn lead(ctx: Ctx, name: &Str, conversion: &mut Conversion, key: &Key, end: Instant) -> Progress {
    if conversion.copy.is_none() {
        if conversion.waiters.is_empty() || conversion.restarts == MOST_RESTARTS {
            return Progress::Abandoned;
        }
        conversion.restarts += 1;
        conversion.restart(Copy::new(key));
    }
    if conversion.announced.is_none_or(|time| time.elapsed() > REPEAT) {
        // On a plain hash this changes nothing, so version 0.1 can take it too.
        let words = [stream::deadline_word(Deadline::NEVER), OwnedStr::new(b"")];
        ctx.tell_replicas(stream::DEADLINE, name, OwnedStr::borrow_all(&words));
        conversion.announced = Some(Instant::now());
    }
    if advance(conversion, key, end) { Progress::Complete } else { Progress::Going }
}

/// A replica keeps its complete copy until the primary's conversion arrives.
fn follow(conversion: &mut Conversion, key: &Key, end: Instant) -> Progress {
    if conversion.copy.is_none() || conversion.announced.is_none_or(|time| time.elapsed() > TRUST) {
        return Progress::Abandoned;
    }
    advance(conversion, key, end);
    Progress::Going
}

/// True if the copy is complete.
fn advance(conversion: &mut Conversion, key: &Key, end: Instant) -> bool {
    let (start, mut is_complete) = (Instant::now(), false);
    while let Some(copy) = conversion.copy.as_mut().filter(|_| !is_complete && Instant::now() < end)
    {
        is_complete = copy.advance(key, STEP);
    }
    conversion.longest_slice = conversion.longest_slice.max(start.elapsed());
    is_complete
}
