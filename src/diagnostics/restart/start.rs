//! What the server has started from. That is known to work.
//!
//! The server overwrites its command line, so what stands there is inferred when the module loads.

use super::library::Identity;
use crate::host::config_file::{self, ConfigFile, Gap, Line, as_path};
use crate::host::{Ctx, ServerInfo, config, keeping, libraries};
use crate::settings::{self, Settings};
use std::path::{Path, PathBuf};

/// A value for each of `settings::ALL`.
pub type Values = Vec<Vec<u8>>;

/// What made the server load the module.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Source {
    ConfigFile,
    CommandLine,
    /// One of those two. The config file could not be read twice, as when it is a pipe.
    Pipe,
    /// One of those two. Some other part of the config file could not be read.
    Unknown,
    ModuleLoad,
}

pub struct Start {
    pub source: Source,
    /// Where the server was started, if that is known.
    pub first_folder: Option<PathBuf>,
    /// Its working directory when it loaded the module.
    pub folder: PathBuf,
    /// As it was given to the loader.
    pub library: PathBuf,
    pub identity: Option<Identity>,
    pub args: Vec<Vec<u8>>,
    pub values: Values,
    /// What the config file and the load arguments gave. The command line explains any difference.
    pub from_file: Values,
    pub keeping: keeping::AtStart,
}

/// The lines of a config file that concern this module.
#[derive(Default)]
pub struct Sorted<'a> {
    /// The `loadmodule` lines for this module. Each has one argument at least.
    pub loads: Vec<&'a Line>,
    /// Those that begin with `hashttl.`.
    pub settings: Vec<&'a Line>,
}

pub fn sort<'a>(config: &'a ConfigFile, own_library: &Path) -> Sorted<'a> {
    let mut sorted = Sorted::default();
    for line in &config.lines {
        let library = line.args.first().map(|word| as_path(word));
        // Another version of the library may have another path.
        let is_ours = library.is_some_and(|library| {
            let name = library.file_name().unwrap_or_default();
            library == own_library || name.to_string_lossy().contains("hashttl")
        });
        if line.name == "loadmodule" && is_ours {
            sorted.loads.push(line);
        } else if line.name.starts_with("hashttl.") {
            sorted.settings.push(line);
        }
    }
    sorted
}

/// Runs the code of a start on these load arguments and `hashttl.` lines.
pub fn values_from(args: &[Vec<u8>], lines: &[&Line]) -> Result<Values, String> {
    let settings = Settings::new();
    settings.load(args, Ctx::detached().is_cluster())?;
    for Line { name, args, .. } in lines {
        if !config::can_be_saved() {
            return Err(format!(
                "this server takes no line '{name}'; put the setting on the loadmodule line"
            ));
        }
        let [value] = &args[..] else { return Err(format!("'{name}' must have one value")) };
        settings.set_at_start(&name.as_bytes()["hashttl.".len()..], value)?;
    }
    Ok(settings.values())
}

impl Start {
    /// The module must have its settings by now.
    pub fn observe(args: Vec<Vec<u8>>) -> Self {
        let folder = std::env::current_dir().unwrap_or_default();
        let mut first_folder = Some(folder.clone());
        let mut config = config_file::read(Some(&folder));
        if config.changes_folder {
            first_folder = None;
            config = config_file::read(None);
        }
        let library = libraries::own_path().unwrap_or_default();
        let lines = sort(&config, &library);

        // A server that is starting has accepted no client yet.
        let has_clients = ServerInfo::new(c"clients").number(c"connected_clients").unwrap_or(0) > 0;
        let source = match config.gaps.first() {
            _ if has_clients => Source::ModuleLoad,
            _ if !lines.loads.is_empty() => Source::ConfigFile,
            None => Source::CommandLine,
            Some(Gap::MainFile) => Source::Pipe,
            Some(_) => Source::Unknown,
        };
        let values = settings::CURRENT.values();
        let from_file = match values_from(&args, &lines.settings) {
            Ok(from_file) if source != Source::ModuleLoad => from_file,
            _ => values.clone(),
        };
        let identity = Identity::of(&library);
        let keeping = keeping::AtStart::observe(&config, source != Source::ModuleLoad);
        Self { source, first_folder, folder, library, identity, args, values, from_file, keeping }
    }
}
