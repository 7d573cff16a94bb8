//! Whether the server could load a file in place of the running library.
//!
//! The running file is known to work. Any other is only read, since loading a damaged one would crash the
//! server. It passes if it is whole, is built for this machine, and says that it is this version or a later one.

use crate::host::{config_file, libraries};
use std::fs::{self, Metadata};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

const C_LIBRARY: &str = if cfg!(target_env = "musl") { "musl" } else { "glibc" };

/// Every library from version 0.5 on has these bytes, with its own version. They must not change.
#[cfg(not(target_env = "musl"))]
static MARK: &str = concat!("<hashttl library for glibc> ", env!("CARGO_PKG_VERSION"), "\0");
#[cfg(target_env = "musl")]
static MARK: &str = concat!("<hashttl library for musl> ", env!("CARGO_PKG_VERSION"), "\0");

/// No build of the library is this large, even with its debugging data.
const LARGEST: u64 = 256 << 20;

/// What changes when a file is written or replaced.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Identity {
    device: u64,
    inode: u64,
    size: u64,
    modified: (i64, i64),
}

impl Identity {
    pub fn of(path: &Path) -> Option<Self> {
        Some(Self::from(&fs::metadata(path).ok()?))
    }

    fn from(file: &Metadata) -> Self {
        let modified = (file.mtime(), file.mtime_nsec());
        Self { device: file.dev(), inode: file.ino(), size: file.size(), modified }
    }
}

/// Says what is wrong with the file, as the end of a sentence about it.
pub fn check(path: &Path, running: Option<Identity>) -> Result<(), String> {
    let file = match fs::metadata(path) {
        Ok(file) if file.is_file() => file,
        Ok(_) => return Err("is not a file".into()),
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => {
            return Err("does not exist".into());
        }
        Err(error) => return Err(format!("cannot be reached: {error}")),
    };
    if config_file::access(path, libc::X_OK).is_err() {
        return Err("is not executable. Give it the mode 755, on a mount without noexec".into());
    }
    let cannot_read = |error| format!("cannot be read: {error}");
    fs::File::open(path).map_err(cannot_read)?;
    if Some(Identity::from(&file)) == running {
        return Ok(());
    }
    if file.size() > LARGEST {
        return Err("is too large to be hashttl".into());
    }
    check_contents(&fs::read(path).map_err(cannot_read)?, libraries::glibc_minor())
}

fn check_contents(bytes: &[u8], glibc_minor: Option<u32>) -> Result<(), String> {
    if !is_whole_and_for_this_processor(bytes) {
        return Err("is not a whole library for this processor".into());
    }
    // The compiler must keep the mark as it is, and not only the parts that are used here.
    let mark = std::hint::black_box(MARK).as_bytes();
    let start = &mark[..mark.len() - env!("CARGO_PKG_VERSION").len() - 1];
    let own_version = newest_after(mark, start);
    let version = newest_after(bytes, start);
    if version < own_version {
        return Err(format!(
            "is not hashttl {} or later for {C_LIBRARY}. An earlier version may not load what this one has stored",
            env!("CARGO_PKG_VERSION")
        ));
    }
    if let (Some(&needed), Some(present)) = (newest_after(bytes, b"GLIBC_2.").first(), glibc_minor)
    {
        if needed > present {
            return Err(format!("needs glibc 2.{needed}, and this machine has 2.{present}"));
        }
    }
    Ok(())
}

/// It reads the header of a 64-bit little-endian ELF file, whose table of sections comes last.
fn is_whole_and_for_this_processor(bytes: &[u8]) -> bool {
    const MACHINE: u64 = if cfg!(target_arch = "aarch64") { 183 } else { 62 };
    let Some(header) = bytes.get(..64) else { return false };
    let number = |start: usize, len: usize| {
        let mut word = [0; 8];
        word[..len].copy_from_slice(&header[start..start + len]);
        u64::from_le_bytes(word)
    };
    let machine = number(18, 2);
    let sections_start = number(40, 8);
    let sections_size = number(58, 2) * number(60, 2);
    header.starts_with(b"\x7fELF\x02\x01")
        && machine == MACHINE
        && sections_start.saturating_add(sections_size) <= bytes.len() as u64
}

/// The highest version, such as `1.2.3` and a zero byte, that follows `start`. Empty if there is none.
fn newest_after(bytes: &[u8], start: &[u8]) -> Vec<u32> {
    const LONGEST: usize = 16;
    let mut newest = Vec::new();
    for at in memchr::memmem::find_iter(bytes, start) {
        let rest = &bytes[at + start.len()..];
        let Some(len) = rest.iter().take(LONGEST).position(|byte| *byte == 0) else { continue };
        let text = String::from_utf8_lossy(&rest[..len]);
        let version: Result<Vec<u32>, _> = text.split('.').map(str::parse).collect();
        newest = newest.max(version.unwrap_or_default());
    }
    newest
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_library_must_not_need_a_later_glibc() {
        // The test's own program has the mark too.
        let mut bytes = fs::read("/proc/self/exe").unwrap();
        assert_eq!(check_contents(&bytes, Some(900)), Ok(()));
        bytes.extend(format!("GLIBC_2.{}\0", std::hint::black_box(901)).bytes());
        assert!(check_contents(&bytes, Some(900)).unwrap_err().contains("this machine has 2.900"));
    }

    #[test]
    fn versions_are_compared_by_their_numbers() {
        assert_eq!(newest_after(b"v0.9.9\0v0.10.0\0v1.x\0v2.0.0", b"v"), [0, 10, 0]);
    }
}
