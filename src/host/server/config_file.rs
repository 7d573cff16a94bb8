//! The server's config file, as it is on disk now. It is only split into lines and words here.

use crate::host::{Ctx, ServerInfo, c_string, features};
use hashttl_core::syntax::{config_line, is};
use std::ffi::{OsStr, c_int};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

/// A file that includes itself would stop the server, but must not stop us.
const DEEPEST_INCLUDE: usize = 8;

pub struct ConfigFile {
    /// In the order in which the server reads them, with each `include` replaced by its lines.
    pub lines: Vec<Line>,
    pub gaps: Vec<Gap>,
    /// The server's working directory after those lines, if that is known.
    pub folder: Option<PathBuf>,
    /// Whether a `dir` line leads out of the folder in which the server was started.
    pub changes_folder: bool,
}

pub struct Line {
    /// In lower case.
    pub name: String,
    pub args: Vec<Vec<u8>>,
    /// Whether it stands in a file that the main one includes.
    pub is_included: bool,
}

/// A part that is missing from the lines.
pub enum Gap {
    MainFile,
    IncludedFile(PathBuf),
    /// Its path counts from the folder in which the server is started, and that is not known.
    RelativeInclude(PathBuf),
    /// It is about the module and cannot be split into words, or is no proper `include`.
    Line {
        file: PathBuf,
        number: usize,
    },
}

/// It has no lines if the server has no config file. `first_folder` is where the server is started.
pub fn read(first_folder: Option<&Path>) -> ConfigFile {
    let folder = first_folder.map(PathBuf::from);
    let mut config =
        ConfigFile { lines: Vec::new(), gaps: Vec::new(), folder, changes_folder: false };
    match path() {
        Some(path) if path.as_os_str().is_empty() => {}
        Some(path) => config.read_file(&path, 0),
        None => config.gaps.push(Gap::MainFile),
    }
    config
}

pub fn as_path(word: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(word))
}

impl ConfigFile {
    fn read_file(&mut self, path: &Path, depth: usize) {
        // Reading a pipe, such as a shell's `<(...)`, could wait for ever.
        let may_read = depth <= DEEPEST_INCLUDE && path.is_file();
        let text = if may_read { std::fs::read(path).ok() } else { None };
        let Some(text) = text else {
            self.gaps.push(if depth == 0 { Gap::MainFile } else { Gap::IncludedFile(path.into()) });
            return;
        };
        for (nth, line) in text.split(|&byte| byte == b'\n').enumerate() {
            let gap = || Gap::Line { file: path.into(), number: nth + 1 };
            match config_line::words(line).as_deref() {
                None if may_concern_the_module(line) => self.gaps.push(gap()),
                None | Some([]) => {}
                Some([name, target]) if is(name, "include") => {
                    self.include(as_path(target), depth + 1)
                }
                Some([name, ..]) if is(name, "include") => self.gaps.push(gap()),
                Some([name, args @ ..]) => self.add(name, args, depth > 0),
            }
        }
    }

    fn add(&mut self, name: &[u8], args: &[Vec<u8>], is_included: bool) {
        let name = name.to_ascii_lowercase().escape_ascii().to_string();
        if let ("dir", [folder]) = (name.as_str(), args) {
            if as_path(folder) != Path::new(".") {
                self.folder = self.resolve(as_path(folder));
                self.changes_folder = true;
            }
        }
        self.lines.push(Line { name, args: args.to_vec(), is_included });
    }

    fn resolve(&self, path: &Path) -> Option<PathBuf> {
        if path.is_absolute() { Some(path.into()) } else { Some(self.folder.as_ref()?.join(path)) }
    }

    fn include(&mut self, target: &Path, depth: usize) {
        let Some(path) = self.resolve(target) else {
            self.gaps.push(Gap::RelativeInclude(target.into()));
            return;
        };
        // 6.x has no patterns. On later hosts a pattern may match nothing, but a plain name must exist.
        let is_pattern = target.as_os_str().as_bytes().iter().any(|byte| b"*?[".contains(byte));
        if !is_pattern || features().legacy {
            self.read_file(&path, depth);
            return;
        }
        let Some(matches) = matches_of(&path) else {
            self.gaps.push(Gap::IncludedFile(path));
            return;
        };
        for file in matches {
            self.read_file(&file, depth);
        }
    }
}

fn may_concern_the_module(line: &[u8]) -> bool {
    let text = String::from_utf8_lossy(line).trim().to_lowercase();
    text.starts_with("include")
        || text.starts_with("hashttl.")
        || (text.starts_with("loadmodule") && text.contains("hashttl"))
}

fn matches_of(pattern: &Path) -> Option<Vec<PathBuf>> {
    let options =
        glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
    glob::glob_with(pattern.to_str()?, options).ok()?.map(Result::ok).collect()
}

/// Empty if the server has no config file.
fn path() -> Option<PathBuf> {
    ServerInfo::new(c"server").text(c"config_file").map(PathBuf::from)
}

/// Whether CONFIG REWRITE could replace the file. It writes a new one into the same folder, so the file's
/// own mode does not matter. But it cannot replace a file that is mounted there.
pub fn can_be_rewritten() -> bool {
    let path = path().unwrap_or_default();
    let Some(folder) = path.parent() else { return false };
    let is_mounted_read_only = access(&path, libc::W_OK)
        .is_err_and(|error| error.kind() == std::io::ErrorKind::ReadOnlyFilesystem);
    access(folder, libc::W_OK).is_ok() && !is_mounted_read_only
}

/// Asks the system whether this process may write (`W_OK`) or execute (`X_OK`) a file. Unlike the
/// file's mode, the answer also takes its mount into account.
pub fn access(path: &Path, mode: c_int) -> std::io::Result<()> {
    let name = c_string(path.as_os_str().as_bytes());
    // SAFETY: the name is a C string.
    let status = unsafe { libc::access(name.as_ptr(), mode) };
    if status == 0 { Ok(()) } else { Err(std::io::Error::last_os_error()) }
}

/// Sentinel sends CONFIG REWRITE whenever it changes a server's role.
pub fn is_rewritten_by_sentinel() -> bool {
    let reply = Ctx::detached().call_words(c"PUBSUB", &["NUMSUB", "__sentinel__:hello"]);
    let Some(reply) = reply else { return false };
    let subscribers = reply.root().items().nth(1).and_then(|count| count.integer());
    subscribers.is_some_and(|count| count > 0)
}
