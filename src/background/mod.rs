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
use std::cell::Cell;
use std::time::{Duration, Instant};

const SLICE: Duration = Duration::from_micros(800);
/// How often to look whether the server may delete again.
const POLL: Duration = Duration::from_millis(10);

static TIMER: Timer = Timer::new(work);
static REST_UNTIL: ServerLocal<Cell<Option<Instant>>> = ServerLocal::new(Cell::new(None));
/// During a slice, the rest that follows it is not known yet.
static WORKING: ServerLocal<Cell<bool>> = ServerLocal::new(Cell::new(false));

fn work(ctx: Ctx) {
    let (start, now) = (Instant::now(), clock::server_time());
    WORKING.set(true);
    if ctx.is_replica() {
        release::stop();
    }
    let expires = settings::active_expire() && next_deadline().is_some_and(|time| time <= now);
    let is_held =
        ctx.is_paused() || (expires || release::has_work()) && !authority::may_delete(ctx);
    // Each kind of work gets a step in every round, so that none can starve another.
    while !is_held
        && (expires && expire_step(ctx, now)) | release::step(ctx, now) | sweep::step(ctx)
        && start.elapsed() < SLICE
    {}
    STATS.timer_micros.add(start.elapsed().as_micros() as i64);
    // The server works on after the callback, to propagate; the extra tenth stands for that.
    let worked = start.elapsed() * 11 / 10;
    let rest = if is_held { POLL } else { worked * 100 / settings::expire_cpu_percent() };
    REST_UNTIL.set(Some(start + rest));
    WORKING.set(false);
    wake();
}

/// False if nothing is due.
fn expire_step(ctx: Ctx, now: Millis) -> bool {
    let Some((db, name)) = catalog::first_due(now) else {
        return false;
    };
    ctx.in_db(db, || Writer::expire_batch(ctx, &name, now));
    true
}

/// When this server next has fields to delete.
fn next_deadline() -> Option<Millis> {
    catalog::earliest().time().filter(|_| !Ctx::detached().is_replica())
}

/// Arms the timer for whatever work there is.
pub fn wake() {
    if WORKING.get() {
        return;
    }
    let has_chores = release::has_work() || sweep::has_work();
    let next =
        if has_chores { Some(0) } else { next_deadline().filter(|_| settings::active_expire()) };
    if let Some(time) = next {
        let rest = REST_UNTIL
            .get()
            .map_or(Duration::ZERO, |end| end.saturating_duration_since(Instant::now()));
        TIMER.ring_by(time.max(clock::wall_time() + rest.as_micros().div_ceil(1000) as Millis));
    }
}

/// Notices what no event announces, such as a changed setting or an overwritten key.
pub fn tick() {
    sweep::plan();
    release::resume();
    wake();
}

/// For how many milliseconds the oldest due field has waited.
pub fn lag() -> Millis {
    next_deadline().map_or(0, |time| (clock::wall_time() - time).max(0))
}
