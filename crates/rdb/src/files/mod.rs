//! The files that the user names. `-` stands for standard input or output.

mod input;
mod output;

pub use input::Input;
pub use output::{Draft, is_same_file};

use crate::text::quoted;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

pub fn is_standard(path: &Path) -> bool {
    path == Path::new("-")
}

/// The path for a message.
pub fn shown(path: &Path) -> String {
    quoted(path.as_os_str().as_bytes())
}
