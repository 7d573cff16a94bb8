//! Whether the server's RDB and AOF have been written anew since anything went into them that needs the module.

use crate::host::ServerInfo;
use crate::state::server_local;
use crate::state::stats::STATS;
use std::cell::Cell;

/// What INFO shows of the files. A number is `None` where the host lacks it.
#[derive(Clone, Copy)]
struct Files {
    is_being_written: bool,
    rdb_save_time: Option<i64>,
    /// `None` also if the last save has failed.
    rdb_saves: Option<i64>,
    /// It falls only when the RDB has been written, which on 6.x may be within the same second.
    unsaved_changes: Option<i64>,
    has_aof: bool,
    aof_base_size: Option<i64>,
    /// `None` also if the last rewrite has failed.
    aof_rewrites: Option<i64>,
    /// How long the last fork took, while nothing has been added to the rewritten AOF.
    fork_of_bare_aof: Option<i64>,
}

/// The files at the first moment after the last thing that needs the module.
#[derive(Clone, Copy)]
struct Mark {
    /// How many such things there had been. If the count has moved on, the mark is out of date.
    count: i64,
    files: Files,
}

struct Marks {
    rdb: Cell<Option<Mark>>,
    aof: Cell<Option<Mark>>,
}

server_local! {
    static MARKS: Marks = Marks { rdb: Cell::new(None), aof: Cell::new(None) };
}

fn count_for_rdb() -> i64 {
    STATS.hashes_made.get()
}

fn count_for_aof() -> i64 {
    STATS.hashes_made.get() + STATS.own_commands.get()
}

impl Files {
    fn now() -> Self {
        let info = ServerInfo::new(c"persistence");
        let mut files = Self {
            is_being_written: info.is_set(c"rdb_bgsave_in_progress")
                || info.is_set(c"aof_rewrite_in_progress"),
            rdb_save_time: info.number(c"rdb_last_save_time"),
            rdb_saves: None,
            unsaved_changes: info.number(c"rdb_changes_since_last_save"),
            has_aof: info.is_set(c"aof_enabled"),
            aof_base_size: info.number(c"aof_base_size"),
            aof_rewrites: None,
            fork_of_bare_aof: None,
        };
        if info.text(c"rdb_last_bgsave_status") == Some("ok") {
            files.rdb_saves = info.number(c"rdb_saves");
        }
        if info.text(c"aof_last_bgrewrite_status") == Some("ok") {
            files.aof_rewrites = info.number(c"aof_rewrites");
        }
        if info.number(c"aof_current_size") == files.aof_base_size {
            files.fork_of_bare_aof = ServerInfo::new(c"stats").number(c"latest_fork_usec");
        }
        files
    }

    fn has_saved_since(&self, then: &Self) -> bool {
        has_moved(self.rdb_save_time, then.rdb_save_time)
            || has_moved(self.rdb_saves, then.rdb_saves)
            || self.unsaved_changes < then.unsaved_changes
    }

    fn has_rewritten_since(&self, then: &Self) -> bool {
        // 6.x counts no rewrites, and two of the same data have the same size. There the fork tells.
        !then.has_aof
            || has_moved(self.aof_base_size, then.aof_base_size)
            || has_moved(self.aof_rewrites, then.aof_rewrites)
            || has_moved(self.fork_of_bare_aof, then.fork_of_bare_aof)
    }
}

fn has_moved(now: Option<i64>, then: Option<i64>) -> bool {
    now.is_some() && now != then
}

/// Called on each tick, and whenever an operator may see that no TTL hash is left.
pub fn observe() {
    if STATS.hashes.get() == 0 {
        renew(&MARKS.rdb, count_for_rdb());
        renew(&MARKS.aof, count_for_aof());
    }
}

fn renew(mark: &Cell<Option<Mark>>, count: i64) {
    if count == mark.get().map_or(0, |mark| mark.count) {
        return;
    }
    let files = Files::now();
    // A file that is being written may have been begun too early.
    mark.set(if files.is_being_written { None } else { Some(Mark { count, files }) });
}

/// Which files may still need the module.
pub struct Stale {
    pub rdb: bool,
    pub aof: bool,
}

/// The caller must have checked that no TTL hash is left.
pub fn stale() -> Stale {
    observe();
    let now = Files::now();
    let rdb = match MARKS.rdb.get() {
        Some(mark) if !now.is_being_written => !now.has_saved_since(&mark.files),
        _ => count_for_rdb() > 0,
    };
    let aof = match MARKS.aof.get() {
        Some(mark) if !now.is_being_written => !now.has_rewritten_since(&mark.files),
        _ => count_for_aof() > 0,
    };
    Stale { rdb, aof: aof && now.has_aof }
}
