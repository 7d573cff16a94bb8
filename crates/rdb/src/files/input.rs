//! Opening a file or a pipe, which may be gzipped.

use crate::format::reader::{Reader, Record};
use crate::{Error, Result};
use flate2::bufread::GzDecoder;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use std::fs::{File, Metadata};
use std::io::{self, BufRead, BufReader, Cursor, Read, Seek};
use std::os::fd::AsFd;
use std::path::Path;

const GZIP: [u8; 2] = [0x1f, 0x8b];
const BUFFER: usize = 256 * 1024;

pub struct Input {
    file: File,
    pub metadata: Metadata,
    is_aof_base: bool,
}

fn unreadable(error: io::Error) -> Error {
    Error::Input(format!("it cannot be read: {error}"))
}

impl Input {
    pub fn open(path: &Path) -> Result<Self> {
        let file = if super::is_standard(path) {
            File::from(io::stdin().as_fd().try_clone_to_owned().map_err(unreadable)?)
        } else {
            File::open(path).map_err(unreadable)?
        };
        let metadata = file.metadata().map_err(unreadable)?;
        if metadata.is_dir() {
            return Err("it is a folder. Give the dump.rdb in it. If it is an AOF's folder, \
                        start a server on that, run SAVE, and give its dump.rdb"
                .into());
        }
        Ok(Self { file, metadata, is_aof_base: is_named_as_aof_base(path) })
    }

    /// Lets it be read more than once. What comes from a pipe is kept in a temporary file for that.
    pub fn keep(mut self) -> Result<Self> {
        if self.metadata.is_file() {
            return Ok(self);
        }
        let mut copy = tempfile::tempfile().map_err(Error::in_temporary_folder)?;
        io::copy(&mut self.file, &mut copy).map_err(Error::in_temporary_folder)?;
        let metadata = copy.metadata().map_err(Error::in_temporary_folder)?;
        Ok(Self { file: copy, metadata, ..self })
    }

    /// Reads a kept input from its start. It stays the same file, even if a server has saved another
    /// under its name meanwhile.
    pub fn read_again(&self, visit: impl FnMut(Record) -> Result<()>) -> Result<()> {
        let mut file = self.file.try_clone().map_err(unreadable)?;
        file.rewind().map_err(unreadable)?;
        let metadata = self.metadata.clone();
        Self { file, metadata, ..*self }.into_reader(true)?.for_each(visit)
    }

    /// The progress bar shows only if standard error is a terminal, and goes with the reader.
    pub fn into_reader(self, shows_progress: bool) -> Result<Reader<impl BufRead>> {
        let mut size = if self.metadata.is_file() { Some(self.metadata.len()) } else { None };
        let bar = if shows_progress { progress_bar(size) } else { ProgressBar::hidden() };
        let mut file = bar.wrap_read(self.file);

        // A pipe cannot go back, so its first bytes are put in front again.
        let mut start = Vec::new();
        file.by_ref().take(2).read_to_end(&mut start).map_err(unreadable)?;
        let is_gzipped = start == GZIP;
        let mut whole: Box<dyn Read> = Box::new(Cursor::new(start).chain(file));
        if is_gzipped {
            size = None;
            whole = Box::new(Gunzip(Some(GzDecoder::new(BufReader::new(whole)))));
        }
        let mut reader = Reader::new(BufReader::with_capacity(BUFFER, whole), size)?;
        if self.is_aof_base {
            reader.take_for_aof_start();
        }
        Ok(reader)
    }
}

/// As in `appendonly.aof.2.base.rdb`. A replica of Valkey 9.1 takes the file of a full sync for its base,
/// and nothing in that file says so.
fn is_named_as_aof_base(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let start = name.trim_end_matches(".gz").strip_suffix(".base.rdb");
    let number = start.and_then(|start| start.rsplit_once('.'));
    number.is_some_and(|(_, number)| number.parse::<u64>().is_ok())
}

fn progress_bar(size: Option<u64>) -> ProgressBar {
    let (bar, template) = match size {
        Some(size) => (ProgressBar::new(size), "{wide_bar} {bytes} of {total_bytes}, {eta} left"),
        None => (ProgressBar::no_length(), "{spinner} {bytes}"),
    };
    let style = ProgressStyle::with_template(template).expect("the template is valid");
    bar.with_style(style).with_finish(ProgressFinish::AndClear)
}

/// Reads each member of a gzip file. Unlike flate2's `MultiGzDecoder`, it accepts padding after the last.
struct Gunzip<R>(Option<GzDecoder<R>>);

impl<R: BufRead> Read for Gunzip<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = &mut self.0 {
            let count = member.read(buffer)?;
            if count > 0 || buffer.is_empty() {
                return Ok(count);
            }
            let has_another = member.get_mut().fill_buf()?.first() == Some(&GZIP[0]);
            let finished = self.0.take();
            if has_another {
                self.0 = finished.map(|member| GzDecoder::new(member.into_inner()));
            }
        }
        Ok(0)
    }
}
