//! The commands that carry changes to the replicas and the AOF. They are a stored format
//! (docs/formats.md): a change in meaning needs a new name.

use crate::host::{self, Ctx, OwnedStr, Str};
use crate::state::server_local;
use crate::state::stats::STATS;
use hashttl_core::hash::{Deadline, Entry};
use hashttl_core::syntax::propagated::encode_deadline;
use std::{cell::OnceCell, ffi::CStr};

/// `key field value deadline [field value deadline ...]`
pub const SET: &CStr = c"hashttl.v1.set";
/// `key deadline field [field ...]`
pub const DEADLINE: &CStr = c"hashttl.v1.deadline";
/// `key field [field ...]`
pub const DEL: &CStr = c"hashttl.v1.del";
/// `key stream id length field deadline [field deadline ...]`
pub const EXPIRE: &CStr = c"hashttl.v2.expire";
/// `stream id length key field deadline [key field deadline ...]`
pub const EXPIRE_RUN: &CStr = c"hashttl.v4.expire";
/// `key rule`, where an empty rule says that the hash awaits one. It follows the hash.
pub const RULE: &CStr = c"hashttl.v3.rule";
/// `statement`. Version 0.3 takes a command of this name and does nothing. With a new name, a replica
/// that is not upgraded yet would drop the whole transaction that a statement is in.
pub const RULES: &CStr = host::PROBE;

/// Fields in one command, where a whole hash is sent.
pub const BATCH: usize = 64;

/// What goes in place of a native command that is renamed or disabled.
const SUBSTITUTES: [(&CStr, &CStr); 4] = [
    (c"HSET", c"hashttl.hset"),
    (c"HDEL", DEL),
    (c"UNLINK", c"DEL"),
    (c"PEXPIREAT", c"hashttl.pexpireat"),
];

server_local! {
    static DELETES_KEYS: OnceCell<bool> = OnceCell::new();
}

pub fn deadline_word(deadline: Deadline) -> OwnedStr {
    OwnedStr::from_integer(encode_deadline(deadline))
}

/// The words of one field in [`SET`].
pub fn triple(entry: Entry) -> [OwnedStr; 3] {
    [OwnedStr::new(entry.field), OwnedStr::new(entry.value), deadline_word(entry.deadline)]
}

/// False if both UNLINK and DEL are renamed. A hash must then go field by field.
pub fn can_delete_keys() -> bool {
    *DELETES_KEYS
        .get_or_init(|| [c"unlink", c"del"].iter().any(|name| Ctx::detached().has_command(name)))
}

pub fn send(ctx: Ctx, command: &CStr, key: &Str, args: &[&Str]) {
    if !ctx.propagate(command, key, args) {
        send_substitute(ctx, command, key, args);
    }
}

#[cold]
fn send_substitute(ctx: Ctx, command: &CStr, key: &Str, args: &[&Str]) {
    if let Some((_, substitute)) = SUBSTITUTES.iter().find(|(native, _)| *native == command) {
        let is_sent = ctx.propagate(substitute, key, args);
        if is_sent {
            if substitute.to_bytes().starts_with(b"hashttl.") {
                STATS.own_commands.add_on_main_thread(1);
            }
            return;
        }
    }
    host::warn(&format!(
        "{command:?} is renamed or disabled: a change did not reach the replicas or the AOF"
    ));
}

/// Sends items of `width` words each, in as many commands as it takes.
pub fn send_batches(ctx: Ctx, command: &CStr, key: &Str, words: &[OwnedStr], width: usize) {
    debug_assert!(words.len() % width == 0);
    for batch in words.chunks(BATCH * width) {
        send(ctx, command, key, OwnedStr::borrow_all(batch));
    }
}

pub fn send_expiry(ctx: Ctx, key: &Str, expiry: Option<i64>) {
    if let Some(time) = expiry {
        send(ctx, c"PEXPIREAT", key, &[&OwnedStr::from_integer(time)]);
    }
}

/// Tells the replicas that a plain hash is being copied. It changes nothing, on any version.
pub fn announce_conversion(ctx: Ctx, key: &Str) {
    ctx.tell_replicas(DEADLINE, key, &[&deadline_word(Deadline::NEVER), &OwnedStr::new(b"")]);
}
