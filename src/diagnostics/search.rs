//! The search indexes that miss a TTL hash, or could come to.

use crate::host::search::{self, Coverage, INDEXED_DB};
use crate::host::{Builtin, Ctx, other_modules};
use crate::keyspace::catalog;
use crate::settings;

/// `ctx` is that of the running command.
pub fn findings(ctx: Ctx) -> Vec<String> {
    let mut lines = Vec::new();
    let names = other_modules::names(ctx).unwrap_or_default();
    let Some(name) = names.iter().find(|name| search::is_search_module(name)) else { return lines };
    let coverage = search::coverage(ctx);

    let may_affect_an_index = match &coverage {
        Some(all) if search::is_redisearch(ctx) => all.iter().any(could_get_a_ttl_hash),
        // The indexes are not known, or there may be more of them in other databases.
        _ => true,
    };
    if may_affect_an_index {
        lines.push(format!(
            "The search module '{name}' is loaded. It cannot see a hash once that has a field TTL: \
            keep indexed keys outside key-prefixes."
        ));
    }
    if coverage.is_none() && !catalog::is_empty() {
        lines.push(
            "The search module could not be asked for its indexes, so one of them may miss a TTL hash. \
             Run this command as a user who may run FT._LIST and FT.INFO, or compare their prefixes yourself."
                .into(),
        );
    }
    for covered in coverage.unwrap_or_default() {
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

/// On a host with field TTLs of its own, the module takes only the hashes under a stream rule.
fn could_get_a_ttl_hash(covered: &Coverage) -> bool {
    let prefix = &covered.prefix[..];
    let rules = settings::expiry_streams();
    let meets_a_rule =
        rules.covers(prefix) || rules.iter().any(|rule| rule.prefix().starts_with(prefix));
    settings::covers_some(prefix) && (meets_a_rule || !Builtin::FieldTtls.exists())
}
