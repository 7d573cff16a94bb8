//! The commands that look for trouble.

use super::admin::SAVE;
use super::arguments::{keyword, one_of};
use super::call::{Call, Command};
use super::registry::acl_descriptions;
use super::spec::{Spec, own};
use crate::diagnostics::{delays, files, restart, search, streams};
use crate::host::{self, Builtin, Ctx, acl, aof, other_modules, privacy};
use crate::keyspace::{activity, audit};
use crate::permissions::{ADMIN, Native, advice};
use crate::state::stats::STATS;
use crate::{conversion, settings};
use hashttl_core::acl_rules::UserRules;
use hashttl_core::error::{Error, Result};
use hashttl_core::syntax::is;

/// Stands for seeing the names of all keys.
const KEYS: Native = Native::new(c"keys", 2, "keyspace read slow dangerous");
const ACL_LIST: Native = Native::new(c"acl", 2, ADMIN).sub("list");
const FLAGS: &str = "admin deny-script allow-stale";
/// How many of the findings the log gets at the start.
const LOGGED: usize = 12;

pub const COMMANDS: &[Command] = &[
    Spec { requires: &[ACL_LIST], ..own(c"hashttl.doctor", -1, FLAGS, None) }
        .doc(
            &[one_of(c"topic", &[keyword(c"risks", c"RISKS"), keyword(c"leaving", c"LEAVING")])],
            c"O(N) for N users, and for N hashes with TTLs beside a search index",
            c"Reports what will not work with hashttl, or what still needs it.",
        )
        .runs(doctor),
    Spec { stand_ins: &[SAVE], requires: &[KEYS], ..own(c"hashttl.check", 1, FLAGS, None) }
        .doc(
            &[],
            c"O(N) for N keys and fields",
            c"Checks that every hash with TTLs is sound, routed and scheduled.",
        )
        .runs(|call| reply_findings(call, audit::faults(call.ctx))),
];

fn doctor(call: &Call) -> Result<()> {
    let findings = match call.args {
        [] => {
            let users = advice::users(&acl_descriptions());
            [
                with_names(&users),
                delays::findings(call.ctx),
                search::findings(call.ctx),
                about_the_server(call.ctx),
            ]
            .concat()
        }
        [word] if is(word.bytes(), "risks") => risks(),
        [word] if is(word.bytes(), "leaving") => obstacles_to_leaving(),
        _ => return Err(Error::Syntax),
    };
    reply_findings(call, findings)
}

fn reply_findings(call: &Call, mut lines: Vec<String>) -> Result<()> {
    if lines.is_empty() {
        lines.push("No problems found.".into());
    }
    call.ctx.reply_list(&lines);
    Ok(())
}

pub fn log_problems(ctx: Ctx, users: &[(Vec<u8>, UserRules)]) {
    let mut lines = with_names(users);
    if !lines.is_empty() && privacy::hides_user_data() {
        lines = vec!["There are findings about users or keys; run the command to see them.".into()];
    }
    lines.extend(about_the_server(ctx));
    if lines.len() > LOGGED {
        let more = lines.split_off(LOGGED).len();
        lines.push(format!("There are {more} more lines; run the command to see them."));
    }
    for line in lines {
        host::warn(&format!("HASHTTL.DOCTOR: {line}"));
    }
}

/// The findings that may name users and keys.
fn with_names(users: &[(Vec<u8>, UserRules)]) -> Vec<String> {
    [advice::problems(users, &acl_descriptions()), streams::all()].concat()
}

fn about_the_server(ctx: Ctx) -> Vec<String> {
    let mut lines = other_modules(ctx);
    let dropped = aof::failed_commands();
    if dropped > 0 {
        lines.push(format!(
            "{dropped} commands from the primary or the AOF have failed here, so this server may lack data. \
            If it is a replica, make it do a full sync. Then run CONFIG RESETSTAT."
        ));
    }
    let restart = restart::findings();
    lines.extend(restart.risks);
    lines.extend(restart.others);
    lines
}

/// Those of the findings by which a restart or an eviction could lose data.
fn risks() -> Vec<String> {
    let mut lines = restart::findings().risks;
    lines.extend(streams::eviction());
    lines
}

fn other_modules(ctx: Ctx) -> Vec<String> {
    let modules = other_modules::names(ctx);
    let mut lines = Vec::new();
    lines.extend(trust(modules.as_deref().unwrap_or_default()));
    // A host with field TTLs of its own converts in one step whatever else is loaded.
    let could_wait =
        settings::convert_at_once() != settings::ALWAYS && !Builtin::FieldTtls.exists();
    if could_wait && modules.as_ref().is_none_or(|names| !names.is_empty()) {
        lines.push(
            "Another module is loaded, or may be, so the first TTL on a hash of any size blocks the server \
            until it is converted. Run HASHTTL.CONVERT on large hashes at a quiet time. Setting \
            convert-at-once to always ends this notice."
                .into(),
        );
    }
    lines
}

/// Says if `trusted-modules` could help beside these modules.
fn trust(modules: &[String]) -> Option<String> {
    // 6.x asks the server on every call, whatever else is loaded.
    let could_help = acl::has_names() && activity::is_active();
    if !could_help || modules.iter().all(|name| settings::trusts(name)) {
        return None;
    }
    Some(format!(
        "Commands on TTL hashes are slower beside a module that trusted-modules does not name. If you know \
        that the loaded modules make and change no users, set it to {}.",
        modules.join(",")
    ))
}

fn obstacles_to_leaving() -> Vec<String> {
    let mut lines = Vec::new();
    let has_rules = !settings::expiry_streams().is_empty();
    if has_rules {
        lines.push(
            "expiry-streams has rules, which end with the module. Set it to none first.".into(),
        );
    }
    let hashes = STATS.hashes.get() + conversion::count() as i64;
    if hashes > 0 && has_rules {
        let timers = STATS.timed_fields.get();
        lines.push(format!(
            "There are {hashes} TTL hashes, and HASHTTL.RELEASE leaves those under a stream rule. Up to {timers} timers \
             are pending, and would never reach their streams once the rules are gone. Follow \
            \"Taking the timers along\" in upgrading.md, and release after that."
        ));
    } else if hashes > 0 {
        lines.push(format!("There are {hashes} TTL hashes. Run HASHTTL.RELEASE on the primary."));
    } else {
        let stale = files::stale();
        if stale.rdb {
            lines.push("The RDB file may still hold TTL hashes. Run BGSAVE.".into());
        }
        if stale.aof {
            lines.push(
                "The AOF may still hold TTL hashes or commands of the module. Run BGREWRITEAOF."
                    .into(),
            );
        }
    }
    lines.extend(advice::obstacles_to_leaving(&acl_descriptions()));
    lines
}
