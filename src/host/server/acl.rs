//! What the hosts can say about the caller's rights. `permissions` decides what follows from it.

use crate::host::users::{self, User};
use crate::host::{Ctx, NOOP, OwnedStr, Reply, Str, errno, features, legacy, other_modules};
use redis_module::raw;
use std::ffi::CStr;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Allowed,
    Denied,
    /// The command is renamed or disabled, and so the host cannot be asked about it.
    Unknown,
}

/// The verdict on `native` with `args`, for the client that runs `running`. A denial goes to the
/// ACL log. Callers without a user, such as the link to the primary, may run anything.
pub fn verdict(ctx: Ctx, running: &'static CStr, native: &'static CStr, args: &[&Str]) -> Verdict {
    verdict_under(ctx, running, native, native, args)
}

/// As [`verdict`], for a command that goes by `name`.
pub fn verdict_under(
    ctx: Ctx,
    running: &'static CStr,
    name: &CStr,
    native: &'static CStr,
    args: &[&Str],
) -> Verdict {
    if features().legacy {
        if legacy::may_run(ctx, running, native) { Verdict::Allowed } else { Verdict::Denied }
    } else if features().dry_runs {
        dry_run(ctx, name, args)
    } else {
        ask_by_name(ctx, name, native, args)
    }
}

/// On 6.x [`verdict`] is about the running call's own arguments, which are `own_args`. There this
/// gives the verdict on a subcommand of `native`. Later hosts get `None`.
pub fn verdict_on_subcommand(
    ctx: Ctx,
    running: &'static CStr,
    own_args: &[&Str],
    native: &'static CStr,
    subcommand: &Str,
) -> Option<Verdict> {
    if !features().legacy {
        return None;
    }
    let is_allowed = legacy::may_run_subcommand(ctx, running, own_args, native, subcommand);
    Some(if is_allowed { Verdict::Allowed } else { Verdict::Denied })
}

/// The verdict from 7.2 on.
fn dry_run(ctx: Ctx, command: &CStr, args: &[&Str]) -> Verdict {
    let reply = ctx.call_with(c"CDEv", command, args);
    let reason = errno();
    if !reply.is_some_and(|reply| reply.root().is_error()) {
        return Verdict::Allowed;
    }
    match reason {
        // The caller has no user.
        libc::ENOTSUP => Verdict::Allowed,
        // These are the cluster's refusals, which come after the ACL check.
        libc::EPERM | libc::EROFS | libc::ENETDOWN => Verdict::Allowed,
        libc::ENOENT => Verdict::Unknown,
        _ => Verdict::Denied,
    }
}

/// The verdict on 7.0, which gives only the name of the caller's user.
fn ask_by_name(ctx: Ctx, command: &CStr, original: &CStr, args: &[&Str]) -> Verdict {
    let Some(name) = caller_name(ctx) else { return Verdict::Allowed };
    let Some(user) = User::named(name.bytes()) else { return Verdict::Denied };
    match user.may_run(command.to_bytes(), args) {
        Some(true) => return Verdict::Allowed,
        None => return Verdict::Unknown,
        Some(false) => {}
    }
    // The name of a renamed command is a secret.
    let command = OwnedStr::new(original.to_bytes());
    let reason = raw::RedisModuleACLLogEntryReason_REDISMODULE_ACL_LOG_CMD;
    // SAFETY: the user and the string outlive the call.
    unsafe { api!(RedisModule_ACLAddLogEntry)(ctx.raw(), user.raw(), command.raw(), reason) };
    Verdict::Denied
}

/// Whether only the server's check of a real call can tell about the caller. 7.0 has no dry run, and
/// another module may have made a user that is in no list, or that shares a listed one's name.
pub fn needs_a_real_call() -> bool {
    !features().legacy && !features().dry_runs && !other_modules::are_absent()
}

/// Runs a command if the caller's own user may. Otherwise it gives the verdict.
pub fn call_if_allowed(ctx: Ctx, name: &CStr, words: &[&[u8]]) -> Result<Reply, Verdict> {
    let words: Vec<_> = words.iter().map(|word| OwnedStr::new(word)).collect();
    match ctx.call_for_user(c"Cv", name, OwnedStr::borrow_all(&words)) {
        Some(reply) => Ok(reply),
        None if errno() == libc::ENOENT => Err(Verdict::Unknown),
        None => Err(Verdict::Denied),
    }
}

/// Who a call comes from, on 7.0 and later.
pub enum Connection {
    Of(OwnedStr),
    /// The link to the primary.
    WithoutUser,
    /// A script, another module or the AOF.
    None,
}

pub fn connection(ctx: Ctx) -> Connection {
    if ctx.may_have_borrowed_id() {
        return Connection::None;
    }
    // SAFETY: the context is valid, and the name is ours to free.
    let name = unsafe {
        OwnedStr::from_raw(api!(RedisModule_GetClientUserNameById)(ctx.raw(), ctx.client_id()))
    };
    match name {
        Some(name) => Connection::Of(name),
        None if errno() == libc::ENOTSUP => Connection::WithoutUser,
        None => Connection::None,
    }
}

/// The user that the caller acts for, if any, on 7.0 and later.
pub fn caller_name(ctx: Ctx) -> Option<OwnedStr> {
    match connection(ctx) {
        Connection::Of(name) => Some(name),
        Connection::WithoutUser => None,
        Connection::None if !acts_for_a_user(ctx) => None,
        // SAFETY: the client has a user, without which this would crash. The name is ours to free.
        Connection::None => unsafe {
            OwnedStr::from_raw(api!(RedisModule_GetCurrentUserName)(ctx.raw()))
        },
    }
}

/// Shows that no other module has changed a connection's user, or that user's rules. It could do
/// both through the API, which the filter does not see. Only a command deletes a user.
pub struct UserSnapshot {
    name: OwnedStr,
    user: User,
    text: OwnedStr,
}

impl UserSnapshot {
    /// Later hosts can check a user that a module has made, which a name would not tell apart.
    pub(in crate::host) fn is_possible() -> bool {
        users::have_rules_at_hand() && !features().dry_runs
    }

    /// `None` if there is no need for one. It lasts as long as `caching::users_epoch`.
    pub fn new(name: &Str) -> Option<Self> {
        if other_modules::leave_users_alone() {
            return None;
        }
        let user = User::named(name.bytes())?;
        Some(Self { name: OwnedStr::new(name.bytes()), text: user.text()?, user })
    }

    /// `ctx` is that of a call with the id of the connection.
    #[inline(never)]
    pub fn holds(&self, ctx: Ctx) -> bool {
        if ctx.may_have_borrowed_id() {
            return false;
        }
        // SAFETY: the client is that connection, which has a user. The name is ours to free.
        let name = unsafe { OwnedStr::from_raw(api!(RedisModule_GetCurrentUserName)(ctx.raw())) };
        if name.is_none_or(|name| name.bytes() != self.name.bytes()) {
            return false;
        }
        // The server makes a new string whenever the user changes, so the addresses tell.
        self.user.text().is_some_and(|text| text.raw() == self.text.raw())
    }
}

/// Whether the caller has a user. Asking for its name would crash the server if it has none, but a
/// nested call as that user fails safely.
pub(in crate::host) fn acts_for_a_user(ctx: Ctx) -> bool {
    // Before 7.0.6 the server looks for the command first, so it has to be one that nobody can
    // rename. Later no command has to run.
    let probe = if features().calls_as_user { c"" } else { NOOP };
    ctx.call_with(c"Cv", probe, &[]).is_some() || errno() != libc::ENOTSUP
}

/// Whether `enable-debug-command` lets this client run DEBUG, which no nested call checks. With
/// `None`, whether it lets anybody. False if that cannot be told.
pub fn lets_debug(client: Option<u64>) -> bool {
    if features().legacy {
        return true;
    }
    match Ctx::detached().setting("enable-debug-command").as_deref() {
        Some(b"yes") => true,
        Some(b"local") => client.is_none_or(crate::host::clients::is_local),
        _ => false,
    }
}

/// Whether [`connection`] and [`caller_name`] may be called.
pub fn has_names() -> bool {
    !features().legacy
}

/// The categories in which the server has a module's command that asks for `wanted`.
pub fn categories_given<'a>(wanted: &'a [&'static str]) -> &'a [&'static str] {
    if features().categories { wanted } else { &[] }
}

/// What has to be checked in place of a module command's categories, out of `stand_ins`.
pub fn in_place_of_categories<T>(stand_ins: &[T]) -> &[T] {
    if features().categories { &[] } else { stand_ins }
}

/// Whether a nested SORT would skip the host's own check of the keys that its patterns reach.
pub fn misses_nested_patterns() -> bool {
    !features().legacy && !features().calls_as_user
}

/// Whether the AOF's transactions are checked against the user `default`.
pub fn applies_to_the_replay() -> bool {
    !features().legacy
}
