//! What a restart would change: it compares the running module with the config file.
//!
//! The server overwrites its command line, so what stands there is inferred when the module loads.

use crate::host::config_file::{self, Lines};
use crate::host::{ServerInfo, Str, config};
use crate::settings::{self, Settings};
use crate::state::server_local;
use hashttl_core::syntax::stream_rules::Rules;
use std::cell::OnceCell;

/// A value for each of `settings::ALL`.
type Values = Vec<Vec<u8>>;

/// What made the server load the module.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Source {
    ConfigFile,
    CommandLine,
    /// One of those two. The config file cannot be read, as when it is a pipe.
    Unknown,
    ModuleLoad,
}

struct Start {
    source: Source,
    args: Vec<Vec<u8>>,
    values: Values,
    /// What the config file and the load arguments gave. The command line explains any difference.
    from_file: Values,
}

server_local! {
    static START: OnceCell<Start> = OnceCell::new();
}

/// The lines for HASHTTL.DOCTOR.
#[derive(Default)]
pub struct Findings {
    /// A restart would fail, or could lose data.
    pub risks: Vec<String>,
    pub others: Vec<String>,
}

/// The module must have its settings by now.
pub fn remember_start(args: &[&Str]) {
    let args: Vec<_> = args.iter().map(|word| word.bytes().to_vec()).collect();
    let lines = config_file::read();
    // A server that is starting has accepted no client yet.
    let has_clients = ServerInfo::new(c"clients").number(c"connected_clients").unwrap_or(0) > 0;
    let source = match &lines {
        _ if has_clients => Source::ModuleLoad,
        None => Source::Unknown,
        Some(lines) if lines.loads.is_empty() => Source::CommandLine,
        Some(_) => Source::ConfigFile,
    };
    let values = settings::CURRENT.values();
    let from_file = match values_from(&args, &lines.unwrap_or_default()) {
        Ok(from_file) if source != Source::ModuleLoad => from_file,
        _ => values.clone(),
    };
    START.get_or_init(|| Start { source, args, values, from_file });
}

fn values_from(args: &[Vec<u8>], lines: &Lines) -> Result<Values, String> {
    let settings = Settings::new();
    settings.load(args)?;
    for (name, value) in &lines.settings {
        settings.set_at_start(name, value)?;
    }
    Ok(settings.values())
}

pub fn findings() -> Findings {
    let mut findings = Findings::default();
    let Some(start) = START.get() else { return findings };
    let Some(lines) = config_file::read() else {
        findings.add_unreadable_file(start.source);
        findings.add_changed_settings(&start.values);
        return findings;
    };
    findings.add_load_lines(start.source, &lines);

    let args = lines.loads.first().map_or(&start.args, |load| &load.args);
    match values_from(args, &lines) {
        Ok(mut after_restart) => {
            for (nth, value) in start.values.iter().enumerate() {
                let is_from_command_line = *value != start.from_file[nth];
                if is_from_command_line {
                    after_restart[nth].clone_from(value);
                }
            }
            findings.add_changed_settings(&after_restart);
        }
        Err(why) => findings.risks.push(format!("A restart would fail on the config file: {why}.")),
    }
    findings
}

impl Findings {
    fn add_unreadable_file(&mut self, source: Source) {
        let line = "The config file, or a file that it includes, cannot be read, so it is not known whether a \
            restart would load the module. Let the server's user read it.";
        // A server that has started in this very way will do so again.
        if source == Source::Unknown {
            self.others.push(line.into());
        } else {
            self.risks.push(line.into());
        }
    }

    fn add_load_lines(&mut self, source: Source, lines: &Lines) {
        for load in &lines.loads {
            // The system looks for a name without a folder in places of its own.
            let has_folder = load.library.components().count() > 1;
            if has_folder && !load.library.is_file() {
                self.risks.push(format!(
                    "A restart would fail: the loadmodule line names {}, which does not exist.",
                    load.library.display()
                ));
            }
        }

        let is_on_command_line = source == Source::CommandLine;
        let count = lines.loads.len() + usize::from(is_on_command_line);
        if count == 0 && source != Source::Unknown {
            self.risks.push(
                "A restart would lose the module, and the server could then not load its TTL hashes. \
                Add the loadmodule line to the config file. If you put it on the command line, restart the server."
                    .into(),
            );
        } else if count > 1 {
            let places = if is_on_command_line {
                "on the command line and in the config file"
            } else {
                "twice in the config file and the files that it includes"
            };
            self.risks.push(format!(
                "A restart would fail: loadmodule stands {places}. Keep only the line in the main config file."
            ));
        } else if is_on_command_line || lines.loads.iter().any(|load| load.is_included) {
            self.add_line_outside_the_main_file();
        }
    }

    fn add_line_outside_the_main_file(&mut self) {
        if !config::can_be_saved() || !config_file::can_be_rewritten() {
            return;
        }
        let line = "After a CONFIG REWRITE, which Sentinel sends at a failover, loadmodule would stand \
            twice and a restart would fail. Move it into the main config file.";
        if config_file::is_rewritten_by_sentinel() {
            self.risks.push(line.into());
        } else {
            self.others.push(line.into());
        }
    }

    fn add_changed_settings(&mut self, after_restart: &Values) {
        let remedy = if config::can_be_saved() {
            "Run CONFIG REWRITE, or put it on the loadmodule line."
        } else {
            "Put it on the loadmodule line too."
        };
        for (setting, next) in settings::ALL.iter().zip(after_restart) {
            let name = setting.name;
            if name == "expiry-streams" {
                let next = Rules::parse(next).unwrap_or_default();
                let forgotten = settings::expiry_streams().without(&next);
                if !forgotten.is_empty() {
                    self.risks.push(format!(
                        "A restart would forget \"{}\" of expiry-streams, unless a hash is under it at that time. {remedy}",
                        forgotten.text().escape_ascii()
                    ));
                    continue;
                }
                if next.is_same(&settings::expiry_streams()) {
                    continue;
                }
            }
            if (setting.get)(&settings::CURRENT) == *next {
                continue;
            }
            let line = format!(
                "The setting {name} was changed at run time, and a restart would undo that. {remedy}"
            );
            // The old value could trim entries that the new one keeps.
            let is_about_trimming = ["expiry-stream-maxlen", "expiry-stream-trim"].contains(&name);
            if is_about_trimming && !settings::expiry_streams().is_empty() {
                self.risks.push(line);
            } else {
                self.others.push(line);
            }
        }
    }
}
