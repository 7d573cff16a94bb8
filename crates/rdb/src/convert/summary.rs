//! What a conversion has written.

use crate::format::module;
use crate::text::{Cases, counted};
use std::collections::BTreeMap;

#[derive(Default)]
pub struct Summary {
    pub keys: u64,
    /// The keys that were left out because they had expired, or all their fields had.
    pub expired_keys: u64,
    pub empty_keys: Cases,
    pub unknown_aux: Cases,
    pub doubtful_functions: Cases,
    pub has_slot_import: bool,
    pub ttl_hashes: u64,
    pub timed_fields: u64,
    pub hashes_of_ours: Cases,
    /// The keys of each type of another module, by its id.
    pub other_modules: BTreeMap<u64, Cases>,
}

impl Summary {
    pub fn keys(&self) -> String {
        counted(self.keys, "key", "keys")
    }

    pub fn field_ttls(&self) -> String {
        let ttls = counted(self.timed_fields, "field TTL", "field TTLs");
        format!("with {ttls} in {}", counted(self.ttl_hashes, "hash", "hashes"))
    }

    /// The modules that a server must have for the result.
    pub fn needs(&self) -> Vec<String> {
        let mut lines = Vec::new();
        if self.hashes_of_ours.count == 0 {
            lines.push("The result does not need the hashttl module.".into());
        } else {
            let hashes = counted(self.hashes_of_ours.count, "hash", "hashes");
            lines.push(format!("The result needs the hashttl module, for {hashes}."));
        }
        if !self.other_modules.is_empty() {
            let names: Vec<_> = self.other_modules.keys().map(|id| module::name(*id)).collect();
            lines.push(format!("It needs the modules of these types: {}.", names.join(", ")));
        }
        lines
    }

    pub fn remarks(&self) -> Vec<String> {
        let mut lines = Vec::new();
        if self.expired_keys > 0 {
            let keys = counted(self.expired_keys, "expired key", "expired keys");
            lines.push(format!("Left out {keys}."));
        }
        if self.empty_keys.count > 0 {
            let keys = counted(self.empty_keys.count, "key", "keys");
            lines.push(format!("Left out {keys} without elements {}.", self.empty_keys.examples()));
        }
        if self.unknown_aux.count > 0 {
            let fields = counted(self.unknown_aux.count, "aux field", "aux fields");
            let names = self.unknown_aux.examples();
            lines.push(format!("Left out {fields} that hashttl-rdb does not know {names}."));
        }
        if self.has_slot_import {
            lines.push(
                "Warning: it has an unfinished slot import, on which a server outside a cluster crashes. \
                 For such a server, use --drop slot-imports."
                    .into(),
            );
        }
        if self.doubtful_functions.count > 0 {
            lines.push(format!(
                "Warning: Redis lacks Valkey's global `server`, so these function libraries may fail \
                 or keep it from starting {}. Write `redis` in its place, or use --drop functions.",
                self.doubtful_functions.examples()
            ));
        }
        lines
    }
}
