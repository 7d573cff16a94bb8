//! The server's config file, as it is on disk now.

use crate::host::ServerInfo;
use crate::syntax::{config_line, is};
use std::ffi::{CStr, OsStr};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// A file that includes itself would stop the server, but must not stop us.
const DEEPEST_INCLUDE: usize = 8;

/// The words of each line that concerns this module, in the order in which the server reads them.
#[derive(Default)]
pub struct Lines {
    /// The arguments of each `loadmodule` line for this library.
    pub loads: Vec<Vec<Vec<u8>>>,
    /// The name and the value of each `hashttl.` parameter.
    pub settings: Vec<(Vec<u8>, Vec<u8>)>,
}

/// It has no lines if the server has no config file, and is `None` if a file cannot be read.
pub fn read() -> Option<Lines> {
    let mut lines = Lines::default();
    let info = ServerInfo::new(c"server");
    let path = info.text(c"config_file")?;
    if !path.is_empty() {
        read_into(&mut lines, Path::new(path), 0)?;
    }
    Some(lines)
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
                lines.loads.push(args.to_vec());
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
