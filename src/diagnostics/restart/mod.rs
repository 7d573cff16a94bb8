//! What a restart would do to the module and its data. The rest of the configuration is the server's to judge.
//!
//! What the server has started from is known to work (`start`). A change to the module's own lines is judged
//! by the code that a start runs. Another library, or a file that cannot be read, is a finding unless it is
//! shown to work.

mod library;
mod start;

use crate::host::config_file::{self, ConfigFile, Gap, Line, as_path};
use crate::host::keeping::Keeping;
use crate::host::{Ctx, ServerInfo, Str, config};
use crate::keyspace::activity;
use crate::settings;
use crate::state::server_local;
use hashttl_core::syntax::config_line;
use hashttl_core::syntax::stream_rules::Rules;
use start::{Source, Start, Values};
use std::cell::OnceCell;
use std::os::unix::ffi::OsStrExt;

server_local! {
    static START: OnceCell<Start> = OnceCell::new();
}

/// The lines for HASHTTL.DOCTOR.
#[derive(Default)]
pub struct Findings {
    /// A restart would fail, could lose data, or is not known to work.
    pub risks: Vec<String>,
    pub others: Vec<String>,
}

/// The module must have its settings by now.
pub fn remember_start(args: &[&Str]) {
    START.get_or_init(|| Start::observe(args.iter().map(|word| word.bytes().to_vec()).collect()));
}

pub fn findings() -> Findings {
    let mut findings = Findings::default();
    let Some(start) = START.get() else { return findings };
    let config = config_file::read(start.first_folder.as_deref());
    let lines = start::sort(&config, &start.library);

    for gap in &config.gaps {
        findings.add_gap(gap, start.source);
    }
    findings.add_libraries(start, &config, &lines.loads);
    if config.gaps.is_empty() {
        findings.add_load_lines(start.source, &lines.loads);
        let in_file = Keeping::in_file(&config);
        findings.add_keeping(Keeping::running(in_file), start.keeping.after_restart(in_file));
    }
    findings.add_damaged_arguments(start);
    findings.add_disabled_transactions();

    let args = lines.loads.first().map_or(&start.args[..], |load| &load.args[1..]);
    match start::values_from(args, &lines.settings) {
        Ok(mut after_restart) => {
            for (nth, value) in start.values.iter().enumerate() {
                let is_from_command_line = *value != start.from_file[nth];
                if is_from_command_line {
                    after_restart[nth].clone_from(value);
                }
            }
            findings.add_changed_settings(&start.values, &after_restart);
        }
        Err(why) => findings.risks.push(format!("A restart would fail on the config file: {why}.")),
    }
    findings
}

impl Findings {
    fn add_gap(&mut self, gap: &Gap, source: Source) {
        const UNKNOWN: &str = "so it is not known whether a restart would load the module";
        let line = match gap {
            Gap::MainFile => {
                format!("The config file cannot be read, {UNKNOWN}. Let the server's user read it.")
            }
            Gap::IncludedFile(path) => {
                format!("The included file {} cannot be read, {UNKNOWN}.", path.display())
            }
            Gap::RelativeInclude(path) => format!(
                "The config file includes {} from the folder in which the server is started, {UNKNOWN}. \
                Give it an absolute path.",
                path.display()
            ),
            Gap::Line { file, number } => format!(
                "Line {number} of {} is not understood, {UNKNOWN}. Look at its quotes.",
                file.display()
            ),
        };
        // A server that has started in this very way will do so again.
        if source == Source::Pipe && matches!(gap, Gap::MainFile) {
            self.others.push(line);
        } else {
            self.risks.push(line);
        }
    }

    fn add_libraries(&mut self, start: &Start, config: &ConfigFile, loads: &[&Line]) {
        let mut named: Vec<_> = loads.iter().map(|load| as_path(&load.args[0])).collect();
        if named.is_empty() {
            named.push(&start.library);
        }
        for name in named {
            let has_folder = name.as_os_str().as_bytes().contains(&b'/');
            let outcome = if has_folder {
                let folder = config.folder.as_ref().unwrap_or(&start.folder);
                library::check(&folder.join(name), start.identity)
            } else if Some(name.as_os_str()) == start.library.file_name() {
                // The system has looked for it in places of its own, and found it there.
                library::check(&start.folder.join(&start.library), start.identity)
            } else {
                Err("the system would have to look for. Give its absolute path".into())
            };
            if let Err(why) = outcome {
                self.risks.push(format!(
                    "A restart could fail: it would load {}, which {why}.",
                    name.display()
                ));
            }
        }
    }

    fn add_load_lines(&mut self, source: Source, loads: &[&Line]) {
        let is_on_command_line = source == Source::CommandLine;
        let count = loads.len() + usize::from(is_on_command_line);
        if count == 0 {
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
        } else if is_on_command_line || loads.iter().any(|load| load.is_included) {
            self.add_after_rewrite(
                "loadmodule would stand twice and a restart would fail. Move it into the main config file.",
            );
        }
    }

    /// CONFIG REWRITE writes the words of the running module's line, without quotes.
    fn add_damaged_arguments(&mut self, start: &Start) {
        let mut words = vec![b"loadmodule".to_vec(), start.library.as_os_str().as_bytes().to_vec()];
        words.extend_from_slice(&start.args);
        if config_line::words(&words.join(&b' ')) != Some(words) {
            self.add_after_rewrite(
                "the loadmodule line would lack its quotes, and a restart could fail. Write none for an empty \
                value, move a value with spaces or quotes to a hashttl. line of its own, and restart the server.",
            );
        }
    }

    fn add_after_rewrite(&mut self, harm: &str) {
        if !config::can_be_saved() || !config_file::can_be_rewritten() {
            return;
        }
        let line = format!("After a CONFIG REWRITE, which Sentinel sends at a failover, {harm}");
        if config_file::is_rewritten_by_sentinel() {
            self.risks.push(line);
        } else {
            self.others.push(line);
        }
    }

    fn add_keeping(&mut self, now: Keeping, after_restart: Keeping) {
        let has_rules = !settings::expiry_streams().is_empty();
        if has_rules && after_restart.evicts_any_key() && !now.evicts_any_key() {
            self.risks.push(
                "A restart would bring a maxmemory-policy that can evict an expiry stream. Put noeviction or a \
                volatile- policy into the config file, or on the command line if the policy stands there."
                    .into(),
            );
        }
        // hashttl-check knows this line by its first words.
        if now.saves() && !after_restart.saves() {
            self.others.push(
                "After a restart nothing would be saved, and the server may come back empty. Put appendonly yes \
                or save points into the config file, or on the command line if they are turned off there."
                    .into(),
            );
        }
    }

    /// The server puts several commands for its AOF into a transaction, even if it could not replay one.
    fn add_disabled_transactions(&mut self) {
        let server = Ctx::detached();
        let can_replay = server.has_command(c"multi") && server.has_command(c"exec");
        if !can_replay
            && activity::is_active()
            && ServerInfo::new(c"persistence").is_set(c"aof_enabled")
        {
            self.risks.push(
                "MULTI or EXEC is disabled, and field TTLs put transactions into the AOF, so a restart could \
                fail. Take that rename-command out of the config file, and restart the server."
                    .into(),
            );
        }
    }

    fn add_changed_settings(&mut self, at_start: &Values, after_restart: &Values) {
        let remedy = if config::can_be_saved() {
            "Run CONFIG REWRITE, or put it on the loadmodule line."
        } else {
            "Put it on the loadmodule line too."
        };
        for (nth, setting) in settings::ALL.iter().enumerate() {
            let next = &after_restart[nth];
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
            let current = (setting.get)(&settings::CURRENT);
            if current == *next {
                continue;
            }
            let line = if current == at_start[nth] {
                format!(
                    "The config file has another value for the setting {name}, which a restart would take."
                )
            } else {
                format!(
                    "The setting {name} was changed at run time, and a restart would undo that. {remedy}"
                )
            };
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
