//! The module's one timer.

use super::{Ctx, ServerLocal, clock};
use crate::hash::Millis;
use redis_module::raw::{RedisModuleCtx, RedisModuleTimerID};
use std::{cell::Cell, ffi::c_void, ptr};

/// The server sleeps by one clock and fires by another, so a long wait could miss a clock step.
const LONGEST_WAIT: Millis = 1000;

pub trait Alarm {
    fn ring(ctx: Ctx);
}

static ARMED: ServerLocal<Cell<Option<(RedisModuleTimerID, Millis)>>> =
    ServerLocal::new(Cell::new(None));

/// Makes the timer ring at `time` at the latest.
pub fn ring_by<A: Alarm>(time: Millis) {
    unsafe extern "C" fn callback<A: Alarm>(ctx: *mut RedisModuleCtx, _: *mut c_void) {
        ARMED.set(None);
        // SAFETY: the context is valid during the callback.
        A::ring(unsafe { Ctx::from_raw(ctx) });
    }
    let armed = ARMED.get();
    if armed.is_some_and(|(_, armed_for)| armed_for <= time) {
        return;
    }
    let (ctx, now) = (Ctx::detached().raw(), clock::wall_time());
    let wait = time.saturating_sub(now).clamp(0, LONGEST_WAIT);
    // SAFETY: the context is valid, the callback is static, and the old timer has not fired.
    unsafe {
        if let Some((timer, _)) = armed {
            api!(RedisModule_StopTimer)(ctx, timer, ptr::null_mut());
        }
        let timer = api!(RedisModule_CreateTimer)(ctx, wait, Some(callback::<A>), ptr::null_mut());
        ARMED.set(Some((timer, time.min(now + wait))));
    }
}
