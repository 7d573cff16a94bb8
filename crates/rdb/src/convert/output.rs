//! Where a conversion writes: an RDB file, or the payloads for RESTORE.

use crate::format::reader::Key;
use crate::format::sink::Sink;
use crate::format::{CHECKSUM, Version, opcode};
use crate::{Error, Result};
use crc::{Digest, Table};
use std::io::{self, Write};

const BUFFER: usize = 256 * 1024;

/// Between [`Self::begin_key`] and [`Self::end_key`] it takes the key's value as a [`Sink`]. A file takes
/// its other records in that way too.
pub trait Output: Sink {
    fn begin_key(&mut self, key: &Key, code: u8, keeps_metadata: bool);
    fn end_key(&mut self, key: &Key) -> Result<()>;
    fn add_function(&mut self, code: &[u8]) -> Result<()>;
}

pub struct FileOutput<W> {
    writer: W,
    /// The bytes that are still to be written.
    buffer: Vec<u8>,
    checksum: Digest<'static, u64, Table<16>>,
    /// The first write that failed. No other is tried after it.
    failure: Option<io::Error>,
}

impl<W: Write> FileOutput<W> {
    pub fn new(writer: W, version: Version) -> Self {
        let buffer = version.to_string().into();
        Self { writer, buffer, checksum: CHECKSUM.digest(), failure: None }
    }

    fn write(&mut self, bytes: &[u8]) {
        self.checksum.update(bytes);
        if self.failure.is_none() {
            self.failure = self.writer.write_all(bytes).err();
        }
    }

    fn flush(&mut self) {
        let mut buffer = std::mem::take(&mut self.buffer);
        self.write(&buffer);
        buffer.clear();
        self.buffer = buffer;
    }

    fn check(&mut self) -> Result<()> {
        match self.failure.take() {
            Some(error) => Err(Error::Output(error)),
            None => Ok(()),
        }
    }

    pub fn finish(mut self) -> Result<()> {
        self.put(&[opcode::END]);
        self.flush();
        let checksum = self.checksum.clone().finalize();
        self.write(&checksum.to_le_bytes());
        self.check()?;
        self.writer.flush().map_err(Error::Output)
    }
}

impl<W: Write> Sink for FileOutput<W> {
    fn put(&mut self, bytes: &[u8]) {
        if self.buffer.len() + bytes.len() <= BUFFER {
            self.buffer.extend_from_slice(bytes);
        } else {
            self.flush();
            self.write(bytes);
        }
    }
}

impl<W: Write> Output for FileOutput<W> {
    fn begin_key(&mut self, key: &Key, code: u8, keeps_metadata: bool) {
        let attributes = &key.attributes;
        if let Some(time) = attributes.expiry {
            self.put(&[opcode::EXPIRY_MILLIS]);
            self.put_millis(time);
        }
        if let Some(seconds) = attributes.idle_seconds {
            self.put(&[opcode::IDLE]);
            self.put_length(seconds);
        }
        if let Some(frequency) = attributes.frequency {
            self.put(&[opcode::FREQUENCY, frequency]);
        }
        if let Some(metadata) = attributes.metadata.as_ref().filter(|_| keeps_metadata) {
            self.put(&[opcode::KEY_METADATA]);
            self.put(metadata);
        }
        self.put(&[code]);
        self.put_string(key.name);
    }

    fn end_key(&mut self, _: &Key) -> Result<()> {
        self.check()
    }

    fn add_function(&mut self, code: &[u8]) -> Result<()> {
        self.put(&[opcode::FUNCTION]);
        self.put_string(code);
        self.check()
    }
}

/// Whoever restores the keys, or writes the commands for that.
pub trait Restorer {
    fn restore(&mut self, key: &Key, payload: Vec<u8>) -> Result<()>;
    fn load_function(&mut self, code: &[u8]) -> Result<()>;
}

pub struct Payloads<'a, R> {
    restorer: &'a mut R,
    version: Version,
    payload: Vec<u8>,
    is_out_of_memory: bool,
}

impl<'a, R: Restorer> Payloads<'a, R> {
    pub fn new(restorer: &'a mut R, version: Version) -> Self {
        Self { restorer, version, payload: Vec::new(), is_out_of_memory: false }
    }
}

impl<R> Sink for Payloads<'_, R> {
    fn put(&mut self, bytes: &[u8]) {
        if self.payload.try_reserve(bytes.len()).is_ok() {
            self.payload.extend_from_slice(bytes);
        } else {
            self.is_out_of_memory = true;
        }
    }
}

impl<R: Restorer> Output for Payloads<'_, R> {
    fn begin_key(&mut self, key: &Key, code: u8, _: bool) {
        // Most values keep about their size. If that much cannot be had, `put` finds out.
        const FRAME: usize = 32;
        _ = self.payload.try_reserve_exact(key.value.body().len() + FRAME);
        self.put(&[code]);
    }

    fn end_key(&mut self, key: &Key) -> Result<()> {
        self.put(&self.version.number.to_le_bytes());
        self.put(&CHECKSUM.checksum(&self.payload).to_le_bytes());
        if self.is_out_of_memory {
            return Err("the value does not fit into memory".into());
        }
        self.restorer.restore(key, std::mem::take(&mut self.payload))
    }

    fn add_function(&mut self, code: &[u8]) -> Result<()> {
        self.restorer.load_function(code)
    }
}
