//! What a restart would change: it compares the running module with the config file.
//!
//! The server overwrites its command line, so what stands there is inferred when the module loads.

use crate::host::config_file::{self, Lines};
use crate::host::{ServerLocal, Str, config};
use crate::settings::{self, Settings};
use crate::syntax::stream_rules::Rules;
use std::cell::OnceCell;

/// A value for each of `settings::ALL`.
type Values = Vec<Vec<u8>>;

struct Start {
    args: Vec<Vec<u8>>,
    values: Values,
    /// What the config file and the load arguments gave. The command line explains any difference.
    from_file: Values,
}

static START: ServerLocal<OnceCell<Start>> = ServerLocal::new(OnceCell::new());

/// Comes when the module has its settings.
pub fn remember_start(args: &[&Str]) {
    let args: Vec<_> = args.iter().map(|word| word.bytes().to_vec()).collect();
    let lines = config_file::read().unwrap_or_default();
    let values = settings::CURRENT.values();
    let from_file = values_from(&args, &lines).unwrap_or_else(|_| values.clone());
    START.get_or_init(|| Start { args, values, from_file });
}

fn values_from(args: &[Vec<u8>], lines: &Lines) -> Result<Values, String> {
    let settings = Settings::new();
    settings.load(args, false)?;
    for (name, value) in &lines.settings {
        settings.set_at_start(name, value)?;
    }
    Ok(settings.values())
}

/// The lines for HASHTTL.DOCTOR.
pub fn findings() -> Vec<String> {
    let Some(start) = START.get() else { return Vec::new() };
    let Some(lines) = config_file::read() else { return changed_settings(&start.values) };
    let args = lines.loads.first().unwrap_or(&start.args);
    let mut next = match values_from(args, &lines) {
        Ok(values) => values,
        Err(why) => return vec![format!("A restart would fail on the config file: {why}.")],
    };
    for (nth, value) in start.values.iter().enumerate() {
        if *value != start.from_file[nth] {
            next[nth].clone_from(value);
        }
    }
    changed_settings(&next)
}

fn changed_settings(after_restart: &Values) -> Vec<String> {
    let remedy = if config::can_be_saved() {
        "Run CONFIG REWRITE, or put it on the loadmodule line."
    } else {
        "Put it on the loadmodule line too."
    };
    let mut lines = Vec::new();
    for (setting, next) in settings::ALL.iter().zip(after_restart) {
        let name = setting.name;
        if name == "expiry-streams" {
            let next = Rules::parse(next, false).unwrap_or_default();
            let forgotten = settings::expiry_streams().without(&next);
            if !forgotten.is_empty() {
                lines.push(format!(
                    "A restart would forget \"{}\" of expiry-streams, unless a hash is under it at that time. {remedy}",
                    forgotten.text().escape_ascii()
                ));
                continue;
            }
            if next.is_same(&settings::expiry_streams()) {
                continue;
            }
        }
        if (setting.get)(&settings::CURRENT) != *next {
            lines.push(format!(
                "The setting {name} was changed at run time, and a restart would undo that. {remedy}"
            ));
        }
    }
    lines
}
