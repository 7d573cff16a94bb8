//! The server's own settings that decide whether it keeps our data, now and after a restart.
//!
//! Its command line cannot be read. A setting that differed from the config file at the start is taken
//! to stand there, and so to be the same after a restart.

use crate::host::config_file::ConfigFile;
use crate::host::{Ctx, ServerInfo, features};

#[derive(Clone, Copy)]
pub struct Keeping {
    has_memory_limit: bool,
    has_allkeys_policy: bool,
    has_aof: bool,
    has_save_points: bool,
}

impl Keeping {
    pub fn in_file(config: &ConfigFile) -> Self {
        let mut keeping = Self {
            has_memory_limit: false,
            has_allkeys_policy: false,
            has_aof: false,
            has_save_points: features().saves_by_default,
        };
        for line in &config.lines {
            let Some(value) = line.args.first() else { continue };
            let value = value.to_ascii_lowercase();
            match line.name.as_str() {
                "maxmemory" => {
                    // Only zero means no limit, and it may have a unit, as in `0gb`.
                    keeping.has_memory_limit = value.iter().any(|byte| (b'1'..=b'9').contains(byte))
                }
                "maxmemory-policy" => keeping.has_allkeys_policy = value.starts_with(b"allkeys-"),
                "appendonly" => keeping.has_aof = value == b"yes",
                "save" => keeping.has_save_points = !value.is_empty(),
                _ => {}
            }
        }
        keeping
    }

    /// Where CONFIG is renamed, the save points are taken from `in_file`.
    pub fn running(in_file: Self) -> Self {
        let memory = ServerInfo::new(c"memory");
        let policy = memory.text(c"maxmemory_policy").unwrap_or_default();
        let save_points = Ctx::detached().setting("save");
        Self {
            has_memory_limit: memory.number(c"maxmemory").unwrap_or(0) > 0,
            has_allkeys_policy: policy.starts_with("allkeys-"),
            has_aof: ServerInfo::new(c"persistence").is_set(c"aof_enabled"),
            has_save_points: save_points.map_or(in_file.has_save_points, |text| !text.is_empty()),
        }
    }

    pub fn evicts_any_key(self) -> bool {
        self.has_memory_limit && self.has_allkeys_policy
    }

    pub fn saves(self) -> bool {
        self.has_aof || self.has_save_points
    }
}

/// What the server had at its start, and what its file said then.
pub struct AtStart {
    running: Keeping,
    in_file: Keeping,
}

impl AtStart {
    /// After MODULE LOAD, a difference from the file may have come by CONFIG SET and not from the
    /// command line. So the file alone counts unless the server `is_starting`.
    pub fn observe(config: &ConfigFile, is_starting: bool) -> Self {
        let in_file = Keeping::in_file(config);
        let running = if is_starting { Keeping::running(in_file) } else { in_file };
        Self { running, in_file }
    }

    pub fn after_restart(&self, in_file_now: Keeping) -> Keeping {
        let next = |setting: fn(Keeping) -> bool| {
            let is_on_command_line = setting(self.running) != setting(self.in_file);
            setting(if is_on_command_line { self.running } else { in_file_now })
        };
        Keeping {
            has_memory_limit: next(|keeping| keeping.has_memory_limit),
            has_allkeys_policy: next(|keeping| keeping.has_allkeys_policy),
            has_aof: next(|keeping| keeping.has_aof),
            has_save_points: next(|keeping| keeping.has_save_points),
        }
    }
}
