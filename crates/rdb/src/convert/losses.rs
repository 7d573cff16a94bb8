//! What a target cannot hold. Each kind stops the conversion, unless the user has allowed it.

use crate::text::{Cases, counted};
use clap::ValueEnum;
use std::collections::BTreeMap;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, ValueEnum)]
pub enum Kind {
    /// Every hash becomes a plain one of its live fields, which then never expire
    FieldTtls,
    /// Expired fields no longer go to their streams
    StreamRules,
    /// The keys of other modules are left out, and so is their module-state
    Modules,
    /// What other modules store beside the values, such as the definitions of search indexes
    ModuleState,
    /// Function libraries, which Redis 6 lacks, and any Redis if they use what only Valkey has
    Functions,
    /// Keys of Redis 8.8's type array
    Arrays,
    /// What a stream remembers for idempotent XADD
    StreamIdempotency,
    /// The entries that XNACK has released go to a consumer named "released"
    ReleasedEntries,
    /// Valkey's deadlines after the year 4199 are moved to that year
    LateDeadlines,
    /// The slots that a Valkey node was importing count as imported
    SlotImports,
    /// The fields and members that have a TTL in KeyDB never expire
    KeydbTtls,
}

impl Kind {
    pub fn name(self) -> String {
        self.to_possible_value().map(|value| value.get_name().into()).unwrap_or_default()
    }

    fn counted(self, count: u64) -> String {
        let (one, several) = match self {
            Self::FieldTtls => ("hash with field TTLs", "hashes with field TTLs"),
            Self::StreamRules => ("hash under a stream rule", "hashes under a stream rule"),
            Self::Modules => ("key of another module", "keys of other modules"),
            Self::ModuleState => ("record of a module's state", "records of modules' state"),
            Self::Functions => ("function library", "function libraries"),
            Self::Arrays => ("array", "arrays"),
            Self::StreamIdempotency => ("stream with idempotency", "streams with idempotency"),
            Self::ReleasedEntries => {
                ("stream with released entries", "streams with released entries")
            }
            Self::LateDeadlines => {
                ("hash with a deadline after 4199", "hashes with deadlines after 4199")
            }
            Self::SlotImports => ("unfinished slot import", "unfinished slot imports"),
            Self::KeydbTtls => {
                ("TTL of a field or member in KeyDB", "TTLs of fields or members in KeyDB")
            }
        };
        counted(count, one, several)
    }
}

pub struct Losses {
    allowed: Vec<Kind>,
    met: BTreeMap<Kind, Cases>,
}

impl Losses {
    pub fn new(allowed: &[Kind]) -> Self {
        let mut allowed = allowed.to_vec();
        if allowed.contains(&Kind::Modules) {
            allowed.push(Kind::ModuleState);
        }
        Self { allowed, met: BTreeMap::new() }
    }

    pub fn allows(&self, kind: Kind) -> bool {
        self.allowed.contains(&kind)
    }

    pub fn add(&mut self, kind: Kind, name: &[u8]) {
        self.met.entry(kind).or_default().add(name);
    }

    /// A line for each kind that was met, and is not allowed.
    pub fn refusals(&self) -> Vec<String> {
        let mut lines = Vec::new();
        for (&kind, cases) in &self.met {
            if self.allows(kind) {
                continue;
            }
            let what = kind.counted(cases.count);
            let mut line =
                format!("{what} {}: allow the loss with --drop {}", cases.examples(), kind.name());
            if kind == Kind::StreamRules && !self.allows(Kind::FieldTtls) {
                line += ", or keep them for the module with --keep-stream-rules";
            }
            lines.push(line);
        }
        lines
    }

    /// A line for each kind that was met.
    pub fn summary(&self) -> Vec<String> {
        let mut lines = Vec::new();
        for (kind, cases) in &self.met {
            let what = kind.counted(cases.count);
            lines.push(format!("Dropped {}: {what} {}.", kind.name(), cases.examples()));
        }
        lines
    }
}
