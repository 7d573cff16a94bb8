//! What can be told of a replay of the AOF.

use super::aof_files::AofFiles;
use crate::host::{self, Ctx, ServerInfo, features};
use crate::state::server_local;
use std::cell::Cell;

server_local! {
    /// How often a replay has met MULTI in a torn transaction. That costs no data.
    static HARMLESS_ERRORS: Cell<i64> = Cell::new(0);
}

pub struct Replay {
    size: Option<i64>,
    failed_multis_before: i64,
    /// From 7.0 on, the AOFs that may be the server's own. Only that one can shrink in the replay.
    candidates: Vec<AofFiles>,
}

/// How a replay has left the AOF.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    Whole,
    /// It was torn, and ends outside a transaction now.
    Closed,
    /// It was torn, and may end inside a transaction. Only 6.x leaves it so.
    Open,
    /// It was torn, and only a rewrite can mend it.
    Unmended,
}

impl Replay {
    pub fn begin() -> Self {
        let size = ServerInfo::new(c"persistence").number(c"loading_total_bytes");
        let failed_multis_before = failed_multis();
        if features().legacy {
            return Self { size, failed_multis_before, candidates: Vec::new() };
        }
        let candidates = size.map(|size| AofFiles::find(size as u64)).unwrap_or_default();
        if candidates.is_empty() {
            host::warn("cannot find the AOF's files: run BGREWRITEAOF if the server truncates one");
        }
        Self { size, failed_multis_before, candidates }
    }

    /// Comes at the end of the replay. A client's MULTI can fail too, so the files decide where they are known.
    pub fn count_harmless_errors(&self) {
        let mut count = failed_multis() - self.failed_multis_before;
        if count <= 0 {
            return;
        }
        if let Some(files) = self.candidates.first() {
            count = count.min(files.repeated_multis());
        }
        HARMLESS_ERRORS.set(HARMLESS_ERRORS.get() + count);
    }

    /// Comes at the end of the replay, and closes a torn AOF from 7.0 on. `None` on 6.x, whose file
    /// may begin with an RDB; there [`Self::ending_by_info`] tells afterwards.
    pub fn close(&self) -> Option<Ending> {
        if features().legacy {
            return None;
        }
        let Some(files) = self.candidates.iter().find(|files| files.was_cut()) else {
            return Some(Ending::Whole);
        };
        match files.cut_open_transaction() {
            Ok(()) => Some(Ending::Closed),
            Err(why) => {
                host::warn(&format!("cannot cut a torn transaction off the AOF: {why}"));
                Some(Ending::Unmended)
            }
        }
    }

    pub fn ending_by_info(&self) -> Ending {
        let now = ServerInfo::new(c"persistence").number(c"aof_base_size");
        match (self.size, now) {
            (Some(before), Some(now)) if now < before => Ending::Open,
            _ => Ending::Whole,
        }
    }
}

fn unexpected_errors() -> i64 {
    ServerInfo::new(c"stats").number(c"unexpected_error_replies").unwrap_or(0)
}

fn failed_multis() -> i64 {
    ServerInfo::new(c"commandstats").part(c"cmdstat_multi", "failed_calls")
}

/// How many commands from a primary or the AOF have failed, but for MULTI in a torn transaction.
pub fn failed_commands() -> i64 {
    (unexpected_errors() - HARMLESS_ERRORS.get()).max(0)
}

/// CONFIG RESETSTAT has set the server's count back.
pub fn forget_harmless_errors() {
    HARMLESS_ERRORS.set(0);
}

/// Versions before 0.4 closed a torn transaction by a second MULTI and an EXEC, and that MULTI is an
/// error in every later replay. While this lives, `propagation-error-behavior panic` is suspended.
pub struct SuspendedPanic {
    /// What the server's count of errors may reach.
    most_errors: i64,
}

const BEHAVIOR: &str = "propagation-error-behavior";

impl SuspendedPanic {
    /// `None` if there is no need, or CONFIG is renamed.
    pub fn begin(replay: &Replay) -> Option<Self> {
        let files = replay.candidates.first()?;
        if Ctx::detached().setting(BEHAVIOR)? != b"panic" {
            return None;
        }
        let repeated = files.repeated_multis();
        if repeated == 0 {
            return None;
        }
        Ctx::detached().call_words(c"CONFIG", &["SET", BEHAVIOR, "panic-on-replicas"]);
        Some(Self { most_errors: unexpected_errors() + repeated })
    }

    pub fn had_other_errors(&self) -> bool {
        unexpected_errors() > self.most_errors
    }
}

impl Drop for SuspendedPanic {
    fn drop(&mut self) {
        Ctx::detached().call_words(c"CONFIG", &["SET", BEHAVIOR, "panic"]);
    }
}
