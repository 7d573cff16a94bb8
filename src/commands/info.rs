//! INFO while `report-version` is set, for software that looks at the version before it tries a
//! field TTL.

use super::arguments::string;
use super::call::{Call, Command};
use super::spec::{CONSTANT, Nesting, Provided, Route, Spec, own};
use crate::keyspace::catalog;
use crate::settings;
use crate::state::stats::STATS;
use hashttl_core::error::Result;
use hashttl_core::syntax::integer;

pub const COMMANDS: &[Command] = &[Spec {
    provided: Provided::Never,
    twin: Some(Route::Info),
    nesting: Nesting::Always("no-monitor no-slowlog"),
    groups: "dangerous",
    ..own(c"info", -1, "allow-loading allow-stale random", None)
}
.doc(
    &[string(c"section").optional().repeated()],
    CONSTANT,
    c"Describes the server, with the version that report-version names.",
)
.runs(info)];

fn info(call: &Call) -> Result<()> {
    let reply = call.ctx.call_as_caller(c"info", call.args).ok_or_else(|| call.unavailable())?;
    match settings::report_version() {
        _ if reply.root().is_error() => call.ctx.reply_with(reply.root()),
        Some(version) => call.ctx.reply_text(&with_version(reply.root().bytes(), &version)),
        None => call.ctx.reply_text(reply.root().bytes()),
    }
    Ok(())
}

/// The text of INFO with another version, and with the counts of field TTLs that such a version has.
fn with_version(text: &[u8], version: &[u8]) -> Vec<u8> {
    const SUBKEYS: &[u8] = b"expired_subkeys:";
    let mut expired = STATS.expired_fields.get() + STATS.ended_fields.get();
    let mut other_lines = Vec::new();
    for line in text.split_inclusive(|&byte| byte == b'\n') {
        match line.strip_prefix(SUBKEYS) {
            // A host with field TTLs of its own has counted some too.
            Some(count) => expired += integer(count.trim_ascii()).unwrap_or(0),
            None => other_lines.push(line),
        }
    }

    let mut out = Vec::with_capacity(text.len() + 64);
    for line in other_lines {
        if line.starts_with(b"expired_keys:") {
            out.extend([SUBKEYS, expired.to_string().as_bytes(), b"\r\n"].concat());
        }
        if line.starts_with(b"redis_version:") {
            out.extend([b"redis_version:", version, b"\r\n"].concat());
        } else if line.starts_with(b"valkey_version:") && is_valkeys_with_field_ttls(version) {
            out.extend([b"valkey_version:", version, b"\r\n"].concat());
        } else if let Some(line) = with_subexpiry(line) {
            out.extend(line.as_bytes());
        } else {
            out.extend(line);
        }
    }
    out
}

/// A lower version is meant for `redis_version` alone, and could make Valkey look older than it is.
fn is_valkeys_with_field_ttls(version: &[u8]) -> bool {
    let major = version.split(|&byte| byte == b'.').next().unwrap_or_default();
    integer(major).is_ok_and(|major| major >= 9)
}

/// Gives a line like `db0:keys=1,expires=0` the number of hashes with field TTLs. `None` for any other line.
fn with_subexpiry(line: &[u8]) -> Option<String> {
    let line = std::str::from_utf8(line.strip_prefix(b"db")?).ok()?;
    let (db, counts) = line.trim_end().split_once(':')?;
    let mut hashes = catalog::timed_len(db.parse().ok()?);
    let mut kept = Vec::new();
    for count in counts.split(',') {
        // Redis and Valkey each have a name for their own such hashes.
        let (name, number) = count.split_once('=')?;
        if name == "subexpiry" || name == "keys_with_volatile_items" {
            hashes += number.parse::<usize>().ok()?;
        }
        if name != "subexpiry" {
            kept.push(count);
        }
    }
    Some(format!("db{db}:{},subexpiry={hashes}\r\n", kept.join(",")))
}
