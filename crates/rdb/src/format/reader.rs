//! Reading a file record by record. The input may be anything.

use super::hash::{self, StoredHash, Templates};
use super::source::{CUT_SHORT, Source};
use super::stream::{self, Positioned};
use super::types::{self, Type};
use super::{CHECKSUM, Product, Version, module, opcode};
use crate::{Error, Result, text::quoted};
use crc::{Digest, Table};
use hashttl_core::hash::Millis;
use std::io::{BufRead, ErrorKind};

const AOF_ADVICE: &str = "Start a server on that AOF, run SAVE, and give its dump.rdb";

/// Where a variant has bytes without a name, they are the record as it is stored, without its opcode.
pub enum Record<'a> {
    Aux { name: Vec<u8>, value: Vec<u8> },
    Select(u64),
    DbSizes(&'a [u8]),
    Function { code: Vec<u8> },
    ModuleState { id: u64, stored: &'a [u8] },
    SlotImport(&'a [u8]),
    Key(Box<Key<'a>>),
}

/// What the records in front of a key say about it.
#[derive(Default)]
pub struct Attributes {
    pub expiry: Option<Millis>,
    pub idle_seconds: Option<u64>,
    pub frequency: Option<u8>,
    /// What modules have attached to the key, as it is stored.
    pub metadata: Option<Vec<u8>>,
}

pub struct Key<'a> {
    pub db: u64,
    pub name: &'a [u8],
    pub attributes: Attributes,
    pub code: u8,
    pub kind: Type,
    /// The value as it is stored.
    pub body: &'a [u8],
    /// The parts of `body`, if it is a stream.
    pub stream: Option<stream::Layout>,
    templates: &'a Templates,
}

impl Key<'_> {
    pub fn hash(&self) -> Result<Option<StoredHash<'_>>> {
        StoredHash::of(self.kind, self.body, self.templates)
    }

    pub fn module_id(&self) -> Option<u64> {
        let mut body = self.body;
        if self.kind == Type::Module { body.length().ok() } else { None }
    }
}

/// A source that keeps what has been read since it was last cleared.
struct Recorder<R> {
    input: R,
    /// The size of the whole input, if it is known.
    size: Option<u64>,
    kept: Vec<u8>,
    /// How many bytes came before those that are kept, and their checksum.
    cleared: u64,
    checksum: Digest<'static, u64, Table<16>>,
}

impl<R: BufRead> Recorder<R> {
    fn clear(&mut self) {
        self.checksum.update(&self.kept);
        self.cleared += self.kept.len() as u64;
        self.kept.clear();
    }

    fn offset(&self) -> u64 {
        self.cleared + self.kept.len() as u64
    }

    /// Keeps up to `most` more bytes, and says how many. 0 means that the input has ended.
    fn read_some(&mut self, most: u64) -> Result<u64> {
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
    fn take(&mut self, count: u64) -> Result<&[u8]> {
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

pub struct Reader<R> {
    source: Recorder<R>,
    version: Version,
    db: u64,
    /// The name of the key that is being read, or was returned last.
    key: Option<Vec<u8>>,
    templates: Templates,
}

impl<R: BufRead> Reader<R> {
    /// Reads the header. `size` is that of the whole input, if it is known.
    pub fn new(input: R, size: Option<u64>) -> Result<Self> {
        let checksum = CHECKSUM.digest();
        let mut source = Recorder { input, size, kept: Vec::new(), cleared: 0, checksum };
        while source.kept.len() < 9 && source.read_some(9 - source.kept.len() as u64)? > 0 {}
        let version = parse_header(&source.kept).map_err(|why| why.at("at byte 0"))?;
        Ok(Self { source, version, db: 0, key: None, templates: Templates::new() })
    }

    pub fn version(&self) -> Version {
        self.version
    }

    /// Gives each record to `visit`, and checks the end of the file. An error gets its offset and key.
    pub fn for_each(mut self, mut visit: impl FnMut(Record) -> Result<()>) -> Result<()> {
        loop {
            let outcome = match self.next() {
                Ok(Some(record)) => visit(record),
                Ok(None) => return Ok(()),
                Err(why) => Err(why),
            };
            if let Err(why) = outcome {
                let offset = self.source.offset();
                return Err(match &self.key {
                    Some(key) => why.at(format!("at byte {offset}, in the key {}", quoted(key))),
                    None => why.at(format!("at byte {offset}")),
                });
            }
        }
    }

    fn next(&mut self) -> Result<Option<Record<'_>>> {
        self.key = None;
        let is_valkey = self.version.product == Product::Valkey;
        let mut attributes = Attributes::default();
        loop {
            let source = &mut self.source;
            let code = source.byte()?;
            source.clear();
            match code {
                opcode::END => {
                    self.read_end()?;
                    return Ok(None);
                }
                opcode::SELECT => {
                    self.db = source.length()?;
                    return Ok(Some(Record::Select(self.db)));
                }
                opcode::AUX => return read_aux(source).map(Some),
                opcode::DB_SIZES => {
                    source.skip_lengths(2)?;
                    return Ok(Some(Record::DbSizes(&self.source.kept)));
                }
                opcode::FUNCTION => {
                    return Ok(Some(Record::Function { code: source.owned_string()? }));
                }
                opcode::MODULE_STATE => {
                    let id = source.length()?;
                    module::skip_items(source)?;
                    return Ok(Some(Record::ModuleState { id, stored: &self.source.kept }));
                }
                opcode::SLOT_IMPORT if is_valkey => {
                    source.skip_string()?;
                    let ranges = source.length()?;
                    source.skip_lengths(ranges.saturating_mul(2))?;
                    return Ok(Some(Record::SlotImport(&self.source.kept)));
                }
                // These are only hints, and older servers refuse them.
                opcode::SLOT_SIZES => source.skip_lengths(3)?,
                opcode::HASH_TEMPLATE if self.version.has_templates() => {
                    let id = source.length()?;
                    let mut names = Vec::new();
                    for _ in 0..source.length()? {
                        names.push(source.owned_string()?);
                    }
                    self.templates.insert(id, names);
                }
                opcode::EXPIRY_MILLIS => attributes.expiry = Some(source.millis()?),
                opcode::EXPIRY_SECONDS => {
                    let seconds = i32::from_le_bytes(source.array()?);
                    attributes.expiry = Some(i64::from(seconds) * 1000);
                }
                opcode::IDLE => attributes.idle_seconds = Some(source.length()?),
                opcode::FREQUENCY => attributes.frequency = Some(source.byte()?),
                opcode::KEY_METADATA if self.version.has_key_metadata() => {
                    for _ in 0..source.length()? {
                        source.take(4)?;
                        module::skip_items(source)?;
                    }
                    attributes.metadata = Some(source.kept.clone());
                }
                _ => return self.read_key(code, attributes).map(Some),
            }
        }
    }

    fn read_key(&mut self, code: u8, attributes: Attributes) -> Result<Record<'_>> {
        let source = &mut self.source;
        let Some(kind) = Type::of(code, self.version) else {
            // Opcodes count down from 255, and no key follows one.
            if code < 100 {
                self.key = source.owned_string().ok();
            }
            return Err(Error::Input(format!(
                "hashttl-rdb does not know the type {code} of {}",
                self.version
            )));
        };
        let name = self.key.insert(source.owned_string()?);
        source.clear();

        let mut stream = None;
        match kind {
            Type::String
            | Type::ZiplistList
            | Type::IntegerSet
            | Type::PackedSet
            | Type::ZiplistSortedSet
            | Type::PackedSortedSet => source.skip_string()?,
            Type::List | Type::Set => types::skip_counted_strings(source)?,
            Type::NodeList => types::skip_node_list(source)?,
            Type::SortedSet => types::skip_sorted_set(source)?,
            Type::SortedSetWithTextScores => types::skip_sorted_set_with_text_scores(source)?,
            Type::Hash(form) => hash::skip(source, form, &self.templates)?,
            Type::Stream(kind) => stream = Some(stream::read(source, kind)?),
            Type::Array => types::skip_array(source)?,
            Type::Module => types::skip_module_value(source)?,
        }
        let body = &source.kept;
        let templates = &self.templates;
        let key = Key { db: self.db, name, attributes, code, kind, body, stream, templates };
        Ok(Record::Key(Box::new(key)))
    }

    fn read_end(&mut self) -> Result<()> {
        /// A diskless primary ends its transfer with a mark of this many hexadecimal digits.
        const MARK: u64 = 40;
        let source = &mut self.source;
        if self.version.has_checksum() {
            let expected = source.checksum.clone().finalize();
            let stored = u64::from_le_bytes(source.array()?);
            // With `rdbchecksum no` a server writes 0.
            if stored != 0 && stored != expected {
                return Err("the checksum is wrong, so the file is damaged".into());
            }
        }

        let end = source.offset();
        loop {
            source.clear();
            if source.read_some(1)? == 0 {
                return Ok(());
            }
            let byte = source.kept[0];
            let may_be_mark = byte.is_ascii_hexdigit() && source.offset() <= end + MARK;
            if byte != 0 && !may_be_mark {
                return Err("something other than padding follows the end of the file".into());
            }
        }
    }
}

fn read_aux(source: &mut impl Source) -> Result<Record<'static>> {
    let name = source.owned_string()?;
    let value = source.owned_string()?;
    if (name == b"aof-preamble" || name == b"aof-base") && value == b"1" {
        return Err(Error::Input(format!(
            "it is the start of an AOF, without the later writes. {AOF_ADVICE}"
        )));
    }
    Ok(Record::Aux { name, value })
}

fn number(digits: &[u8]) -> Option<u16> {
    std::str::from_utf8(digits).ok()?.parse().ok()
}

fn parse_header(header: &[u8]) -> Result<Version> {
    let mut version = None;
    if let Some(digits @ [_, _, _, _]) = header.strip_prefix(b"REDIS") {
        version = number(digits).map(Version::redis);
    } else if let Some(digits @ [_, _, _]) = header.strip_prefix(b"VALKEY") {
        version = number(digits).map(Version::valkey);
    }
    let Some(version) = version else { return Err(Error::Input(name_other_format(header))) };
    if !version.is_known() {
        return Err(Error::Input(format!("hashttl-rdb does not know the version {version}")));
    }
    Ok(version)
}

fn name_other_format(start: &[u8]) -> String {
    const PACKERS: [(&[u8], &str, &str); 6] = [
        (b"\x28\xb5\x2f\xfd", "Zstandard", "zstd -dc"),
        (b"\xfd7zXZ", "xz", "xz -dc"),
        (b"BZh", "bzip2", "bzip2 -dc"),
        (b"\x04\x22\x4d\x18", "LZ4", "lz4 -dc"),
        (b"PK\x03\x04", "zip", "unzip -p"),
        (b"\x1f\x8b", "gzip twice", "gzip -dc"),
    ];
    for (magic, name, command) in PACKERS {
        if start.starts_with(magic) {
            return format!(
                "it is compressed with {name}. Unpack it, as in `{command} FILE | hashttl-rdb ... -`"
            );
        }
    }
    if start.is_empty() {
        "it is empty".into()
    } else if start.starts_with(b"*") || start.starts_with(b"#TS:") {
        format!("it is an AOF. {AOF_ADVICE}")
    } else if start.starts_with(b"file ") {
        format!("it is the manifest of an AOF. {AOF_ADVICE}")
    } else {
        format!("it is no RDB file, since it begins with {}", quoted(start))
    }
}
