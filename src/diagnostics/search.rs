//! The search indexes that miss a TTL hash.

use crate::host::search::{self, INDEXED_DB};
use crate::keyspace::catalog;

pub fn findings() -> Vec<String> {
    let mut lines = Vec::new();
    for covered in search::coverage() {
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
