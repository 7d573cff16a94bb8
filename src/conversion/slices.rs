//! The timer that takes the copies forward, and then runs the calls that wait for them.
//!
//! A replica cannot make its primary wait, so it must have its copy ready when the conversion
//! arrives. The primary announces each conversion when it begins.

use super::{ALL, Conversion, Garbage, HashCopy, for_each, pace, with};
use crate::host::timer::Timer;
use crate::host::{Ctx, Db, Key, KeyKind, OnUnblock, Open, OwnedStr, Str, clock, memory, waiting};
use crate::propagation;
use crate::state::server_local;
use crate::state::slow_path::Reason;
use hashttl_core::hash::Millis;
use std::time::{Duration, Instant};

/// The weight that is copied between two looks at the clock.
const STEP: usize = 128;
/// How often the primary repeats its announcement, and how long a replica trusts one.
const REPEAT: Duration = Duration::from_secs(1);
const TRUST: Duration = Duration::from_secs(10);
/// How often to look at conversions that cannot go on.
const IDLE: Millis = 100;

server_local! {
    static TIMER: Timer = Timer::new(work);
}

pub fn wake() {
    // The server still serves its clients, and waits up to a millisecond, before it fires.
    TIMER.fire_by(0);
}

/// A waiting call that the server has answered must not run.
pub struct Unblocked;

impl OnUnblock for Unblocked {
    fn unblocked(client: u64) {
        for_each(|conversion, _| conversion.waiters.retain(|waiter| waiter.client != client));
    }

    fn detached(client: u64) {
        for_each(|conversion, _| {
            for waiter in &mut conversion.waiters {
                waiter.is_detached |= waiter.client == client;
            }
        });
        // The timer looks before any error is sent, and so before the client can hang up over it.
        TIMER.fire_at_once();
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Progress {
    Going,
    /// On a replica: there is nothing to do until the primary's conversion arrives.
    Resting,
    Over,
}

fn work(ctx: Ctx) {
    for_each(|conversion, _| conversion.waiters.retain(|waiter| !waiter.was_refused()));
    let start = Instant::now();
    let gap = match ALL.borrow_mut().last_slice.take() {
        Some(last_end) => start - last_end,
        None => Duration::ZERO,
    };
    let slice = if ctx.is_replica() { pace::replicas_slice(gap) } else { pace::slice(gap) };
    // A waiting call would propagate when it runs, which nothing may do in a pause.
    let is_going = if ctx.is_paused() { false } else { share_out(ctx, start + slice) };

    let mut all = ALL.borrow_mut();
    let end = Instant::now() + pace::FREEING;
    all.free_garbage(|| Instant::now() < end || memory::is_full());
    if is_going || !all.garbage.is_empty() {
        all.last_slice = Some(Instant::now());
        wake();
    } else if all.running.is_empty() {
        all.watch = None;
        Reason::CONVERSION.end();
    } else {
        TIMER.fire_by(clock::wall_time() + IDLE);
    }
}

/// Each conversion gets an equal share of the time, and what the smaller ones leave over. True if
/// any has more to do.
fn share_out(ctx: Ctx, end: Instant) -> bool {
    let mut keys = Vec::new();
    for_each(|conversion, _| {
        let to_come = conversion.copy.as_ref().map_or(0, HashCopy::fields_to_come);
        keys.push((to_come, conversion.db, OwnedStr::new(&conversion.name)));
    });
    keys.sort_by_key(|(to_come, ..)| *to_come);

    let mut is_going = false;
    for (nth, (_, db, name)) in keys.iter().enumerate() {
        let sharers = (keys.len() - nth) as u32;
        let now = Instant::now();
        let own_end = now + end.saturating_duration_since(now) / sharers;
        let progress = ctx.in_db(*db, || take_forward(ctx, *db, name, own_end));
        if progress == Some(Progress::Going) {
            is_going = true;
        }
    }
    is_going
}

fn take_forward(ctx: Ctx, db: Db, name: &Str, end: Instant) -> Progress {
    let start = Instant::now();
    let is_replica = ctx.is_replica();
    // If the cluster is down, the server may answer a waiting call by itself.
    let is_served = is_replica || ctx.serves(name);
    // On a writable replica, opening to write would delete a key whose TTL has passed.
    let key = Key::open(ctx, name, if is_replica { Open::Peek } else { Open::WriteUntouched });
    let progress = with(db, name.bytes(), |conversion, garbage| {
        conversion.verify(&key, garbage);
        if key.kind() != KeyKind::Hash || !is_served {
            Progress::Over
        } else if is_replica {
            advance_on_replica(conversion, garbage, &key, end)
        } else {
            advance_on_primary(ctx, name, conversion, &key, end)
        }
    });
    drop(key);
    super::count_stall(start.elapsed());
    if progress == Some(Progress::Over) {
        // The first call that sets a TTL takes the copy, and completes it if need be.
        let waiters = with(db, name.bytes(), |conversion, _| conversion.waiters.split_off(0));
        for waiter in waiters.unwrap_or_default() {
            waiter.run(ctx);
        }
        ALL.borrow_mut().end_if_unwanted(db, name.bytes());
    }
    progress.unwrap_or(Progress::Over)
}

/// On a primary, a conversion is over as soon as its copy is complete, or a caller cannot wait any longer.
fn advance_on_primary(
    ctx: Ctx,
    name: &Str,
    conversion: &mut Conversion,
    key: &Key,
    end: Instant,
) -> Progress {
    let callers: Vec<_> = conversion.waiters.iter().map(|waiter| waiter.client).collect();
    if callers.is_empty() || waiting::has_input_piled_up(&callers) {
        return Progress::Over;
    }
    if advance(conversion, key, end) != Progress::Going {
        return Progress::Over;
    }
    if conversion.announced.is_none_or(|time| time.elapsed() > REPEAT) {
        propagation::announce_conversion(ctx, name);
        conversion.announced = Some(Instant::now());
    }
    Progress::Going
}

/// A replica keeps its complete copy until the primary's conversion arrives.
fn advance_on_replica(
    conversion: &mut Conversion,
    garbage: &mut Garbage,
    key: &Key,
    end: Instant,
) -> Progress {
    if conversion.announced.is_none_or(|time| time.elapsed() > TRUST) {
        return Progress::Over;
    }
    let progress = advance(conversion, key, end);
    if progress == Progress::Over {
        conversion.give_up(garbage);
    }
    progress
}

/// Copies until `end`. The result is `Resting` if the copy is complete, and `Over` if there is to be none.
fn advance(conversion: &mut Conversion, key: &Key, end: Instant) -> Progress {
    if conversion.copy.is_none() && conversion.restarts > 0 {
        conversion.restarts -= 1;
        conversion.copy = Some(HashCopy::new(key));
    }
    let Some(copy) = &mut conversion.copy else { return Progress::Over };
    let mut owed = STEP + std::mem::take(&mut conversion.writes) * pace::WORK_A_WRITE;
    let progress = loop {
        let Some(done) = copy.step(key) else { break Progress::Resting };
        owed = owed.saturating_sub(done);
        if owed == 0 {
            if Instant::now() >= end {
                break Progress::Going;
            }
            owed = STEP;
        }
    };
    if memory::has_room_for(copy.bytes_to_come()) { progress } else { Progress::Over }
}
