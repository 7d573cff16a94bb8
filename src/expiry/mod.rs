//! Background work on one timer: expiry first, then a release, then keeping the catalog tidy.
//!
//! It works in slices of about a millisecond, and rests after each for as long as it takes to
//! stay within `expire-cpu-percent`.

pub mod release;
pub mod search;
mod sweep;

pub use sweep::discard;

use crate::hash::Millis;
use crate::host::timer::{self, Alarm};
use crate::host::{Ctx, ServerLocal, clock};
use crate::keyspace::{Writer, catalog};
use crate::{settings, stats};
use std::cell::Cell;
use std::time::{Duration, Instant};

const SLICE: Duration = Duration::from_micros(800);
/// How often to look whether a pause is over.
const PAUSE_POLL: Millis = 10;

static REST_UNTIL: ServerLocal<Cell<Option<Instant>>> = ServerLocal::new(Cell::new(None));

/// During a slice, the rest that follows it is not known yet.
static WORKING: ServerLocal<Cell<bool>> = ServerLocal::new(Cell::new(false));

struct Worker;

impl Alarm for Worker {
    fn ring(ctx: Ctx) {
        if ctx.is_paused() {
            return timer::ring_by::<Self>(clock::wall_time() + PAUSE_POLL);
        }
        let (start, now) = (Instant::now(), clock::server_time());
        WORKING.set(true);
        let is_replica = ctx.is_replica();
        if is_replica {
            release::stop();
        }
        let expires = !is_replica && settings::active_expire();
        // Each kind of work gets a step in every round, so that none can starve another.
        while (expires && expire_step(ctx, now))
            | release::step(ctx, now)
            | sweep::step(ctx)
            | search::step(ctx)
        {
            if start.elapsed() >= SLICE {
                break;
            }
        }
        stats::TIMER_MICROS.add(start.elapsed().as_micros() as i64);
        // The server works on after the callback, to propagate; the extra tenth stands for that.
        let worked = start.elapsed() * 11 / 10;
        REST_UNTIL.set(Some(start + worked * 100 / settings::expire_cpu_percent()));
        WORKING.set(false);
        wake();
    }
}

/// False if nothing is due.
fn expire_step(ctx: Ctx, now: Millis) -> bool {
    let Some((db, name)) = catalog::first_due(now) else {
        return false;
    };
    ctx.select(db);
    Writer::expire_batch(ctx, &name, now);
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
    let has_chores = release::has_work() || sweep::has_work() || search::has_work();
    let next =
        if has_chores { Some(0) } else { next_deadline().filter(|_| settings::active_expire()) };
    if let Some(time) = next {
        let rest = REST_UNTIL
            .get()
            .map_or(Duration::ZERO, |end| end.saturating_duration_since(Instant::now()));
        let rested = clock::wall_time() + rest.as_micros().div_ceil(1000) as Millis;
        timer::ring_by::<Worker>(time.max(rested));
    }
}

/// Notices what no event announces, such as a changed setting or an overwritten key.
pub fn tick() {
    sweep::plan();
    search::plan();
    release::resume();
    wake();
}

/// For how many milliseconds the oldest due field has waited.
pub fn lag() -> Millis {
    next_deadline().map_or(0, |time| (clock::wall_time() - time).max(0))
}
