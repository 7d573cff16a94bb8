//! The two forms of the output: an RDB file, and commands for `redis-cli --pipe`.

use super::options::OutputForm;
use crate::format::reader::Key;
use crate::format::sink::Sink;
use crate::format::source::decimal;
use crate::format::{CHECKSUM, Version, opcode};
use crate::{Error, Result};
use crc::{Digest, Table};
use std::io::{self, Write};

const BUFFER: usize = 256 * 1024;

/// Between [`Self::begin_key`] and [`Self::end_key`] it takes the key's value as a [`Sink`].
pub struct Output<W> {
    writer: W,
    form: OutputForm,
    version: Version,
    /// A file's bytes that are still to be written, or the payload of the current RESTORE.
    buffer: Vec<u8>,
    checksum: Digest<'static, u64, Table<16>>,
    /// For commands: the database that they have selected.
    db: Option<u64>,
    /// The first write that failed. No other is tried after it.
    failure: Option<io::Error>,
}

impl<W: Write> Sink for Output<W> {
    fn put(&mut self, bytes: &[u8]) {
        if self.form != OutputForm::File || self.buffer.len() + bytes.len() <= BUFFER {
            self.buffer.extend_from_slice(bytes);
            return;
        }
        self.flush();
        self.checksum.update(bytes);
        self.write(bytes);
    }
}

impl<W: Write> Output<W> {
    pub fn new(writer: W, form: OutputForm, version: Version) -> Self {
        let checksum = CHECKSUM.digest();
        let mut output =
            Self { writer, form, version, buffer: Vec::new(), checksum, db: None, failure: None };
        if form == OutputForm::File {
            output.put(version.to_string().as_bytes());
        }
        output
    }

    fn write(&mut self, bytes: &[u8]) {
        if self.failure.is_none() {
            self.failure = self.writer.write_all(bytes).err();
        }
    }

    fn flush(&mut self) {
        let mut buffer = std::mem::take(&mut self.buffer);
        self.checksum.update(&buffer);
        self.write(&buffer);
        buffer.clear();
        self.buffer = buffer;
    }

    pub fn check(&mut self) -> Result<()> {
        match self.failure.take() {
            Some(error) => Err(Error::Output(error)),
            None => Ok(()),
        }
    }

    pub fn command(&mut self, words: &[&[u8]]) {
        self.write(format!("*{}\r\n", words.len()).as_bytes());
        for word in words {
            self.write(format!("${}\r\n", word.len()).as_bytes());
            self.write(word);
            self.write(b"\r\n");
        }
    }

    pub fn begin_key(&mut self, key: &Key, code: u8, keeps_metadata: bool) {
        if self.form != OutputForm::File {
            self.put(&[code]);
            return;
        }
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

    pub fn end_key(&mut self, key: &Key) {
        let OutputForm::Commands { replace } = self.form else { return };
        let mut payload = std::mem::take(&mut self.buffer);
        payload.extend(self.version.number.to_le_bytes());
        payload.extend(CHECKSUM.checksum(&payload).to_le_bytes());

        // The connection may be in any database at first.
        if self.db != Some(key.db) {
            self.db = Some(key.db);
            self.command(&[b"SELECT", key.db.to_string().as_bytes()]);
        }
        let expiry = decimal(key.attributes.expiry.unwrap_or(0));
        let mut words: Vec<&[u8]> = vec![b"RESTORE", key.name, &expiry, &payload, b"ABSTTL"];
        if replace {
            words.push(b"REPLACE");
        }
        self.command(&words);
    }

    pub fn finish(mut self) -> Result<()> {
        if self.form == OutputForm::File {
            self.put(&[opcode::END]);
            self.flush();
            let checksum = self.checksum.clone().finalize();
            self.write(&checksum.to_le_bytes());
        }
        if self.failure.is_none() {
            self.failure = self.writer.flush().err();
        }
        self.check()
    }
}
