//! The files of the AOF, from 7.0 on. The server's working directory holds their folder.

use crate::host::Ctx;
use hashttl_core::syntax::aof::{self, Transactions};
use hashttl_core::syntax::config_line;
use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, BufReader};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

/// In the order of the replay, each with the size that it had before that.
pub struct AofFiles(Vec<(PathBuf, u64)>);

impl AofFiles {
    /// Every AOF that has `total_size`. If CONFIG is renamed, a copy of the server's own is among them.
    pub fn find(total_size: u64) -> Vec<Self> {
        let mut fitting = Vec::new();
        for manifest in manifests() {
            let Some(files) = Self::listed_in(&manifest) else { continue };
            if files.0.iter().map(|(_, size)| size).sum::<u64>() == total_size {
                fitting.push(files);
            }
        }
        fitting
    }

    fn listed_in(manifest: &Path) -> Option<Self> {
        let mut files = Vec::new();
        for line in fs::read(manifest).ok()?.split(|&byte| byte == b'\n') {
            let words = config_line::words(line)?;
            let Some(name) = value_of(&words, b"file") else { continue };
            let path = manifest.with_file_name(OsStr::from_bytes(name));
            // The third type is a file that waits to be deleted.
            let place = match value_of(&words, b"type")? {
                b"b" => 0,
                b"i" => files.len(),
                _ => continue,
            };
            let size = fs::metadata(&path).ok()?.len();
            files.insert(place, (path, size));
        }
        Some(Self(files))
    }

    /// Whether the server has cut a torn end off the last file.
    pub fn was_cut(&self) -> bool {
        let Some((path, size)) = self.0.last() else { return false };
        fs::metadata(path).is_ok_and(|now| now.len() < *size)
    }

    /// Cuts off the transaction that the last file ends in, if it does. The replay has not run it.
    /// The server must not have opened the file to append yet, since it notes the size then.
    pub fn cut_open_transaction(&self) -> io::Result<()> {
        let (path, _) = self.0.last().ok_or(io::ErrorKind::NotFound)?;
        let Some(start) = transactions_in(path)?.open_at else { return Ok(()) };
        let file = File::options().write(true).open(path)?;
        file.set_len(start)?;
        file.sync_all()
    }

    /// How many MULTIs stand inside a transaction. It reads all the commands.
    pub fn repeated_multis(&self) -> i64 {
        self.0.iter().flat_map(|(path, _)| transactions_in(path)).map(|found| found.repeated).sum()
    }
}

fn transactions_in(path: &Path) -> io::Result<Transactions> {
    let input = BufReader::new(File::open(path)?);
    aof::transactions(input).ok_or(io::Error::other("it has more than commands"))
}

/// The server's own manifest; or, if CONFIG is renamed, all that may be.
fn manifests() -> Vec<PathBuf> {
    let server = Ctx::detached();
    if let (Some(folder), Some(name)) =
        (server.setting("appenddirname"), server.setting("appendfilename"))
    {
        return vec![OsStr::from_bytes(&[&folder, &b"/"[..], &name, b".manifest"].concat()).into()];
    }
    glob::glob("*/*.manifest").into_iter().flatten().flatten().collect()
}

/// A line of a manifest is pairs of a name and a value.
fn value_of<'a>(words: &'a [Vec<u8>], name: &[u8]) -> Option<&'a [u8]> {
    let pair = words.chunks_exact(2).find(|pair| pair[0] == name)?;
    Some(&pair[1])
}
