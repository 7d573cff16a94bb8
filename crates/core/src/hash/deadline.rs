//! Times and deadlines.

/// Milliseconds since the Unix epoch.
pub type Millis = i64;

/// A time at which nothing is due, for commands that must not consult the clock.
pub const TIMELESS: Millis = -1;

/// When a field goes. It fits 48 bits, and "never" sorts after every time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Deadline(Millis);

impl Deadline {
    pub const NEVER: Self = Self((1 << 48) - 1);
    pub const EPOCH: Self = Self(0);
    pub const LAST: Self = Self(Self::LATEST);
    pub const BYTES: usize = 6;
    /// The last deadline that the module takes, which is also Redis's.
    pub const LATEST: Millis = (1 << 46) - 1;

    pub fn at(time: Millis) -> Option<Self> {
        (0..=Self::LATEST).contains(&time).then_some(Self(time))
    }

    pub fn time(self) -> Option<Millis> {
        self.is_set().then_some(self.0)
    }

    pub fn is_set(self) -> bool {
        self != Self::NEVER
    }

    pub fn is_due(self, now: Millis) -> bool {
        self.0 <= now
    }

    /// The milliseconds since a deadline that is no later.
    pub(super) fn distance_from(self, earlier: Self) -> u64 {
        (self.0 - earlier.0) as u64
    }

    pub(super) fn later_by(self, distance: u64) -> Self {
        Self(self.0 + distance as Millis)
    }

    /// False for a value that only corrupt bytes can give.
    pub(super) fn is_valid(self) -> bool {
        self.0 <= Self::LATEST || !self.is_set()
    }

    pub(super) fn from_bytes([a, b, c, d, e, f]: [u8; Self::BYTES]) -> Self {
        let low = u32::from_le_bytes([a, b, c, d]);
        let high = u16::from_le_bytes([e, f]);
        Self(i64::from(low) | i64::from(high) << 32)
    }

    pub(super) fn to_bytes(self) -> [u8; Self::BYTES] {
        let [a, b, c, d, e, f, _, _] = self.0.to_le_bytes();
        [a, b, c, d, e, f]
    }
}
