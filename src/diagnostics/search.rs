//! The search indexes that miss a TTL hash.

use crate::host::search::{self, INDEXED_DB};
use crate::host::{Ctx, other_modules};
use crate::keyspace::catalog;

/// `ctx` is that of the running command.
pub fn findings(ctx: Ctx) -> Vec<String> {
    let mut lines = Vec::new();
    let names = other_modules::names(ctx).unwrap_or_default();
    let has_search = names.iter().any(|name| search::is_search_module(name));
    if !has_search || catalog::is_empty() {
        return lines;
    }
    let Some(coverage) = search::coverage(ctx) else {
        lines.push(
            "The search module could not be asked for its indexes, so one of them may miss a TTL hash. \
             Run this command as a user who may run FT._LIST and FT.INFO, or compare their prefixes yourself."
                .into(),
        );
        return lines;
    };
    for covered in coverage {
        let Some(key) = catalog::find_beginning_with(INDEXED_DB, &covered.prefix) else { continue };
        lines.push(format!(
            "The search index \"{}\" with the prefix \"{}\" cannot see the TTL hashes that it covers, such as \"{}\". \
             HASHTTL.RELEASEKEY brings one back, and key-prefixes keeps TTLs off indexed keys.",
            covered.index.escape_ascii(),
            covered.prefix.escape_ascii(),
            key.escape_ascii(),
        ));
    }
    lines
}
