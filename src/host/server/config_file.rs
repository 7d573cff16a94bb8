//! The server's config file, as it is on disk now.

use crate::host::{Ctx, ServerInfo, c_string};
use hashttl_core::syntax::{config_line, is};
use std::ffi::{CStr, OsStr};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

/// A file that includes itself would stop the server, but must not stop us.
const DEEPEST_INCLUDE: usize = 8;

/// The lines that concern this module, in the order in which the server reads them.
#[derive(Default)]
pub struct Lines {
    pub loads: Vec<Load>,
    /// The name and the value of each `hashttl.` parameter.
    pub settings: Vec<(Vec<u8>, Vec<u8>)>,
}

/// A `loadmodule` line for this library.
pub struct Load {
    pub library: PathBuf,
    pub args: Vec<Vec<u8>>,
    /// Whether it stands in a file that the main one includes.
    pub is_included: bool,
}

/// It has no lines if the server has no config file, and is `None` if a file cannot be read.
pub fn read() -> Option<Lines> {
    let mut lines = Lines::default();
    let path = path()?;
    if !path.as_os_str().is_empty() {
        read_into(&mut lines, &path, 0)?;
    }
    Some(lines)
}

/// Empty if the server has no config file.
fn path() -> Option<PathBuf> {
    ServerInfo::new(c"server").text(c"config_file").map(PathBuf::from)
}

/// Whether CONFIG REWRITE could replace the file. It writes a new one into the same folder.
pub fn can_be_rewritten() -> bool {
    let path = path().unwrap_or_default();
    let Some(folder) = path.parent() else { return false };
    let folder = c_string(folder.as_os_str().as_bytes());
    // SAFETY: the name is a C string.
    unsafe { libc::access(folder.as_ptr(), libc::W_OK) == 0 }
}

/// Sentinel sends CONFIG REWRITE whenever it changes a server's role.
pub fn is_rewritten_by_sentinel() -> bool {
    let reply = Ctx::detached().call_words(c"PUBSUB", &["NUMSUB", "__sentinel__:hello"]);
    let Some(reply) = reply else { return false };
    let subscribers = reply.root().items().nth(1).and_then(|count| count.integer());
    subscribers.is_some_and(|count| count > 0)
}

fn read_into(lines: &mut Lines, path: &Path, depth: usize) -> Option<()> {
    // Reading a pipe, such as a shell's `<(...)`, could wait for ever.
    if depth > DEEPEST_INCLUDE || !path.is_file() {
        return None;
    }
    for line in std::fs::read(path).ok()?.split(|&byte| byte == b'\n') {
        match &config_line::words(line)[..] {
            [keyword, pattern] if is(keyword, "include") => {
                for included in glob::glob(std::str::from_utf8(pattern).ok()?).ok()? {
                    read_into(lines, &included.ok()?, depth + 1)?;
                }
            }
            [keyword, library, args @ ..] if is(keyword, "loadmodule") && is_ours(library) => {
                lines.loads.push(Load {
                    library: OsStr::from_bytes(library).into(),
                    args: args.to_vec(),
                    is_included: depth > 0,
                });
            }
            [name, value] => {
                if let Some(name) = name.to_ascii_lowercase().strip_prefix(b"hashttl.") {
                    lines.settings.push((name.into(), value.clone()));
                }
            }
            _ => {}
        }
    }
    Some(())
}

/// Another version of the library may have another path.
fn is_ours(library: &[u8]) -> bool {
    let file = Path::new(OsStr::from_bytes(library)).file_name().unwrap_or_default();
    file.to_string_lossy().contains("hashttl") || own_path().is_some_and(|own| own == library)
}

fn own_path() -> Option<Vec<u8>> {
    // SAFETY: the struct is plain data, and its name is a C string that lasts as long as the library.
    unsafe {
        let mut info: libc::Dl_info = std::mem::zeroed();
        let is_found = libc::dladdr(own_path as *const libc::c_void, &mut info) != 0;
        if !is_found || info.dli_fname.is_null() {
            return None;
        }
        Some(CStr::from_ptr(info.dli_fname).to_bytes().into())
    }
}
