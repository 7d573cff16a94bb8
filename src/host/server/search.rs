//! The indexes of a search module, which cannot see a TTL hash.

use crate::host::nested::Element;
use crate::host::{Ctx, Db, OwnedStr, Reply, Str, features};
use std::ffi::CStr;

/// RediSearch has indexes in database 0 only.
pub const INDEXED_DB: Db = 0;

/// An index on hashes, with one of its prefixes. An empty prefix covers every key.
pub struct Coverage {
    pub index: Vec<u8>,
    pub prefix: Vec<u8>,
}

pub fn is_search_module(name: &str) -> bool {
    name == "ft" || name.to_ascii_lowercase().contains("search")
}

/// Of the search modules, only RediSearch has the command FT.SUGADD.
pub fn is_redisearch(ctx: Ctx) -> bool {
    ctx.has_command(c"FT.SUGADD")
}

/// Asks for the indexes, with the rights of the running command's user. `None` if the search module
/// cannot be asked, or has not answered for each of its indexes.
pub fn coverage(ctx: Ctx) -> Option<Vec<Coverage>> {
    let mut all = Vec::new();
    let list = ask(ctx, c"FT._LIST", &[])?;
    // In a cluster, FT.INFO asks the other nodes, and only this form answers at once.
    let command = if ctx.has_command(c"_FT.INFO") { c"_FT.INFO" } else { c"FT.INFO" };
    for index in list.root().items() {
        let info = ask(ctx, command, &[&OwnedStr::new(index.bytes())])?;
        for prefix in prefixes_of_hashes(info.root()).unwrap_or_default() {
            all.push(Coverage { index: index.bytes().into(), prefix });
        }
    }
    Some(all)
}

/// A nested call has no user unless it is given one, and a command that asks for its user then crashes
/// the server. valkey-search's commands do. RediSearch's do not.
fn ask(ctx: Ctx, command: &CStr, args: &[&Str]) -> Option<Reply> {
    let format = if features().calls_as_user {
        // The server refuses the call if the caller has no user either.
        c"Cv"
    } else if is_redisearch(ctx) {
        c"v"
    } else {
        return None;
    };
    let reply = ctx.in_db(INDEXED_DB, || ctx.call_with(format, command, args))??;
    if reply.root().is_error() { None } else { Some(reply) }
}

/// `None` for an index on anything but hashes.
fn prefixes_of_hashes(info: Element) -> Option<Vec<Vec<u8>>> {
    let definition = info.value_of(b"index_definition")?;
    if definition.value_of(b"key_type")?.bytes() != b"HASH" {
        return None;
    }
    let prefixes = definition.value_of(b"prefixes")?;
    Some(prefixes.items().map(|prefix| prefix.bytes().into()).collect())
}
