//! HASHTTL.RELEASE, HASHTTL.CONFIG and HASHTTL.HELP.

use super::Call;
use crate::error::{Error, Result};
use crate::expiry::{self, release};
use crate::host::{Shape, acl::Native, c_string, features};
use crate::settings;
use crate::syntax::{glob::Glob, is};

const CONFIG_GET: Native = Native { name: c"config", subcommand: Some("get"), words: 3 };
const CONFIG_SET: Native = Native { name: c"config", subcommand: Some("set"), words: 4 };

const HELP: &str = "\
HASHTTL.CONFIG GET <pattern>
    Show the settings whose names match.
HASHTTL.CONFIG SET <name> <value>
    Change active-expire, expire-cpu-percent or subkey-events.
HASHTTL.DOCTOR
    Report ACL users and modules that will not work with hashttl, and how to fix them.
HASHTTL.HELP
    Show this list.
HASHTTL.RELEASE [DROPTTL]
    Turn every hash with TTLs into a native hash, in the background.
    A server without field TTLs of its own needs DROPTTL, which drops the TTLs.
HASHTTL.V1.SET, HASHTTL.V1.DEADLINE, HASHTTL.V1.DEL
    Carry changes to replicas and the AOF.
HASHTTL.HGET, HASHTTL.HSET and the other twins
    Serve the ordinary commands on hashes with TTLs. Clients need not call them.";

pub fn release(call: &Call) -> Result<()> {
    let mode = match call.args {
        [] => release::Mode::KeepTtls,
        [word] if is(word.bytes(), "dropttl") => release::Mode::DropTtls,
        _ => return Err(Error::Syntax),
    };
    if call.ctx.is_replica() {
        return Err(Error::ReleaseOnReplica);
    }
    if mode == release::Mode::KeepTtls && !features().field_ttls {
        return Err(Error::HostLacksFieldTtls);
    }
    release::start(mode);
    call.ctx.reply_status(c"OK");
    Ok(())
}

pub fn config(call: &Call) -> Result<()> {
    match call.args {
        [action, pattern] if is(action.bytes(), "get") => {
            call.require(CONFIG_GET)?;
            let pattern = pattern.bytes().to_ascii_lowercase();
            let mut glob = Glob::new(&pattern);
            let found: Vec<_> = settings::ALL
                .iter()
                .filter(|setting| glob.matches(setting.name.as_bytes()) == Ok(true))
                .collect();
            let reply_pair = call.ctx.reply_pairs(Shape::Map, found.len());
            found.iter().for_each(|setting| reply_pair(setting.name.as_bytes(), &(setting.get)()));
        }
        [action, name, value] if is(action.bytes(), "set") => {
            call.require(CONFIG_SET)?;
            change(name.bytes(), value.bytes()).map_err(|why| Error::Setting(why.into()))?;
            expiry::wake();
            call.ctx.reply_status(c"OK");
        }
        _ => return Err(Error::Syntax),
    }
    Ok(())
}

fn change(name: &[u8], value: &[u8]) -> std::result::Result<(), String> {
    let setting = settings::find(name)?;
    if !setting.changeable {
        return Err(format!("'{}' can be set only when the module is loaded", setting.name));
    }
    settings::assign(setting, value)
}

pub fn help(call: &Call) -> Result<()> {
    call.ctx.reply_array(HELP.lines().count());
    HELP.lines().for_each(|line| call.ctx.reply_status(&c_string(line)));
    Ok(())
}
