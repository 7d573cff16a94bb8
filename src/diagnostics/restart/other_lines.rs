//! The lines of the config file that are not about this module.
//!
//! Only the server can judge them. So a line passes if the server has started from it, or has its value now.

use crate::host::config_file::{self, Line, as_path};
use crate::host::libraries;
use std::collections::BTreeSet;

/// CONFIG REWRITE writes these in another form than CONFIG GET shows, so they cannot be compared.
const NOT_COMPARED: [&str; 5] =
    ["user", "save", "replicaof", "slaveof", "client-output-buffer-limit"];

/// The lines that the server has started from.
pub struct Proven(BTreeSet<(String, Vec<Vec<u8>>)>);

impl Proven {
    pub fn new(lines: &[&Line]) -> Self {
        let compared = lines.iter().filter(|line| !NOT_COMPARED.contains(&line.name.as_str()));
        Self(compared.map(|line| (line.name.clone(), line.args.clone())).collect())
    }

    /// The names of the lines that are not known to work. Their values may be secret.
    pub fn names_of_others(&self, lines: &[&Line]) -> Vec<String> {
        let mut names = Vec::new();
        for Line { name, args, .. } in lines {
            if NOT_COMPARED.contains(&name.as_str()) || names.contains(name) {
                continue;
            }
            if !self.0.contains(&(name.clone(), args.clone())) && !is_in_force(name, args) {
                names.push(name.clone());
            }
        }
        names
    }
}

fn is_in_force(name: &str, args: &[Vec<u8>]) -> bool {
    let Some(first) = args.first() else { return false };
    if name == "loadmodule" {
        return libraries::is_loaded(as_path(first));
    }
    let Some(running) = config_file::running_value(name) else { return false };
    let value = args.join(&b' ');
    value.eq_ignore_ascii_case(&running) || in_bytes(&value).is_some_and(|bytes| bytes == running)
}

/// CONFIG REWRITE writes an amount of memory with a unit, and CONFIG GET without.
fn in_bytes(value: &[u8]) -> Option<Vec<u8>> {
    let text = std::str::from_utf8(value).ok()?.to_ascii_lowercase();
    for (unit, size) in [("kb", 1 << 10), ("mb", 1 << 20), ("gb", 1 << 30)] {
        if let Some(count) = text.strip_suffix(unit) {
            return Some(count.parse::<u64>().ok()?.checked_mul(size)?.to_string().into());
        }
    }
    None
}
