//! Finding the keys that the inputs have more than once, with different values.
//!
//! The first pass keeps sixteen bytes for each key. Only if those show a clash does another find the names.

use crate::Result;
use crate::compare::{Fingerprint, View, digest};
use crate::convert::Restorer;
use crate::format::reader::Key;
use crate::text::Cases;
use hashttl_core::hash::Millis;
use std::collections::{HashMap, HashSet};

/// A digest of the key's value and its TTL.
pub fn content_digest(key: &Key, now: Millis) -> Result<u64> {
    let view = View { now, dropped: &[], left_out: HashSet::new() };
    Ok(digest((Fingerprint::of(&key.value, &view)?, key.attributes.expiry)).0)
}

/// A digest of the key's name and its database on the target.
fn place_digest(key: &Key, to_db: Option<u64>) -> u64 {
    digest((to_db.unwrap_or(key.db), key.name)).0
}

pub struct Keys {
    /// One file has no key twice in a database.
    may_clash: bool,
    to_db: Option<u64>,
    now: Millis,
    places_and_contents: Vec<(u64, u64)>,
}

impl Keys {
    pub fn new(may_clash: bool, to_db: Option<u64>, now: Millis) -> Self {
        Self { may_clash, to_db, now, places_and_contents: Vec::new() }
    }

    pub fn add(&mut self, key: &Key, content: u64) {
        if self.may_clash {
            self.places_and_contents.push((place_digest(key, self.to_db), content));
        }
    }

    /// What the second pass is to look for. `None` if there is no clash.
    pub fn suspects(&mut self) -> Option<Clashes> {
        let mut all = std::mem::take(&mut self.places_and_contents);
        all.sort_unstable();
        let mut places = HashSet::new();
        for pair in all.windows(2) {
            if pair[0].0 == pair[1].0 && pair[0].1 != pair[1].1 {
                places.insert(pair[0].0);
            }
        }
        if places.is_empty() {
            return None;
        }
        let seen = HashMap::new();
        let found = Cases::default();
        Some(Clashes { to_db: self.to_db, now: self.now, places, seen, found })
    }
}

pub struct Clashes {
    to_db: Option<u64>,
    now: Millis,
    places: HashSet<u64>,
    /// Two names may share a digest, so this goes by the names themselves. It gives the first content,
    /// until a clash has been counted.
    seen: HashMap<(u64, Vec<u8>), Option<u64>>,
    found: Cases,
}

impl Clashes {
    pub fn refusal(&self) -> Option<String> {
        if self.found.count == 0 {
            return None;
        }
        Some(format!(
            "{} that the inputs have twice, with different values: import one input or one --db \
             at a time, and let the last one win with --replace",
            self.found.counted("key", "keys")
        ))
    }
}

impl Restorer for Clashes {
    fn restore(&mut self, key: &Key, _: Vec<u8>) -> Result<()> {
        if !self.places.contains(&place_digest(key, self.to_db)) {
            return Ok(());
        }
        let db = self.to_db.unwrap_or(key.db);
        let content = content_digest(key, self.now)?;
        let first = self.seen.entry((db, key.name.into())).or_insert(Some(content));
        if first.is_some_and(|first| first != content) {
            *first = None;
            self.found.add_key(db, key.name);
        }
        Ok(())
    }

    fn load_function(&mut self, _: &[u8]) -> Result<()> {
        Ok(())
    }
}
