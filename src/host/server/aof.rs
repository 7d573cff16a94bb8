//! What can be told of a replay of the AOF.

use crate::host::{Ctx, ServerInfo, features};

pub struct Replay {
    size: Option<i64>,
    errors: i64,
}

impl Replay {
    pub fn begin() -> Self {
        let size = ServerInfo::new(c"persistence").number(c"loading_total_bytes");
        Self { size, errors: other_errors() }
    }

    /// Whether the server has cut a torn end off the file. From 7.0 on it keeps reporting the
    /// old size, and so there is no telling.
    pub fn was_cut(&self) -> Option<bool> {
        let size = ServerInfo::new(c"persistence").number(c"aof_base_size");
        features().legacy.then(|| size.zip(self.size).is_some_and(|(now, before)| now < before))
    }

    /// Whether a command has failed, other than a MULTI inside a transaction.
    pub fn had_other_errors(&self) -> bool {
        other_errors() > self.errors
    }
}

/// How many commands from a primary or the AOF have failed, but for MULTI in a torn transaction.
pub fn failed_commands() -> i64 {
    let all = ServerInfo::new(c"stats").number(c"unexpected_error_replies").unwrap_or(0);
    all - ServerInfo::new(c"commandstats").part(c"cmdstat_multi", "failed_calls")
}

/// If the user `default` lacks MULTI, a nested one is denied and does not fail.
fn other_errors() -> i64 {
    failed_commands() - ServerInfo::new(c"errorstats").part(c"errorstat_NOPERM", "count")
}

/// While it lives, a server under `propagation-error-behavior panic` survives an error in the AOF.
pub struct Leniency(());

const BEHAVIOR: &str = "propagation-error-behavior";

impl Leniency {
    /// `None` if there is no need, or CONFIG is renamed.
    pub fn begin() -> Option<Self> {
        let panics = Ctx::detached().setting(BEHAVIOR).is_some_and(|value| value == b"panic");
        panics.then(|| {
            Ctx::detached().call_words(c"CONFIG", &["SET", BEHAVIOR, "panic-on-replicas"]);
            Self(())
        })
    }
}

impl Drop for Leniency {
    fn drop(&mut self) {
        Ctx::detached().call_words(c"CONFIG", &["SET", BEHAVIOR, "panic"]);
    }
}
