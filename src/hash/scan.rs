//! HSCAN's cursor: the number of the lowest field seen so far, plus a mark.

use super::{Encoding, Hash, Millis};

/// Tells our cursors from the server's, since a hash can be converted in the middle of a scan.
/// It is small enough for the doubles of Lua and JavaScript.
const MARK: u64 = 1 << 40;

pub fn is_own_cursor(cursor: u64) -> bool {
    cursor >> 32 == MARK >> 32
}

impl Hash {
    /// Visits the live ones among the next `count` fields. Returns the next cursor, or 0 at
    /// the end. A cursor that is not ours starts the scan anew.
    pub fn scan<'a>(
        &'a self,
        cursor: u64,
        count: usize,
        now: Millis,
        visit: impl FnMut(&'a [u8], &'a [u8]),
    ) -> u64 {
        let Encoding::Table(tagged) = &self.0 else {
            self.for_each_live(now, visit);
            return 0;
        };
        let unseen = if is_own_cursor(cursor) { (cursor - MARK) as usize } else { usize::MAX };
        let end = unseen.min(self.len());
        let start = end.saturating_sub(count);
        tagged.table.visit_live(start..end, now, visit);
        if start == 0 { 0 } else { MARK + start as u64 }
    }
}
