//! Background work. Expiry, a release and the scans of the catalog and of the keys share one timer.
//!
//! Each turn first deletes what the writers owe (`keyspace::debt`). It then works for a slice of time,
//! and rests for as long as it takes to keep the slices within `expire-cpu-percent`.

pub mod expiry;
mod pace;
pub mod release;
mod rule_scan;
mod sweep;
pub mod takeover;
pub mod torn_aof;

use crate::host::timer::Timer;
use crate::host::{Ctx, authority, clock, import};
use crate::keyspace::{catalog, debt, streams, streams::rules};
use crate::settings;
use crate::state::server_local;
use crate::state::slow_path::Reason;
use crate::state::stats::STATS;
use hashttl_core::hash::Millis;
use pace::Pace;
use release::Release;
use rule_scan::RuleScan;
use std::cell::Cell;
use std::time::{Duration, Instant};
use sweep::Sweep;

/// How often to look whether the server may delete again.
const POLL: Duration = Duration::from_millis(10);

server_local! {
    static TIMER: Timer = Timer::new(work);
    static WORK: Work = Work {
        release: Release::new(),
        rule_scan: RuleScan::new(),
        sweep: Sweep::new(),
        pace: Pace::new(),
        is_working: Cell::new(false),
    };
}

struct Work {
    release: Release,
    rule_scan: RuleScan,
    sweep: Sweep,
    pace: Pace,
    /// During a slice, the rest that follows it is not known yet.
    is_working: Cell<bool>,
}

pub fn release() -> &'static Release {
    &WORK.release
}

fn work(ctx: Ctx) {
    let start = Instant::now();
    let now = clock::server_time();
    if ctx.is_replica() {
        WORK.release.stop();
    }
    let expires = expiry::next_time().is_some_and(|time| time <= now);
    let deletes = expires || WORK.release.has_work() || takeover::has_work();
    if ctx.is_paused() || (deletes && !authority::may_delete(ctx)) {
        debt::forgive();
        WORK.pace.rest_until(start + POLL);
        wake();
        return;
    }

    WORK.is_working.set(true);
    if expires {
        expiry::pay_debt(ctx, now, &WORK.rule_scan);
    }
    debt::forgive();
    let percent = settings::expire_cpu_percent();
    if let Some(slice) = WORK.pace.begin_slice(Instant::now(), TIMER.due(), percent) {
        let mut has_more = true;
        while has_more && Instant::now() < slice.end {
            // Each kind of work gets a step in every round, so that none can starve another.
            let has_looked = WORK.rule_scan.step(ctx);
            let has_expired = expires && expiry::step(ctx, now, &WORK.rule_scan);
            let has_released = WORK.release.step(ctx, now);
            let has_swept = WORK.sweep.step(ctx);
            let has_scanned = deletes && takeover::step(ctx);
            has_more = has_looked || has_expired || has_released || has_swept || has_scanned;
        }
        WORK.pace.end_slice(slice, Instant::now());
        if has_more {
            Reason::FIRST_COMMAND.begin();
        } else {
            Reason::FIRST_COMMAND.end();
        }
    }
    WORK.is_working.set(false);
    STATS.timer_micros.add(start.elapsed().as_micros() as i64);
    wake();
}

/// The filter has seen the first command since a slice that left work undone.
pub fn note_first_command() {
    Reason::FIRST_COMMAND.end();
    WORK.pace.note_first_command(Instant::now());
}

/// Arms the timer for whatever work there is.
pub fn wake() {
    if WORK.is_working.get() {
        return;
    }
    let has_chores = WORK.release.has_work()
        || WORK.rule_scan.has_work()
        || WORK.sweep.has_work()
        || takeover::has_work();
    let next = if has_chores { Some(0) } else { expiry::next_time() };
    let Some(time) = next else { return };
    let rest =
        if debt::is_pressing() { Duration::ZERO } else { WORK.pace.rest_left(Instant::now()) };
    TIMER.fire_by(time.max(clock::wall_time() + rest.as_micros().div_ceil(1000) as Millis));
}

/// Whatever may have listed a key calls this afterwards.
#[inline(always)]
pub fn notice_catalog() {
    if catalog::take_call_for_timer() {
        wake();
    }
}

/// Whatever may have changed the settings, the rules or the role, or loaded data, calls this afterwards.
pub fn review() {
    if let Some(gone) = rules::follow_change() {
        WORK.rule_scan.start(&gone);
        takeover::start_scan();
        // For a small catalog, the copies get the rules before the operator gets a reply.
        TIMER.fire_at_once();
    }

    let is_off = Ctx::detached().is_replica() || !settings::active_expire() || import::is_on();
    if is_off && !catalog::is_unattended() {
        WORK.sweep.start_whole_round();
    }
    catalog::set_unattended(is_off);
    wake();
}

/// Notices what no event announces, such as a changed setting or an overwritten key.
pub fn tick() {
    let is_replica = Ctx::detached().is_replica();
    WORK.sweep.plan(catalog::len(), STATS.hashes.get() as usize, is_replica);
    WORK.release.resume();
    streams::tick();
    takeover::tick();
    review();
}
