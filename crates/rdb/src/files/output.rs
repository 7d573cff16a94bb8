//! An output that appears whole or not at all.

use crate::{Error, Result};
use std::fs::{self, File, Metadata, Permissions};
use std::io::{self, Seek};
use std::os::fd::AsFd;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use tempfile::NamedTempFile;

fn open_standard_output() -> io::Result<File> {
    Ok(io::stdout().as_fd().try_clone_to_owned()?.into())
}

/// Whether writing to `path` would change the input, under whatever name.
pub fn is_same_file(path: &Path, input: &Metadata) -> bool {
    let output = if super::is_standard(path) {
        open_standard_output().and_then(|file| file.metadata())
    } else {
        fs::metadata(path)
    };
    input.is_file()
        && output.is_ok_and(|output| output.dev() == input.dev() && output.ino() == input.ino())
}

/// A temporary file that only its owner can read. It goes when it is dropped.
pub enum Draft {
    /// It lies beside `path`, and will be renamed.
    ForFile { draft: NamedTempFile, path: PathBuf },
    /// It will be copied into a pipe or a device.
    ForPipe { draft: File, pipe: File },
}

impl Draft {
    pub fn new(path: &Path) -> Result<Self> {
        let is_special = fs::metadata(path).is_ok_and(|existing| !existing.is_file());
        let pipe = if super::is_standard(path) {
            open_standard_output()
        } else if is_special {
            File::options().write(true).open(path)
        } else {
            return Self::beside(path).map_err(Error::Output);
        };
        let pipe = pipe.map_err(Error::Output)?;
        let draft = tempfile::tempfile().map_err(Error::in_temporary_folder)?;
        Ok(Self::ForPipe { draft, pipe })
    }

    fn beside(path: &Path) -> io::Result<Self> {
        // A link is followed, and not replaced.
        let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
        let folder = path.parent().unwrap_or(Path::new("/"));
        let draft =
            tempfile::Builder::new().prefix("hashttl-rdb.").suffix(".part").tempfile_in(folder)?;
        Ok(Self::ForFile { draft, path })
    }

    /// A failed write to [`Self::file`] is the temporary folder's fault, if the file is there.
    pub fn blame(&self, error: Error) -> Error {
        match (self, error) {
            (Self::ForPipe { .. }, Error::Output(error)) => Error::in_temporary_folder(error),
            (_, error) => error,
        }
    }

    pub fn file(&self) -> &File {
        match self {
            Self::ForFile { draft, .. } => draft.as_file(),
            Self::ForPipe { draft, .. } => draft,
        }
    }

    pub fn publish(self, input: &Metadata) -> io::Result<()> {
        match self {
            Self::ForFile { draft, path } => {
                let file = draft.as_file();
                file.set_permissions(Permissions::from_mode(mode_for(&file.metadata()?, input)))?;
                file.sync_all()?;
                draft.persist(path)?;
            }
            Self::ForPipe { mut draft, mut pipe } => {
                draft.rewind()?;
                io::copy(&mut draft, &mut pipe)?;
            }
        }
        Ok(())
    }
}

/// Others may read the output only as far as they may read the input.
fn mode_for(output: &Metadata, input: &Metadata) -> u32 {
    const OWNER: u32 = 0o600;
    const READ_BY_OTHERS: u32 = 0o044;
    if !input.is_file() {
        return OWNER;
    }
    let readers = input.mode() & READ_BY_OTHERS;
    // The bit for the group means other people if the group differs.
    if readers == READ_BY_OTHERS || output.gid() == input.gid() { OWNER | readers } else { OWNER }
}
