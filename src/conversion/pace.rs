//! How long the conversions may hold up the server in one slice. It knows no server.

use std::time::Duration;

/// The server rests for a millisecond between two timers, so on an idle one this is two thirds of
/// the time.
const SHORTEST: Duration = Duration::from_millis(2);
const LONGEST: Duration = Duration::from_millis(20);
/// Each write to a converting hash obliges the next slice to this much work, however long that takes.
/// It adds a field to be read and one to be read again, so the copy gains on any load.
pub const WORK_A_WRITE: usize = 4;

/// How long one turn of the timer may spend on freeing the copies that were given up.
pub const FREEING: Duration = Duration::from_millis(1);

/// A busy server turns its loop less often, and so the slices grow with the `gap` between them.
pub fn slice(gap: Duration) -> Duration {
    (gap / 2).clamp(SHORTEST, LONGEST)
}

/// A replica must be done before its primary.
pub fn replicas_slice(gap: Duration) -> Duration {
    slice(gap) * 2
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slices_follow_the_gap_within_bounds_and_a_replicas_are_longer() {
        for (gap, expected) in [(0, 2), (1, 2), (16, 8), (60_000, 20)] {
            let gap = Duration::from_millis(gap);
            assert_eq!(slice(gap).as_millis(), expected);
            assert!(replicas_slice(gap) > slice(gap));
        }
    }
}
