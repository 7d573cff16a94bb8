//! One-shot timers.
//!
//! The server's timers follow the wall clock. It reads that once, and then runs every timer that is due
//! by its reading. After a step back, a timer that armed itself again would be due at once, over and over,
//! and one that was armed before would ring late. So after a step back, `fire_by` arms nothing until
//! the next tick, and that tick fires every timer that is waiting.

use super::blocked_readers;
use crate::host::{Ctx, time};
use crate::state::{server_local, stats::STATS};
use hashttl_core::hash::Millis;
use redis_module::raw::{RedisModuleCtx, RedisModuleTimerID};
use std::cell::{Cell, RefCell};
use std::time::{Duration, Instant};
use std::{ffi::c_void, ptr};

/// The server sleeps by one clock and fires by another, so a long wait could miss a step forward.
const LONGEST_WAIT: Millis = 1000;
/// The clocks are read in whole milliseconds.
const ROUNDING: Millis = 2;

server_local! {
    /// Every timer that has been asked to fire.
    static ALL: RefCell<Vec<&'static Timer>> = RefCell::new(Vec::new());
    /// What the wall clock and the steady one showed at the last tick, or after a later step forward.
    static LAST_READING: Cell<Option<(Millis, Instant)>> = Cell::new(None);
    /// The timers that wait for the end of a pause. No event tells of that, so one timer polls for them all.
    static AFTER_PAUSE: RefCell<Vec<&'static Timer>> = RefCell::new(Vec::new());
    static PAUSE_POLL: Timer = Timer::new(poll_pause);
}

/// The load of the module counts as the first tick.
pub fn tick() {
    let has_stepped = has_clock_stepped_back();
    read_clocks();
    for timer in ALL.borrow().iter() {
        if timer.awaits_tick.take() || (has_stepped && timer.armed.get().is_some()) {
            timer.arm(0, 0);
        }
    }
}

/// Compares the wall clock with `LAST_READING`, which it renews after a step forward. The clocks are read
/// in such an order that a delay between the readings never looks like a step back.
fn has_clock_stepped_back() -> bool {
    let Some((wall_then, then)) = LAST_READING.get() else { return false };
    let expected = wall_then + then.elapsed().as_millis() as Millis;
    let now = time::wall_time();
    // A step forward must not hide a step back that follows it.
    if now > expected + ROUNDING {
        read_clocks();
    }
    now + ROUNDING < expected
}

fn read_clocks() {
    LAST_READING.set(Some((time::wall_time(), Instant::now())));
}

fn add_once(list: &RefCell<Vec<&'static Timer>>, timer: &'static Timer) {
    let mut list = list.borrow_mut();
    if !list.iter().any(|other| ptr::eq(*other, timer)) {
        list.push(timer);
    }
}

fn poll_pause(ctx: Ctx) {
    if ctx.is_paused() {
        PAUSE_POLL.fire_by(time::wall_time() + 1);
        return;
    }
    for timer in AFTER_PAUSE.take() {
        timer.fire_at_once();
    }
}

pub struct Timer {
    fire: fn(Ctx),
    armed: Cell<Option<Armed>>,
    awaits_tick: Cell<bool>,
    due: Cell<Option<Instant>>,
}

#[derive(Clone, Copy)]
struct Armed {
    id: RedisModuleTimerID,
    since: Millis,
    time: Millis,
}

impl Timer {
    pub const fn new(fire: fn(Ctx)) -> Self {
        Self { fire, armed: Cell::new(None), awaits_tick: Cell::new(false), due: Cell::new(None) }
    }

    /// When it was last meant to fire. If it fires later, the server was busy meanwhile. A step back
    /// of the clock makes it late too, and then the answer is the present.
    pub fn due(&self) -> Instant {
        match self.due.get() {
            Some(due) if !has_clock_stepped_back() => due,
            _ => Instant::now(),
        }
    }

    /// Makes the timer fire at `time` at the latest, or at the next tick after the clock has stepped back.
    pub fn fire_by(&'static self, time: Millis) {
        add_once(&ALL, self);
        if has_clock_stepped_back() {
            self.awaits_tick.set(true);
        } else {
            self.arm(time, 0);
        }
    }

    /// Makes the timer fire in this turn of the event loop, and so before the server writes its AOF
    /// and its replies. With a wait of 0 it could queue for a millisecond behind another timer.
    /// A timer must never call this on itself.
    pub fn fire_at_once(&'static self) {
        add_once(&ALL, self);
        self.arm(0, -LONGEST_WAIT);
    }

    /// Makes the timer fire once the clients are no longer paused.
    pub fn fire_after_pause(&'static self) {
        add_once(&AFTER_PAUSE, self);
        PAUSE_POLL.fire_by(time::wall_time() + 1);
    }

    fn arm(&'static self, time: Millis, shortest_wait: Millis) {
        unsafe extern "C" fn callback(ctx: *mut RedisModuleCtx, timer: *mut c_void) {
            // SAFETY: the context is valid during the callback, and the timer is static.
            let (ctx, timer) = unsafe { (Ctx::from_raw(ctx), &*timer.cast::<Timer>()) };
            timer.armed.set(None);
            STATS.timer_runs.add_on_main_thread(1);
            (timer.fire)(ctx);
            blocked_readers::serve_after_timer(ctx);
        }
        let armed = self.armed.get();
        let now = time::wall_time();
        // One that was armed before a step back would ring that much later.
        if armed.is_some_and(|armed| armed.time <= time && armed.since <= now) {
            return;
        }
        let ctx = Ctx::detached().raw();
        let wait = time.saturating_sub(now).clamp(shortest_wait, LONGEST_WAIT);
        self.due.set(Some(Instant::now() + Duration::from_millis(wait.max(0) as u64)));
        // SAFETY: the context is valid, the callback is static, and the old timer has not fired.
        unsafe {
            if let Some(armed) = armed {
                api!(RedisModule_StopTimer)(ctx, armed.id, ptr::null_mut());
            }
            let this = ptr::from_ref(self).cast_mut().cast();
            let id = api!(RedisModule_CreateTimer)(ctx, wait, Some(callback), this);
            self.armed.set(Some(Armed { id, since: now, time: time.min(now + wait) }));
        }
    }
}
