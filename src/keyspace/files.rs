//! Whether the server's RDB and AOF have been written anew since it last had a TTL hash.

use crate::host::{ServerInfo, ServerLocal};
use crate::stats::STATS;
use std::cell::Cell;

/// What INFO shows of the files.
#[derive(Clone, Copy)]
struct Files {
    is_being_written: bool,
    /// Each changes when its file has been written.
    rdb: [Option<i64>; 2],
    /// It falls only when the RDB has been written, which on 6.x may be within the same second.
    unsaved: Option<i64>,
    /// `None` without an AOF.
    aof: Option<[Option<i64>; 2]>,
    /// Which fork was the last, while nothing has been added to the rewritten AOF.
    bare_aof_of: Option<i64>,
}

/// The count of hashes ever made, and the files, when none of those hashes was left.
static WHEN_EMPTY: ServerLocal<Cell<Option<(i64, Files)>>> = ServerLocal::new(Cell::new(None));

fn look() -> Files {
    let info = ServerInfo::new(c"persistence");
    let is = |field| info.number(field) == Some(1);
    let base = info.number(c"aof_base_size");
    let fork = ServerInfo::new(c"stats").number(c"latest_fork_usec");
    let succeeded = |field| info.text(field) == Some("ok");
    Files {
        is_being_written: is(c"rdb_bgsave_in_progress") || is(c"aof_rewrite_in_progress"),
        rdb: [
            info.number(c"rdb_last_save_time"),
            info.number(c"rdb_saves").filter(|_| succeeded(c"rdb_last_bgsave_status")),
        ],
        unsaved: info.number(c"rdb_changes_since_last_save"),
        aof: is(c"aof_enabled").then(|| {
            [base, info.number(c"aof_rewrites").filter(|_| succeeded(c"aof_last_bgrewrite_status"))]
        }),
        bare_aof_of: fork.filter(|_| info.number(c"aof_current_size") == base),
    }
}

/// Called on each tick, and whenever an operator may see that no TTL hash is left.
pub fn observe() {
    let made = STATS.hashes_made.get();
    if STATS.hashes.get() == 0 && WHEN_EMPTY.get().map_or(0, |(seen, _)| seen) != made {
        let files = look();
        WHEN_EMPTY.set((!files.is_being_written).then_some((made, files)));
    }
}

/// For the RDB and for the AOF, once no TTL hash is left.
pub fn may_need_module() -> [bool; 2] {
    observe();
    let (made, now) = (STATS.hashes_made.get(), look());
    let Some((_, then)) =
        WHEN_EMPTY.get().filter(|(seen, _)| *seen == made && !now.is_being_written)
    else {
        return [made > 0, made > 0 && now.aof.is_some()];
    };
    let has_moved = |now: [Option<i64>; 2], then: [Option<i64>; 2]| {
        now.into_iter().zip(then).any(|(now, then)| now.is_some() && now != then)
    };
    // 6.x counts no rewrites, and two of the same data have the same size.
    let is_rewritten = |aof| {
        then.aof.is_none_or(|old| has_moved(aof, old))
            || now.bare_aof_of.is_some_and(|fork| Some(fork) != then.bare_aof_of)
    };
    [
        !has_moved(now.rdb, then.rdb) && now.unsaved >= then.unsaved,
        now.aof.is_some_and(|aof| !is_rewritten(aof)),
    ]
}
