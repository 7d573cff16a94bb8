//! The indexes of a search module, which cannot see a TTL hash.

use super::other_modules;
use crate::host::nested::Element;
use crate::host::{Ctx, Db, OwnedStr};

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

pub fn coverage() -> Vec<Coverage> {
    let ctx = Ctx::detached();
    let mut all = Vec::new();
    if other_modules::are_absent() {
        return all;
    }
    let Some(list) = ctx.call(c"FT._LIST", &[]) else { return all };
    // In a cluster, FT.INFO asks the other nodes, and only this form answers at once.
    let command = if ctx.has_command(c"_FT.INFO") { c"_FT.INFO" } else { c"FT.INFO" };
    for index in list.root().items() {
        let Some(info) = ctx.call(command, &[&OwnedStr::new(index.bytes())]) else { continue };
        for prefix in prefixes_of_hashes(info.root()).unwrap_or_default() {
            all.push(Coverage { index: index.bytes().into(), prefix });
        }
    }
    all
}

/// `None` for an index on anything but hashes.
fn prefixes_of_hashes(info: Element) -> Option<Vec<Vec<u8>>> {
    let definition = value_of(info, "index_definition")?;
    if value_of(definition, "key_type")?.bytes() != b"HASH" {
        return None;
    }
    let prefixes = value_of(definition, "prefixes")?;
    Some(prefixes.items().map(|prefix| prefix.bytes().into()).collect())
}

/// `pairs` has names and values in turn.
fn value_of<'a>(pairs: Element<'a>, name: &str) -> Option<Element<'a>> {
    let mut items = pairs.items();
    while let Some(found) = items.next() {
        let value = items.next()?;
        if found.bytes() == name.as_bytes() {
            return Some(value);
        }
    }
    None
}
