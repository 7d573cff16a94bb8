//! Knows when nothing consumes what a command propagates: no AOF, no replica and no backlog.
//!
//! `RedisModule_Replicate` costs as much as the rest of a small write, and the server then drops
//! the result. Propagation can only start with a fork, a change of role or a PSYNC, so each of those
//! ends the certainty, and only the server's own word restores it.

use crate::host::{Ctx, ServerInfo, features};
use crate::state::server_local;
use redis_module::raw;
use std::cell::Cell;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Backlog {
    Unknown,
    Absent,
    Present,
}

server_local! {
    static BACKLOG: Cell<Backlog> = Cell::new(Backlog::Unknown);
}

/// Something happened that may start propagation.
pub fn may_have_changed() {
    BACKLOG.set(Backlog::Unknown);
}

pub fn tick(ctx: Ctx) {
    // 6.x drops nothing early, and newer hosts have further consumers, such as slot migration.
    let is_known_host = !features().legacy && !features().field_ttls;
    if is_known_host && BACKLOG.get() == Backlog::Unknown && !ctx.is_paused() {
        let active = ServerInfo::new(c"replication").number(c"repl_backlog_active");
        BACKLOG.set(if active == Some(0) { Backlog::Absent } else { Backlog::Present });
    }
}

/// `flags` are those of the running command's context.
pub(in crate::host) fn are_absent(flags: u32) -> bool {
    BACKLOG.get() == Backlog::Absent && flags & raw::REDISMODULE_CTX_FLAGS_AOF == 0
}
