//! One-shot timers.

use super::blocked_readers;
use crate::host::{Ctx, time};
use crate::state::{server_local, stats::STATS};
use hashttl_core::hash::Millis;
use redis_module::raw::{RedisModuleCtx, RedisModuleTimerID};
use std::cell::{Cell, RefCell};
use std::{ffi::c_void, ptr};

/// The server sleeps by one clock and fires by another, so a long wait could miss a clock step.
const LONGEST_WAIT: Millis = 1000;

server_local! {
    /// The timers that wait for the end of a pause. No event tells of that, so one timer polls for them all.
    static AFTER_PAUSE: RefCell<Vec<&'static Timer>> = RefCell::new(Vec::new());
    static PAUSE_POLL: Timer = Timer::new(poll_pause);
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
}

#[derive(Clone, Copy)]
struct Armed {
    id: RedisModuleTimerID,
    since: Millis,
    time: Millis,
}

impl Timer {
    pub const fn new(fire: fn(Ctx)) -> Self {
        Self { fire, armed: Cell::new(None) }
    }

    /// Makes the timer fire at `time` at the latest.
    pub fn fire_by(&'static self, time: Millis) {
        self.arm(time, 0);
    }

    /// Makes the timer fire in this turn of the event loop, and so before the server writes its AOF
    /// and its replies. With a wait of 0 it could queue for a millisecond behind another timer.
    pub fn fire_at_once(&'static self) {
        self.arm(0, -LONGEST_WAIT);
    }

    /// Makes the timer fire once the clients are no longer paused.
    pub fn fire_after_pause(&'static self) {
        let mut waiting = AFTER_PAUSE.borrow_mut();
        if !waiting.iter().any(|timer| ptr::eq(*timer, self)) {
            waiting.push(self);
        }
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
        // After the clock has stepped back, the server would fire that much later.
        if armed.is_some_and(|armed| armed.time <= time && armed.since <= now) {
            return;
        }
        let ctx = Ctx::detached().raw();
        let wait = time.saturating_sub(now).clamp(shortest_wait, LONGEST_WAIT);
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
