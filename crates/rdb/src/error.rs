//! Why a command could not do its work.

use std::path::PathBuf;
use std::{fmt, io};

pub type Result<T> = std::result::Result<T, Error>;

/// Each text is one or more sentences for the user.
#[derive(Debug)]
pub enum Error {
    /// The input is damaged, or cannot be read. The reader adds the place, and the program the file's name.
    Input(String),
    Output(io::Error),
    /// No temporary file can be made or written in this folder.
    TemporaryFolder(PathBuf, io::Error),
    /// The input is sound, but the work would lose something or go wrong.
    Refused(String),
    /// The server cannot be reached, or does not answer as it must.
    Server(String),
}

impl Error {
    pub fn in_temporary_folder(error: io::Error) -> Self {
        Self::TemporaryFolder(std::env::temp_dir(), error)
    }

    /// Puts `place` in front of an error about the input.
    pub fn at(self, place: impl fmt::Display) -> Self {
        match self {
            Self::Input(why) => Self::Input(format!("{place}: {why}")),
            other => other,
        }
    }
}

/// The readers of the format give a bare text, which is always about the input.
impl From<&str> for Error {
    fn from(why: &str) -> Self {
        Self::Input(why.into())
    }
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Input(why) | Self::Refused(why) | Self::Server(why) => out.write_str(why),
            Self::Output(error) => write!(out, "the output cannot be written: {error}"),
            Self::TemporaryFolder(folder, error) => write!(
                out,
                "a temporary file cannot be written in {}: {error}. Name another folder in TMPDIR",
                crate::files::shown(folder)
            ),
        }
    }
}
