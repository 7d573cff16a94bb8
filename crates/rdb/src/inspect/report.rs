//! What a file holds, for people to read.

use crate::Result;
use crate::format::hash::StoredHash;
use crate::format::module;
use crate::format::reader::{Key, Reader, Record};
use crate::selection::Selection;
use crate::text::{Cases, counted, quoted};
use hashttl_core::hash::Millis;
use std::collections::{BTreeMap, BTreeSet};
use std::io::BufRead;

const LARGEST_SHOWN: usize = 5;

#[derive(Default)]
struct Database {
    keys_by_type: BTreeMap<String, u64>,
    ttl_hashes: u64,
    timed_fields: u64,
    due_fields: u64,
    /// The number of hashes under each stream rule. `None` stands for those that await theirs.
    rules: BTreeMap<Option<Vec<u8>>, u64>,
    /// The hashes under a stream rule whose own TTL ends before one of their timers, which so never fires.
    outlived: Cases,
    /// Of the hashes with TTLs, by their fields and by their TTLs.
    largest: Ranking,
    most_timed: Ranking,
    modules: BTreeSet<String>,
}

/// The names with the highest counts, the highest first.
#[derive(Default)]
struct Ranking(Vec<(u64, String)>);

impl Ranking {
    fn add(&mut self, count: u64, name: &[u8]) {
        let place = self.0.partition_point(|(other, _)| *other >= count);
        if place < LARGEST_SHOWN {
            self.0.insert(place, (count, quoted(name)));
            self.0.truncate(LARGEST_SHOWN);
        }
    }
}

/// Returns the lines to print.
pub fn report(
    reader: Reader<impl BufRead>,
    selection: &Selection,
    now: Millis,
) -> Result<Vec<String>> {
    let mut lines = vec![format!("Version: {}", reader.version())];
    let mut server = None;
    let mut is_aof_start = false;
    let mut keydb_ttls = 0;
    let mut functions = 0;
    let mut module_states = BTreeSet::new();
    let mut databases = BTreeMap::<u64, Database>::new();
    reader.for_each(|record| {
        match record {
            Record::Key(key) if selection.has(key.db, key.name)? => {
                databases.entry(key.db).or_default().add(&key, now)?;
            }
            Record::Aux { name, value } if name == b"redis-ver" => server = Some(("Redis", value)),
            Record::Aux { name, value } if name == b"valkey-ver" => {
                server = Some(("Valkey", value))
            }
            Record::AofStart => is_aof_start = true,
            Record::KeydbTtl { .. } => keydb_ttls += 1,
            Record::Function { .. } => functions += 1,
            Record::ModuleState { id, .. } => {
                module_states.insert(module::name(id));
            }
            _ => {}
        }
        Ok(())
    })?;

    if let Some((product, version)) = server {
        lines.push(format!("First written by: {product} {}", version.escape_ascii()));
    }
    if is_aof_start {
        lines.push(super::AOF_START.into());
    }
    if keydb_ttls > 0 {
        lines.push(format!("KeyDB's TTLs of fields and members: {keydb_ttls}"));
    }
    if functions > 0 {
        lines.push(format!("Function libraries: {functions}"));
    }
    if !module_states.is_empty() {
        lines.push(format!("Modules needed for their state: {}", joined(&module_states)));
    }
    if databases.is_empty() {
        lines.push("There are no keys.".into());
    }
    for (db, database) in &databases {
        lines.push(format!("\nDatabase {db}"));
        database.describe(&mut lines);
    }
    Ok(lines)
}

fn joined(names: &BTreeSet<String>) -> String {
    names.iter().cloned().collect::<Vec<_>>().join(", ")
}

impl Database {
    fn add(&mut self, key: &Key, now: Millis) -> Result<()> {
        let mut type_name = key.value.kind.name().to_string();
        if let Some(hash) = key.value.hash()? {
            type_name = "hash".into();
            self.add_hash(key, &hash, now)?;
        } else if let Some(id) = key.value.module_id() {
            type_name = module::name(id);
            self.modules.insert(type_name.clone());
        }
        *self.keys_by_type.entry(type_name).or_default() += 1;
        Ok(())
    }

    fn add_hash(&mut self, key: &Key, hash: &StoredHash, now: Millis) -> Result<()> {
        if hash.is_ours() {
            self.modules.insert("hashttl".into());
        }
        if let Some(stored) = &hash.rule {
            *self.rules.entry(stored.rule.as_ref().map(|rule| rule.text())).or_default() += 1;
        }
        let mut fields = 0;
        let mut timed = 0;
        let mut last_deadline = 0;
        hash.for_each(|field| {
            fields += 1;
            timed += u64::from(field.deadline.is_some());
            last_deadline = last_deadline.max(field.deadline.unwrap_or(0));
            self.due_fields += u64::from(field.is_due(now));
        })?;
        if timed == 0 {
            return Ok(());
        }
        self.ttl_hashes += 1;
        self.timed_fields += timed;
        self.largest.add(fields, key.name);
        self.most_timed.add(timed, key.name);
        if hash.rule.is_some() && key.attributes.expiry.is_some_and(|end| end < last_deadline) {
            self.outlived.add(key.name);
        }
        Ok(())
    }

    fn describe(&self, lines: &mut Vec<String>) {
        let mut types = Vec::new();
        for (name, count) in &self.keys_by_type {
            types.push(format!("{name} {count}"));
        }
        let keys: u64 = self.keys_by_type.values().sum();
        lines.push(format!("  Keys: {keys} ({})", types.join(", ")));
        lines.push(format!("  Hashes with field TTLs: {}", self.ttl_hashes));
        lines.push(format!("  Fields with a TTL: {}", self.timed_fields));
        lines.push(format!("  Fields that are due now: {}", self.due_fields));
        for (rule, count) in &self.rules {
            let hashes = counted(*count, "hash", "hashes");
            lines.push(match rule {
                Some(rule) => format!("  Stream rule {}: {hashes}", quoted(rule)),
                None => format!("  Waiting for a stream rule: {hashes}"),
            });
        }
        if self.outlived.count > 0 {
            lines.push(format!(
                "  Keys that expire before one of their timers: {} {}",
                self.outlived.count,
                self.outlived.examples()
            ));
        }
        for (fields, name) in &self.largest.0 {
            lines.push(format!(
                "  Large hash with TTLs: {name}, {}",
                counted(*fields, "field", "fields")
            ));
        }
        for (timed, name) in &self.most_timed.0 {
            lines
                .push(format!("  Hash with many TTLs: {name}, {}", counted(*timed, "TTL", "TTLs")));
        }
        let modules = if self.modules.is_empty() { "none".into() } else { joined(&self.modules) };
        lines.push(format!("  Modules needed: {modules}"));
    }
}
