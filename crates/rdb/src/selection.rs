//! Which keys a command is about.

use crate::{Error, Result};
use hashttl_core::syntax::glob::Glob;

#[derive(Default)]
pub struct Selection {
    pub pattern: Option<Vec<u8>>,
    pub db: Option<u64>,
}

impl Selection {
    pub fn is_everything(&self) -> bool {
        self.pattern.is_none() && self.db.is_none()
    }

    pub fn has_db(&self, db: u64) -> bool {
        self.db.is_none_or(|wanted| wanted == db)
    }

    pub fn has(&self, db: u64, key: &[u8]) -> Result<bool> {
        if !self.has_db(db) {
            return Ok(false);
        }
        let Some(pattern) = &self.pattern else { return Ok(true) };
        Glob::new(pattern)
            .matches(key)
            .map_err(|_| Error::Refused("the pattern takes too many steps".into()))
    }
}
