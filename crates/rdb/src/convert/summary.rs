//! What a conversion has written.

use crate::format::module;
use crate::text::counted;
use std::collections::BTreeSet;

#[derive(Default)]
pub struct Summary {
    pub keys: u64,
    /// The keys that were left out because they had expired, or all their fields had.
    pub expired_keys: u64,
    pub ttl_hashes: u64,
    pub timed_fields: u64,
    pub hashes_of_ours: u64,
    pub other_modules: BTreeSet<u64>,
}

impl Summary {
    pub fn lines(&self, target: &str) -> Vec<String> {
        let mut lines = vec![format!(
            "Wrote {} for {target}, with {} in {}.",
            counted(self.keys, "key", "keys"),
            counted(self.timed_fields, "field TTL", "field TTLs"),
            counted(self.ttl_hashes, "hash", "hashes"),
        )];
        if self.expired_keys > 0 {
            lines.push(format!(
                "Left out {}.",
                counted(self.expired_keys, "expired key", "expired keys")
            ));
        }
        if self.hashes_of_ours == 0 {
            lines.push("The result does not need the hashttl module.".into());
        } else {
            let hashes = counted(self.hashes_of_ours, "hash", "hashes");
            lines.push(format!("The result needs the hashttl module, for {hashes}."));
        }
        if !self.other_modules.is_empty() {
            let names: Vec<_> = self.other_modules.iter().map(|id| module::name(*id)).collect();
            lines.push(format!("It needs the modules of these types: {}.", names.join(", ")));
        }
        lines
    }
}
