//! How long the timer works and rests, so that its slices get the share of `expire-cpu-percent`.
//!
//! A timer fires only once in a turn of the event loop. If the clients make those turns long, short slices
//! would get far less than their share, and so they grow with the turns. A turn counts from its first
//! command, and only from when the timer was due. What comes before is the server's work for the last
//! slice, or sleep.

use std::cell::Cell;
use std::time::{Duration, Instant};

const SHORTEST_SLICE: Duration = Duration::from_micros(800);
const LONGEST_SLICE: Duration = Duration::from_millis(500);
/// The clients keep a tenth of the time in any case.
const LARGEST_SHARE: u32 = 90;
/// The server sleeps this long between two timers, however short a rest we ask for.
const SHORTEST_REST: Duration = Duration::from_millis(1);
/// On a quiet server no share makes a slice longer than this.
const LONGEST_QUIET_SLICE: Duration = Duration::from_millis(6);
/// Even an idle server's timers fire up to this late.
const TIMER_SLACK: Duration = Duration::from_millis(2);

pub struct Pace {
    rest_until: Cell<Option<Instant>>,
    /// When the first command came, after a slice that had left work undone.
    clients_began: Cell<Option<Instant>>,
}

/// A stretch of work that has begun.
pub struct Slice {
    start: Instant,
    pub end: Instant,
    /// The time from here on counts towards the rest that the slice needs.
    counted_from: Instant,
    percent: u32,
}

impl Pace {
    pub const fn new() -> Self {
        Self { rest_until: Cell::new(None), clients_began: Cell::new(None) }
    }

    pub fn note_first_command(&self, now: Instant) {
        self.clients_began.set(Some(now));
    }

    pub fn rest_left(&self, now: Instant) -> Duration {
        self.rest_until.get().map_or(Duration::ZERO, |end| end.saturating_duration_since(now))
    }

    pub fn rest_until(&self, end: Instant) {
        self.rest_until.set(Some(end));
        self.clients_began.set(None);
    }

    /// `None` while the timer has to rest. It was meant to fire at `due`.
    pub fn begin_slice(&self, now: Instant, due: Instant, percent: u32) -> Option<Slice> {
        // A timer counts whole milliseconds, and so may fire that much before the rest is over.
        if self.rest_left(now) > Duration::from_millis(1) {
            return None;
        }
        let rest_end = self.rest_until.get().unwrap_or(now);
        let mut overtime = Duration::ZERO;
        if let Some(began) = self.clients_began.get() {
            overtime = now.saturating_duration_since(began.max(rest_end).max(due) + TIMER_SLACK);
        }
        let share = percent.min(LARGEST_SHARE);
        let earned_by = |rest: Duration| rest * share / (100 - share);
        let quiet_length = earned_by(SHORTEST_REST).clamp(SHORTEST_SLICE, LONGEST_QUIET_SLICE);
        let length = (quiet_length + earned_by(overtime)).min(LONGEST_SLICE);
        let counted_from = rest_end.max(now - overtime - TIMER_SLACK);
        Some(Slice { start: now, end: now + length, counted_from, percent })
    }

    pub fn end_slice(&self, slice: Slice, now: Instant) {
        // The server works on after the callback, to propagate; the extra tenth stands for that.
        let worked = (now - slice.start) * 11 / 10;
        self.rest_until(slice.counted_from + worked * 100 / slice.percent);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The share of the time that an endless backlog gets, in percent, and its longest slice. The clients
    /// work for `turn` between two firings of the timer, and the server as long as `after_work` says.
    fn simulate(
        percent: u32,
        turn: Option<Duration>,
        after_work: impl Fn(Duration) -> Duration,
    ) -> (u128, Duration) {
        let pace = Pace::new();
        let start = Instant::now();
        let mut now = start;
        let mut worked = Duration::ZERO;
        let mut longest = Duration::ZERO;
        let mut is_watching = false;
        for _ in 0..5000 {
            if let Some(slice) = pace.begin_slice(now, start, percent) {
                let length = slice.end - now;
                worked += length;
                longest = longest.max(length);
                pace.end_slice(slice, now + length);
                now += length + after_work(length);
                is_watching = true;
            }
            if turn.is_some() && is_watching {
                pace.note_first_command(now);
                is_watching = false;
            }
            now += turn.unwrap_or(Duration::from_millis(1));
        }
        (worked.as_micros() * 100 / (now - start).as_micros(), longest)
    }

    #[test]
    fn the_slices_get_their_share_however_long_the_clients_turns_are() {
        for turn in [1, 3, 10, 50] {
            for percent in [1, 10, 25, 40] {
                let turn = Some(Duration::from_millis(turn));
                let (share, _) = simulate(percent, turn, |_| Duration::ZERO);
                let expected = u128::from(percent * 3 / 4)..=u128::from(percent);
                assert!(expected.contains(&share), "{share}% of {percent}% with turns of {turn:?}");
            }
        }
        let (share, _) = simulate(100, Some(Duration::from_millis(50)), |_| Duration::ZERO);
        assert_eq!(share, 89);
    }

    #[test]
    fn the_time_before_the_timer_was_due_is_not_the_clients() {
        let pace = Pace::new();
        let start = Instant::now();
        pace.rest_until(start);
        pace.note_first_command(start);
        let due = start + Duration::from_millis(900);
        assert_eq!(pace.begin_slice(due, due, 25).unwrap().end - due, SHORTEST_SLICE);
    }

    #[test]
    fn a_quiet_servers_slices_stay_short_even_if_propagating_them_takes_long() {
        for turn in [None, Some(Duration::from_millis(1))] {
            for (percent, length) in [(25, SHORTEST_SLICE), (100, LONGEST_QUIET_SLICE)] {
                let (_, longest) = simulate(percent, turn, |slice| 5 * slice);
                assert_eq!(longest, length);
            }
        }
    }

    #[test]
    fn an_idle_server_gives_a_large_share_too() {
        for (percent, least) in [(50, 40), (75, 60), (100, 80)] {
            let (share, _) = simulate(percent, None, |_| Duration::ZERO);
            assert!((least..=u128::from(percent)).contains(&share), "{share}% of {percent}%");
        }
    }
}
