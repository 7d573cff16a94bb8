//! Shows without a client scan that every transaction has ended, on 6.2 and 7.0.
//!
//! The filter counts each MULTI, which is at least the transactions that began. The server's
//! statistics count the EXECs and DISCARDs that did not fail, which is at most those that ended: a
//! stray one fails. If the two meet, none is open, however many clients there are. If they do not,
//! because a client left or was refused, the client scan decides.

use crate::host::ServerInfo;

#[derive(Clone, Copy)]
pub struct ExecCount {
    /// The server's count when no transaction was open.
    ended_before: Option<i64>,
    /// How many MULTIs the filter has seen since.
    pub opened: i64,
    /// How many commands that could end a transaction the filter has seen since.
    pub closing: i64,
}

impl ExecCount {
    /// Without a count to start from, it is never balanced.
    pub const fn new(ended_before: Option<i64>) -> Self {
        Self { ended_before, opened: 0, closing: 0 }
    }

    pub fn is_balanced(&self, ended: impl FnOnce() -> i64) -> bool {
        self.closing >= self.opened
            && self.ended_before.is_some_and(|before| ended() - before == self.opened)
    }
}

/// The server's count. CONFIG RESETSTAT makes it smaller, which errs on the safe side.
pub fn ended() -> i64 {
    let info = ServerInfo::new(c"commandstats");
    let mut succeeded = 0;
    for field in [c"cmdstat_exec", c"cmdstat_discard"] {
        succeeded += info.part(field, "calls") - info.part(field, "failed_calls");
    }
    succeeded
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_ends_that_the_server_has_counted_balance_it() {
        let exec_count = ExecCount { opened: 2, closing: 2, ..ExecCount::new(Some(10)) };
        assert_eq!([12, 11, 2].map(|ended| exec_count.is_balanced(|| ended)), [true, false, false]);
        assert!(!ExecCount { closing: 1, ..exec_count }.is_balanced(|| 12));
        assert!(!ExecCount::new(None).is_balanced(|| 0));
    }
}
