//! Which keys a command is about.

use crate::text::quoted;
use crate::{Error, Result};
use hashttl_core::syntax::glob::Glob;
use std::cell::Cell;

#[derive(Clone, Default)]
pub struct Selection {
    /// A key must match one of them, if there are any.
    patterns: Vec<Pattern>,
    db: Option<u64>,
    has_met_db: Cell<bool>,
}

#[derive(Clone)]
struct Pattern {
    text: Vec<u8>,
    has_matched: Cell<bool>,
}

impl Selection {
    pub fn new(patterns: Vec<Vec<u8>>, db: Option<u64>) -> Self {
        let patterns = patterns.into_iter().map(|text| Pattern { text, has_matched: false.into() });
        Self { patterns: patterns.collect(), db, has_met_db: false.into() }
    }

    pub fn has_patterns(&self) -> bool {
        !self.patterns.is_empty()
    }

    pub fn only_db(&self) -> Option<u64> {
        self.db
    }

    pub fn is_everything(&self) -> bool {
        !self.has_patterns() && self.db.is_none()
    }

    pub fn has_db(&self, db: u64) -> bool {
        self.db.is_none_or(|wanted| wanted == db)
    }

    pub fn has(&self, db: u64, key: &[u8]) -> Result<bool> {
        if !self.has_db(db) {
            return Ok(false);
        }
        self.has_met_db.set(true);
        let mut is_wanted = !self.has_patterns();
        for pattern in &self.patterns {
            let Ok(matches) = Glob::new(&pattern.text).matches(key) else {
                let pattern = quoted(&pattern.text);
                return Err(Error::Refused(format!("the pattern {pattern} takes too many steps")));
            };
            if matches {
                pattern.has_matched.set(true);
                is_wanted = true;
            }
        }
        Ok(is_wanted)
    }

    /// Names what has picked no key so far, and so may be mistyped.
    pub fn warnings(&self) -> Vec<String> {
        if let Some(db) = self.db.filter(|_| !self.has_met_db.get()) {
            return vec![format!("Warning: no key is in the database {db}.")];
        }
        let mut lines = Vec::new();
        for pattern in &self.patterns {
            if !pattern.has_matched.get() {
                lines.push(format!("Warning: no key matches {}.", quoted(&pattern.text)));
            }
        }
        lines
    }
}
