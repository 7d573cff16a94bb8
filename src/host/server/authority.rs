//! The one answer to "may this server delete by its own clock now?".
//!
//! The timer and the writes both ask it. It says no wherever the host's own expiry holds back.
//! The hosts have one more condition, `DEBUG SET-ACTIVE-EXPIRE 0`. No API shows that, and the
//! filter cannot tell whether its caller was allowed it; `active-expire no` does the same.

use crate::host::{Ctx, Key, OK, Open, Str, clock, features, import};
use hashttl_core::hash::Millis;
use redis_module::raw;
use std::{ffi::c_int, ptr};

pub fn may_delete(ctx: Ctx) -> bool {
    may_write(ctx) && !import::is_on()
}

/// Whether this server may make a change of its own that deletes nothing.
pub fn may_write(ctx: Ctx) -> bool {
    const LOADING_OR_REPLICA: u32 = raw::REDISMODULE_CTX_FLAGS_SLAVE
        | raw::REDISMODULE_CTX_FLAGS_LOADING
        | raw::REDISMODULE_CTX_FLAGS_ASYNC_LOADING;
    // A pause also stands for FAILOVER, a cluster's manual failover, and a shutdown that waits
    // for the replicas.
    !ctx.is(LOADING_OR_REPLICA)
        && !ctx.is_paused()
        && (!ctx.is_cluster() || is_cluster_primary(ctx))
}

/// Whether background work may touch this key, once [`may_delete`] has said yes. A host with field TTLs
/// of its own may hold the keys of a slot that it is still importing, and whose owner can yet extend their
/// TTLs. Such a key must be opened only by [`Open::PeekWithoutExpiring`], since the host would delete it if
/// its own TTL has passed.
pub fn may_delete_from(ctx: Ctx, key: &Str) -> bool {
    !features().field_ttls || ctx.serves(key)
}

/// The way to open a key that counts as neither a use nor a hit. Before 7.2 only opening to write
/// does that, which a replica or a paused server must not.
pub fn traceless(ctx: Ctx) -> Open {
    if features().peeks_without_trace || !may_delete(ctx) {
        Open::Peek
    } else {
        Open::WriteUntouched
    }
}

/// A cluster replica that has just started has no primary's address yet, and so the context's
/// flags call it a primary. Its own entry in the cluster's table is right from the start.
fn is_cluster_primary(ctx: Ctx) -> bool {
    const ID_LEN: usize = raw::REDISMODULE_NODE_ID_LEN as usize;
    let mut id = [0; ID_LEN + 1];
    let mut flags = 0;
    // SAFETY: a node's id has `ID_LEN` bytes, and the copy ends with the NUL that hosts expect.
    // The server fills only the places that are not null.
    let status = unsafe {
        let own_id = api!(RedisModule_GetMyClusterID)();
        if own_id.is_null() {
            return false;
        }
        own_id.copy_to_nonoverlapping(id.as_mut_ptr(), ID_LEN);
        let no_text = ptr::null_mut();
        let no_port = ptr::null_mut();
        let get_info = api!(RedisModule_GetClusterNodeInfo);
        get_info(ctx.raw(), id.as_ptr(), no_text, no_text, no_port, &mut flags)
    };
    status == OK && flags & raw::REDISMODULE_NODE_MASTER as c_int != 0
}

/// From 7.0 on, a server that may not delete a key whose TTL has passed hides it, and may yet be
/// told to extend it.
pub fn sees_every_key(ctx: Ctx) -> bool {
    features().legacy || may_delete(ctx)
}

/// Whether a missing key may be created beside another of its slot. While the slot migrates, it may
/// exist on the other node.
pub fn may_create(ctx: Ctx, key: &Str) -> bool {
    // The caller's own context could pass the check by its ASKING.
    let server = Ctx::detached();
    server.in_db(ctx.db(), || server.serves(key)).unwrap_or(false)
}

/// Whether a key that is here may be written beside another of its slot.
pub fn may_change(ctx: Ctx, key: &Str) -> bool {
    // With atomic slot migration, a node also holds the keys of a slot that another still serves.
    !features().field_ttls || may_create(ctx, key)
}

/// Whether this key could reach its own TTL between two openings in one command. Its DEL would then
/// overtake what the command has propagated. Only early releases of 6.x let their clock run on.
pub fn may_expire_midway(key: &Key) -> bool {
    const LONGEST_COMMAND: Millis = 1000;
    !features().freezes_nested_clock
        && key.expiry().is_some_and(|time| time < clock::wall_time() + LONGEST_COMMAND)
}

pub fn freezes_key_clock() -> bool {
    features().freezes_nested_clock
}
