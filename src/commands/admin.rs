//! The commands for operators.

use super::arguments::{PATTERN, VALUE, block, keyword, string};
use super::call::{Call, Command};
use super::spec::{CONSTANT, Spec, own};
use crate::background;
use crate::host::handover::RunAs;
use crate::host::registration::{Arg, ArgKind};
use crate::host::{self, Builtin, Ctx, NOOP, Shape, Str, c_string, caching};
use crate::keyspace::release::Mode;
use crate::permissions::{ADMIN, Native, sync};
use crate::settings;
use hashttl_core::error::{Error, Result};
use hashttl_core::syntax::glob::Glob;
use hashttl_core::syntax::is;

/// Stands for `@admin` and `@dangerous`.
pub const SAVE: Native = Native::new(c"save", 1, ADMIN);
/// Stands for writing to keys that the caller does not name.
const SWAPDB: Native = Native::new(c"swapdb", 3, "keyspace write fast dangerous");
const CONFIG_GET: Native = Native::new(c"config", 3, ADMIN).sub("get");
const CONFIG_SET: Native = Native::new(c"config", 4, ADMIN).sub("set");

const ACTION: Arg = Arg::new(c"action", ArgKind::OneOf)
    .of(&[PATTERN.after(c"GET"), block(c"setting", &[string(c"name"), VALUE]).after(c"SET")]);

pub const COMMANDS: &[Command] = &[
    Spec {
        stand_ins: &[SAVE],
        requires: &[SWAPDB],
        ..own(c"hashttl.release", -1, "admin deny-script", None)
    }
    .doc(
        &[keyword(c"dropttl", c"DROPTTL").optional()],
        c"O(1); the work goes on in the background",
        c"Turns every hash with TTLs into a native hash.",
    )
    .runs(release),
    Spec {
        stand_ins: &[SAVE],
        ..own(c"hashttl.config", -3, "admin deny-script allow-stale", None)
    }
    .doc(&[ACTION], CONSTANT, c"Reads or changes the module's settings.")
    .runs(config),
    own(c"hashttl.help", 1, "fast allow-stale", None)
        .doc(&[], CONSTANT, c"Lists the module's own commands.")
        .runs(help),
    own(NOOP, -1, "fast no-auth no-monitor no-slowlog", None)
        .doc(&[], CONSTANT, c"For the module's own use.")
        .runs(noop),
];

const HELP: &str = "\
HASHTTL.CHECK
    Check every hash with TTLs. It blocks the server while it visits all keys.
HASHTTL.CONFIG GET <pattern>
    Show the settings whose names match.
HASHTTL.CONFIG SET <name> <value>
    Change any setting but key-prefixes.
HASHTTL.CONVERT <key>
    Make a plain hash ready for field TTLs. Above convert-at-once, only the caller waits. But it
    blocks the server if another module is loaded, if maxmemory is near, and before Redis 7.0.12.
HASHTTL.DOCTOR [RISKS|LEAVING]
    Report what will not work with hashttl, what could lose data, or what still needs the module.
HASHTTL.HELP
    Show this list.
HASHTTL.INSPECT <key>
    Show what kind of hash the key holds, its next deadline, and the stream for its expired fields.
HASHTTL.NEXT <key> [COUNT <count>] [WITHVALUES]
    Show the fields with the nearest deadlines, soonest first; 10 by default.
HASHTTL.RELEASE [DROPTTL]
    Turn every hash with TTLs into a native hash, in the background, except under expiry-streams.
    A server without field TTLs of its own needs DROPTTL, which drops the TTLs.
HASHTTL.RELEASEKEY <key> [DROPTTL]
    Turn one hash with TTLs into a native hash, at once, unless it has timers for an expiry stream.
HASHTTL.V1.SET, HASHTTL.V1.DEADLINE, HASHTTL.V1.DEL, HASHTTL.V2.EXPIRE, HASHTTL.V3.RULE, HASHTTL.V4.EXPIRE
    Carry changes to replicas and the AOF.
HASHTTL.HGET, HASHTTL.HSET and the other twins
    Serve the ordinary commands on hashes with TTLs. Clients need not call them.";

/// The option of HASHTTL.RELEASE and HASHTTL.RELEASEKEY.
pub fn release_mode(words: &[&Str]) -> Result<Mode> {
    match words {
        [] => Ok(Mode::KeepTtls),
        [word] if is(word.bytes(), "dropttl") => Ok(Mode::DropTtls),
        _ => Err(Error::Syntax),
    }
}

fn release(call: &Call) -> Result<()> {
    let mode = release_mode(call.args)?;
    if call.ctx.is_replica() {
        return Err(Error::ReleaseOnReplica);
    }
    if mode == Mode::KeepTtls && !Builtin::FieldTtls.exists() {
        return Err(Error::HostLacksFieldTtls);
    }
    background::release().start(mode);
    background::wake();
    call.ctx.reply_status(if settings::expiry_streams().is_empty() {
        c"OK"
    } else {
        c"OK, but the keys under a rule of expiry-streams stay TTL hashes"
    });
    Ok(())
}

fn config(call: &Call) -> Result<()> {
    match call.args {
        [action, pattern] if is(action.bytes(), "get") => config_get(call, pattern.bytes()),
        [action, name, value] if is(action.bytes(), "set") => {
            config_set(call, name.bytes(), value.bytes())
        }
        _ => Err(Error::Syntax),
    }
}

fn config_get(call: &Call, pattern: &[u8]) -> Result<()> {
    call.request().require(CONFIG_GET)?;
    let pattern = pattern.to_ascii_lowercase();
    let mut glob = Glob::new(&pattern);
    let mut found = Vec::new();
    for setting in settings::ALL {
        if glob.matches(setting.name.as_bytes()).unwrap_or(false) {
            found.push(setting);
        }
    }
    let reply_pair = call.ctx.reply_pairs(Shape::Map, found.len());
    for setting in found {
        reply_pair(setting.name.as_bytes(), &(setting.get)(&settings::CURRENT));
    }
    Ok(())
}

fn config_set(call: &Call, name: &[u8], value: &[u8]) -> Result<()> {
    call.request().require(CONFIG_SET)?;
    settings::CURRENT.change(name, value).map_err(|why| Error::Setting(why.into()))?;
    follow_settings();
    call.ctx.reply_status(c"OK");
    Ok(())
}

/// Whatever has changed a setting calls this afterwards.
pub fn follow_settings() {
    if settings::take_change_of_twins() {
        sync::review(c"acl", &super::acl_descriptions());
    }
    caching::review(Ctx::detached(), settings::trusts);
    background::review();
}

fn help(call: &Call) -> Result<()> {
    call.ctx.reply_array(HELP.lines().count());
    for line in HELP.lines() {
        call.ctx.reply_status(&c_string(line));
    }
    Ok(())
}

fn noop(call: &Call) -> Result<()> {
    call.delegate_to(host::take_relayed().ok_or(Error::NotForClients)?, RunAs::Module)
}
