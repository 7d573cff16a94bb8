//! The twins that keep the module's grants and loans from showing: in a file, or in what a client
//! may do.

use super::arguments::{integer, string};
use super::call::{Call, Command};
use super::registry::acl_descriptions;
use super::spec::{CONSTANT, own};
use crate::host::acl::{self, Verdict};
use crate::host::{Ctx, OwnedStr, Reply, c_string, caching};
use crate::permissions::{ADMIN_TWIN, ADMINISTRATION, Native, replay, sync};
use crate::state::slow_path::Reason;
use hashttl_core::error::{Error, Result};
use hashttl_core::syntax::{self, is};
use std::ffi::CStr;

pub const SELECT_TWIN: &CStr = c"hashttl.select";

pub const COMMANDS: &[Command] = &[
    own(ADMIN_TWIN, -2, "admin deny-script allow-loading allow-stale no-monitor no-slowlog", None)
        .doc(
            &[string(c"subcommand"), string(c"argument").optional().repeated()],
            c"As the command that it stands for",
            c"Serves ACL SETUSER, LOAD and SAVE, CONFIG REWRITE and DEBUG RESTART.",
        )
        .runs(administer),
    own(SELECT_TWIN, 2, "fast no-auth allow-loading allow-stale", None)
        .doc(&[integer(c"index")], CONSTANT, c"Serves SELECT while the AOF is replayed.")
        .runs(select),
];

/// The command of [`ADMINISTRATION`] that a call may be, by its first argument and its number of words.
pub fn administration(first_argument: &[u8], words: usize) -> Option<Native> {
    // The server reads a subcommand as a C string.
    let word = syntax::until_nul(first_argument);
    for native in ADMINISTRATION {
        let subcommand = native.subcommand.unwrap_or_default();
        let takes_more = subcommand == "setuser" || subcommand == "restart";
        let fits = words == native.least_words || (takes_more && words > native.least_words);
        if fits && is(word, subcommand) {
            return Some(native);
        }
    }
    None
}

/// Whether `native` can be called by `name`.
pub fn goes_by(native: Native, name: &CStr) -> bool {
    let server = Ctx::detached();
    match native.label() {
        own if is(name.to_bytes(), own) => server.has_command(name),
        "acl" => server.is_alias(name, native.name, "genpass"),
        "config" => server.is_alias(name, native.name, "resetstat"),
        _ => false,
    }
}

/// If the command is renamed, the filter has put its name behind a NUL in the first argument. So
/// only those who know that name can reach it.
fn administer(call: &Call) -> Result<()> {
    let ctx = call.ctx;
    let first = call.args[0].bytes();
    let native = administration(first, call.args.len() + 1).ok_or(Error::Syntax)?;
    let subcommand = native.subcommand.unwrap_or_default();
    let name = match first.get(subcommand.len() + 1..) {
        Some(hidden_name) => c_string(hidden_name),
        None => native.name.into(),
    };
    if !goes_by(native, &name) {
        return Err(Error::Unavailable(native.label()));
    }
    if subcommand == "restart" && !acl::lets_debug(Some(ctx.client_id())) {
        return Err(Error::Unavailable(native.label()));
    }

    let mut words: Vec<_> = call.args.iter().map(|word| word.bytes()).collect();
    words[0] = &first[..subcommand.len()];
    let bare = OwnedStr::new(words[0]);
    // Where only a real call can tell about the caller, `run_native` is the check.
    if Reason::REPLAY.holds() || !acl::needs_a_real_call() {
        call.request().require_under(&name, native, &[&[&*bare], call.rest()].concat())?;
    }
    if Reason::REPLAY.holds() {
        return Err(Error::Loading);
    }
    let reply = match subcommand {
        "setuser" => set_user(ctx, &name, native, &words),
        "load" => load_users(ctx, &name, native, &words),
        _ if saves_users(ctx, &name, native) => {
            sync::without_grants(&acl_descriptions(), || run_native(ctx, &name, native, &words))
        }
        _ => run_native(ctx, &name, native, &words),
    };
    ctx.reply_with(reply?.root());
    Ok(())
}

/// `words` are SETUSER, the user's name and its rules.
fn set_user(ctx: Ctx, acl: &CStr, native: Native, words: &[&[u8]]) -> Result<Reply> {
    let commands = acl_descriptions();
    let user = words[1];
    let expected = sync::before_setuser(user, &words[2..], &commands);
    let reply = run_native(ctx, acl, native, words);
    caching::users_changed();
    let expected = if has_succeeded(&reply) { Some(expected) } else { None };
    sync::after_setuser(acl, user, expected, &commands);
    reply
}

fn load_users(ctx: Ctx, acl: &CStr, native: Native, words: &[&[u8]]) -> Result<Reply> {
    let reply = run_native(ctx, acl, native, words);
    caching::users_changed();
    if has_succeeded(&reply) {
        sync::after_load(acl, &acl_descriptions());
    }
    reply
}

fn has_succeeded(reply: &Result<Reply>) -> bool {
    reply.as_ref().is_ok_and(|reply| !reply.root().is_error())
}

/// The users go to the ACL file if there is one, and otherwise to the config file.
fn saves_users(ctx: Ctx, name: &CStr, native: Native) -> bool {
    let config = if native.label() == "config" { name } else { c"config" };
    let Some(reply) = ctx.call_under(config, c"config", &[b"GET", b"aclfile"]) else {
        return true;
    };
    let Some(path) = reply.root().items().nth(1) else { return true };
    let has_acl_file = !path.bytes().is_empty();
    has_acl_file == (native.label() == "acl")
}

fn run_native(ctx: Ctx, name: &CStr, native: Native, words: &[&[u8]]) -> Result<Reply> {
    if !acl::needs_a_real_call() {
        return ctx.call_under(name, native.name, words).ok_or(Error::Unavailable(native.label()));
    }
    acl::call_if_allowed(ctx, name, words).map_err(|verdict| match verdict {
        Verdict::Unknown => Error::Unavailable(native.label()),
        _ => Error::Denied(native.label()),
    })
}

/// The filter sends here what the user `default` may not select by its own rules. Whoever has not
/// logged in is that user too.
fn select(call: &Call) -> Result<()> {
    let native = Native::new(c"select", 2, "fast connection");
    if !call.ctx.has_command(native.name) {
        return Err(Error::Unavailable(native.label()));
    }
    if !acl::has_names()
        || acl::caller_name(call.ctx).is_none_or(|name| name.bytes() == replay::DEFAULT)
    {
        return Err(Error::Denied(native.label()));
    }
    call.request().require_as(native)?;
    let db = syntax::integer(call.args[0].bytes())?;
    let Ok(db) = db.try_into() else { return Err(Error::NoSuchDb) };
    if db != 0 && call.ctx.is_cluster() {
        return Err(Error::NoSuchDb);
    }
    let is_selected = call.ctx.select(db);
    if !is_selected {
        return Err(Error::NoSuchDb);
    }
    call.ctx.reply_status(c"OK");
    Ok(())
}
