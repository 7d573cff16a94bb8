//! Asks whether the caller may run a native command. The server checks only the name that was
//! called, so without this a twin would get around `-hset` everywhere and `-@write` up to 7.0.

use super::{
    Ctx, OK, OwnedStr, ServerLocal, Str, context::AOF_CLIENT, errno, features, legacy, memo,
};
use redis_module::raw::{self, RedisModuleUser};
use std::cell::Cell;
use std::ffi::{CStr, c_int};

/// A native command whose permission a call depends on.
#[derive(Clone, Copy)]
pub struct Native {
    pub name: &'static CStr,
    pub subcommand: Option<&'static str>,
    /// How many words a call has at least, its name included.
    pub words: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Allowed,
    Denied,
    /// The command is renamed or disabled.
    Unknown,
}

/// The commands that one connection has been cleared for, as a set of bits.
#[derive(Clone, Copy)]
struct Clearance {
    client: u64,
    epoch: u64,
    commands: u128,
}

const SLOTS: usize = 1024;
const NOTHING: Clearance = Clearance { client: 0, epoch: 0, commands: 0 };
static CLEARED: ServerLocal<[Cell<Clearance>; SLOTS]> =
    ServerLocal::new([const { Cell::new(NOTHING) }; SLOTS]);

fn clearance(client: u64) -> Option<(&'static Cell<Clearance>, Clearance)> {
    let (slot, epoch) = (&CLEARED[client as usize % SLOTS], memo::epoch()?);
    let known = slot.get();
    let current = known.client == client && known.epoch == epoch;
    Some((slot, if current { known } else { Clearance { client, epoch, commands: 0 } }))
}

/// Whether the caller needs no check for the command with this number, which is below 128.
#[inline]
pub fn is_cleared(ctx: Ctx, command: usize) -> bool {
    let client = ctx.client_id();
    clearance(client).is_some_and(|(_, known)| known.commands >> command & 1 == 1)
        || client == AOF_CLIENT
}

/// Remembers a passed check, if it holds for every key and every call of this connection.
pub fn remember(ctx: Ctx, command: usize, natives: impl Iterator<Item = Native>) {
    if !has!(RedisModule_GetModuleUserACLString) {
        return;
    }
    let Some((slot, mut known)) = clearance(ctx.client_id()) else { return };
    let lasting = match connected_user(ctx) {
        Ok(name) => User::named(&name).is_some_and(|user| user.treats_keys_alike(natives)),
        Err(why) => why == libc::ENOTSUP,
    };
    if lasting {
        known.commands |= 1 << command;
        slot.set(known);
    }
}

/// The verdict on `native` for `key`, for the client that runs `running`. A denial goes to the
/// ACL log. Callers without a user, such as the link to the primary, may run anything.
pub fn verdict(ctx: Ctx, running: &'static CStr, native: Native, key: &Str) -> Verdict {
    if features().legacy {
        return match legacy::may_run(ctx, running, native.name) {
            Some(true) => Verdict::Allowed,
            Some(false) => Verdict::Denied,
            None => Verdict::Unknown,
        };
    }
    let subcommand = native.subcommand.map(|word| OwnedStr::new(word.as_bytes()));
    let mut args = vec![key; native.words - 1];
    if let Some(subcommand) = &subcommand {
        args[0] = subcommand;
    }
    if features().categories {
        dry_run(ctx, native.name, &args)
    } else {
        ask_by_name(ctx, native.name, &args)
    }
}

/// 7.2 and later.
fn dry_run(ctx: Ctx, command: &CStr, args: &[&Str]) -> Verdict {
    let refusal = ctx.call_with(c"CDEv", command, args);
    let why = errno();
    match refusal.filter(|reply| reply.root().is_error()).map(|_| why) {
        // No user; or one of the cluster's refusals, which come after the ACL check.
        None | Some(libc::ENOTSUP | libc::EPERM | libc::EROFS | libc::ENETDOWN) => Verdict::Allowed,
        Some(libc::ENOENT) => Verdict::Unknown,
        Some(_) => Verdict::Denied,
    }
}

/// 7.0.
fn ask_by_name(ctx: Ctx, command: &CStr, args: &[&Str]) -> Verdict {
    let name = match connected_user(ctx) {
        Ok(name) => Some(name),
        Err(libc::ENOTSUP) => None,
        Err(_) => borrowed_user(ctx),
    };
    let Some(name) = name else { return Verdict::Allowed };
    let Some(user) = User::named(&name) else { return Verdict::Denied };
    let command = OwnedStr::new(command.to_bytes());
    let mut argv: Vec<_> = [&*command].iter().chain(args).map(|word| word.raw()).collect();
    // SAFETY: the user and the strings outlive both calls.
    unsafe {
        if api!(RedisModule_ACLCheckCommandPermissions)(
            user.0,
            argv.as_mut_ptr(),
            argv.len() as c_int,
        ) == OK
        {
            return Verdict::Allowed;
        }
        if errno() == libc::ENOENT {
            return Verdict::Unknown;
        }
        let reason = raw::RedisModuleACLLogEntryReason_REDISMODULE_ACL_LOG_CMD;
        api!(RedisModule_ACLAddLogEntry)(ctx.raw(), user.0, command.raw(), reason);
    }
    Verdict::Denied
}

/// The user of a real connection. ENOTSUP if it has none, ENOENT for a script or a module.
fn connected_user(ctx: Ctx) -> Result<OwnedStr, c_int> {
    // SAFETY: the context is valid, and the name is ours to free.
    unsafe {
        OwnedStr::from_raw(api!(RedisModule_GetClientUserNameById)(ctx.raw(), ctx.client_id()))
    }
    .ok_or_else(errno)
}

/// The user that a script or another module acts for, on 7.0. Asking for its name crashes the
/// server if there is none, which a call as that user reports safely.
fn borrowed_user(ctx: Ctx) -> Option<OwnedStr> {
    // Later releases look for the user before the command, so that no command has to run.
    let probe = if has!(RedisModule_SetContextUser) { c"" } else { c"HELLO" };
    if ctx.call_with(c"Cv", probe, &[]).is_none() && errno() == libc::ENOTSUP {
        return None;
    }
    // SAFETY: the client has a user, and the name is ours to free.
    unsafe { OwnedStr::from_raw(api!(RedisModule_GetCurrentUserName)(ctx.raw())) }
}

struct User(*mut RedisModuleUser);

impl User {
    fn named(name: &Str) -> Option<Self> {
        // SAFETY: takes a string.
        let user = unsafe { api!(RedisModule_GetModuleUserFromUserName)(name.raw()) };
        (!user.is_null()).then(|| Self(user))
    }

    /// False if selectors or rules like `+hget|key` could make the verdict depend on the key.
    fn treats_keys_alike(&self, natives: impl Iterator<Item = Native>) -> bool {
        // SAFETY: the user is valid, and the description is ours to free.
        let rules = unsafe { OwnedStr::from_raw(api!(RedisModule_GetModuleUserACLString)(self.0)) };
        let Some(rules) = rules else { return false };
        let rules = String::from_utf8_lossy(rules.bytes()).to_ascii_lowercase();
        let mut by_first_word =
            natives.map(|native| format!("+{}|", native.name.to_string_lossy()));
        !rules.contains(" (") && !by_first_word.any(|rule| rules.contains(&rule))
    }
}

impl Drop for User {
    fn drop(&mut self) {
        // SAFETY: frees the handle, not the user.
        unsafe { api!(RedisModule_FreeModuleUser)(self.0) };
    }
}
