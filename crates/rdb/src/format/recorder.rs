//! The input of a reader, with its checksum.

use super::CHECKSUM;
use super::source::{CUT_SHORT, Source};
use super::stream::Positioned;
use crate::{Error, Result};
use crc::{Digest, Table};
use std::io::{BufRead, ErrorKind};

/// A source that keeps what has been read since it was last cleared.
pub struct Recorder<R> {
    input: R,
    /// The size of the whole input, if it is known.
    size: Option<u64>,
    pub kept: Vec<u8>,
    /// How many bytes came before those that are kept, and their checksum.
    cleared: u64,
    checksum: Digest<'static, u64, Table<16>>,
}

impl<R: BufRead> Recorder<R> {
    pub fn new(input: R, size: Option<u64>) -> Self {
        Self { input, size, kept: Vec::new(), cleared: 0, checksum: CHECKSUM.digest() }
    }

    /// Of all that came before the kept bytes.
    pub fn checksum(&self) -> u64 {
        self.checksum.clone().finalize()
    }

    /// As [`Self::clear`], but it gives the bytes. Many of them are not copied.
    pub fn take_kept(&mut self) -> Vec<u8> {
        const MOST_COPIED: usize = 64 * 1024;
        if self.kept.len() <= MOST_COPIED {
            let copy = self.kept.clone();
            self.clear();
            return copy;
        }
        self.checksum.update(&self.kept);
        self.cleared += self.kept.len() as u64;
        std::mem::take(&mut self.kept)
    }

    pub fn clear(&mut self) {
        self.checksum.update(&self.kept);
        self.cleared += self.kept.len() as u64;
        self.kept.clear();
    }

    pub fn offset(&self) -> u64 {
        self.cleared + self.kept.len() as u64
    }

    /// Keeps up to `most` more bytes, and says how many. 0 means that the input has ended.
    pub fn read_some(&mut self, most: u64) -> Result<u64> {
        let ready = loop {
            match self.input.fill_buf() {
                Ok(ready) => break ready,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(Error::Input(format!("it cannot be read: {error}"))),
            }
        };
        let count = most.min(ready.len() as u64) as usize;
        self.kept.try_reserve(count).map_err(|_| "a value does not fit into memory")?;
        self.kept.extend_from_slice(&ready[..count]);
        self.input.consume(count);
        Ok(count as u64)
    }
}

impl<R: BufRead> Source for Recorder<R> {
    /// The buffer grows only by the bytes that really arrive, whatever `count` claims.
    fn next_bytes(&mut self, count: u64) -> Result<&[u8]> {
        if self.size.is_some_and(|size| count > size.saturating_sub(self.offset())) {
            return Err(CUT_SHORT.into());
        }
        let start = self.kept.len();
        let mut left = count;
        while left > 0 {
            match self.read_some(left)? {
                0 => return Err(CUT_SHORT.into()),
                arrived => left -= arrived,
            }
        }
        Ok(&self.kept[start..])
    }
}

impl<R: BufRead> Positioned for Recorder<R> {
    fn position(&self) -> usize {
        self.kept.len()
    }
}
