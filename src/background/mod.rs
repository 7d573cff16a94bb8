//! Background work. Expiry, a release and the catalog's sweep share one timer.
//!
//! It works in slices of about a millisecond, and rests after each for as long as it takes to
//! stay within `expire-cpu-percent`.

pub mod release;
mod sweep;
pub mod torn_aof;

use crate::hash::Millis;
use crate::host::timer::Timer;
use crate::host::{Ctx, ServerLocal, authority, clock};
use crate::keyspace::{Writer, catalog};
use crate::{settings, stats::STATS};
use release::Release;
use std::cell::Cell;
use std::time::{Duration, Instant};
use sweep::Sweep;

const SLICE: Duration = Duration::from_micros(800);
/// How often to look whether the server may delete again.
const POLL: Duration = Duration::from_millis(10);

static TIMER: Timer = Timer::new(work);
static WORK: ServerLocal<Work> = ServerLocal::new(Work {
    release: Release::new(),
    sweep: Sweep::new(),
    rest_until: Cell::new(None),
    is_working: Cell::new(false),
});

struct Work {
    release: Release,
    sweep: Sweep,
    rest_until: Cell<Option<Instant>>,
    /// During a slice, the rest that follows it is not known yet.
    is_working: Cell<bool>,
}

pub fn release() -> &'static Release {
    &WORK.release
}

fn work(ctx: Ctx) {
    let (start, now) = (Instant::now(), clock::server_time());
    WORK.is_working.set(true);
    if ctx.is_replica() {
        WORK.release.stop();
    }
    let expires = settings::active_expire() && next_deadline().is_some_and(|time| time <= now);
    let is_held =
        ctx.is_paused() || (expires || WORK.release.has_work()) && !authority::may_delete(ctx);
    // Each kind of work gets a step in every round, so that none can starve another.
    while !is_held
        && (expires && expire_step(ctx, now)) | WORK.release.step(ctx, now) | WORK.sweep.step(ctx)
        && start.elapsed() < SLICE
    {}
    STATS.timer_micros.add(start.elapsed().as_micros() as i64);
    // The server works on after the callback, to propagate; the extra tenth stands for that.
    let worked = start.elapsed() * 11 / 10;
    let rest = if is_held { POLL } else { worked * 100 / settings::expire_cpu_percent() };
    WORK.rest_until.set(Some(start + rest));
    WORK.is_working.set(false);
    wake();
}

/// False if nothing is due.
fn expire_step(ctx: Ctx, now: Millis) -> bool {
    let Some((db, name)) = catalog::first_due(now) else {
        return false;
    };
    let ctx = ctx.unqueued();
    ctx.in_db(db, || Writer::expire_batch(ctx, &name, now));
    true
}

/// When this server next has fields to delete.
fn next_deadline() -> Option<Millis> {
    catalog::earliest().time().filter(|_| !Ctx::detached().is_replica())
}

/// Arms the timer for whatever work there is.
pub fn wake() {
    if WORK.is_working.get() {
        return;
    }
    let has_chores = WORK.release.has_work() || WORK.sweep.has_work();
    let next =
        if has_chores { Some(0) } else { next_deadline().filter(|_| settings::active_expire()) };
    if let Some(time) = next {
        let rest = WORK
            .rest_until
            .get()
            .map_or(Duration::ZERO, |end| end.saturating_duration_since(Instant::now()));
        TIMER.ring_by(time.max(clock::wall_time() + rest.as_micros().div_ceil(1000) as Millis));
    }
}

/// Whatever may have listed a key calls this afterwards.
#[inline(always)]
pub fn notice_catalog() {
    if catalog::take_earlier() {
        wake();
    }
}

/// Notices what no event announces, such as a changed setting or an overwritten key.
pub fn tick() {
    WORK.sweep.plan(catalog::len(), STATS.hashes.get() as usize, Ctx::detached().is_replica());
    WORK.release.resume();
    wake();
}

/// For how many milliseconds the oldest due field has waited.
pub fn lag() -> Millis {
    next_deadline().map_or(0, |time| (clock::wall_time() - time).max(0))
}
