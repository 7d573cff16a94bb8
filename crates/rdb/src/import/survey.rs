//! The first pass over the inputs, which notes all that the target must be asked about.

use super::Flags;
use super::clashes::{Keys, content_digest};
use crate::Result;
use crate::convert::{Kind, Restorer, functions};
use crate::format::reader::Key;
use crate::format::types;
use crate::server::Deployment;
use crate::text::Cases;
use hashttl_core::hash::Millis;
use std::collections::BTreeMap;

pub struct Survey<'a> {
    flags: &'a Flags,
    now: Millis,
    pub keys: Keys,
    /// The keys for each of the target's databases.
    pub databases: BTreeMap<u64, Cases>,
    /// The size of each payload that some server could refuse, with its key's database and name.
    pub large: Vec<(usize, u64, Vec<u8>)>,
    /// The hashes under each stream rule, by its prefix and its whole text. Both are empty for those that
    /// awaited a rule already.
    pub rules: BTreeMap<(Vec<u8>, Vec<u8>), Cases>,
    pub overdue_timers: u64,
    pub overdue_hashes: Cases,
    pub has_streams: bool,
    /// The code of each library, by its first line.
    pub functions: BTreeMap<Vec<u8>, Vec<u8>>,
    pub clashing_functions: Cases,
}

impl<'a> Survey<'a> {
    pub fn new(flags: &'a Flags, now: Millis, inputs: usize) -> Self {
        let scope = &flags.scope;
        let may_merge_databases = scope.to_db.is_some() && scope.selection.only_db().is_none();
        Self {
            flags,
            now,
            keys: Keys::new(inputs > 1 || may_merge_databases, scope.to_db, now),
            databases: BTreeMap::new(),
            large: Vec::new(),
            rules: BTreeMap::new(),
            overdue_timers: 0,
            overdue_hashes: Cases::default(),
            has_streams: false,
            functions: BTreeMap::new(),
            clashing_functions: Cases::default(),
        }
    }

    /// The key goes to the target as a module's value.
    fn add_timers(&mut self, key: &Key) -> Result<()> {
        let Some(hash) = key.value.hash()? else { return Ok(()) };
        let Some(stored) = &hash.rule else { return Ok(()) };
        if self.flags.scope.drop.contains(&Kind::StreamRules) {
            return Ok(());
        }
        let rule = stored.rule.as_ref().map(|rule| (rule.prefix().into(), rule.text()));
        self.rules.entry(rule.unwrap_or_default()).or_default().add_key(key.db, key.name);
        let mut overdue = 0;
        hash.for_each(|field| overdue += u64::from(field.is_due(self.now)))?;
        if overdue > 0 {
            self.overdue_timers += overdue;
            self.overdue_hashes.add_key(key.db, key.name);
        }
        Ok(())
    }
}

impl Restorer for Survey<'_> {
    fn restore(&mut self, key: &Key, payload: Vec<u8>) -> Result<()> {
        // This reads every element. A damaged one that a conversion only copies could crash the target.
        self.keys.add(key, content_digest(key, self.now)?);
        let db = self.flags.scope.to_db.unwrap_or(key.db);
        self.databases.entry(db).or_default().add(key.name);
        self.has_streams |= key.value.stream.is_some();
        let size = payload.len().max(key.name.len());
        if size > Deployment::SURE_TO_FIT {
            self.large.push((size, key.db, key.name.into()));
        }
        if payload.first() == Some(&types::MODULE) {
            self.add_timers(key)?;
        }
        Ok(())
    }

    fn load_function(&mut self, code: &[u8]) -> Result<()> {
        let name = functions::first_line(code);
        if self.functions.entry(name.into()).or_insert(code.into()) != code {
            self.clashing_functions.add(name);
        }
        Ok(())
    }
}
