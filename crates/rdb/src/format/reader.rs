//! Reading a file record by record. The input may be anything.

use super::hash::{self, Names};
use super::header;
use super::recorder::Recorder;
use super::source::Source;
use super::types::{self, HashForm, Type};
use super::value::{Value, unknown_type};
use super::{Product, Version, module, opcode, stream};
use crate::{Error, Result, text::quoted};
use hashttl_core::hash::Millis;
use hashttl_core::syntax::is;
use std::collections::HashMap;
use std::io::BufRead;
use std::rc::Rc;

/// Where a variant has bytes without a name, they are the record as it is stored, without its opcode.
pub enum Record<'a> {
    Aux {
        name: Vec<u8>,
        value: Vec<u8>,
    },
    /// The file is the start of an AOF, and lacks the later writes.
    AofStart,
    /// KeyDB has given a field or a member of the last key a TTL.
    KeydbTtl {
        db: u64,
        key: &'a [u8],
    },
    Select(u64),
    DbSizes(&'a [u8]),
    Function {
        code: Vec<u8>,
    },
    ModuleState {
        id: u64,
        stored: &'a [u8],
    },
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
    pub value: Value,
}

pub struct Reader<R> {
    source: Recorder<R>,
    version: Version,
    db: u64,
    /// The name of the key that is being read, or was returned last.
    key: Option<Vec<u8>>,
    /// The same, but it lasts across the other records.
    last_key: Vec<u8>,
    is_aof_start: bool,
    /// For the next key. They last across other records, as they do for a server.
    attributes: Attributes,
    /// By their ids.
    templates: HashMap<u64, Rc<Names>>,
}

impl<R: BufRead> Reader<R> {
    /// Reads the header. `size` is that of the whole input, if it is known.
    pub fn new(input: R, size: Option<u64>) -> Result<Self> {
        let mut source = Recorder::new(input, size);
        while source.kept.len() < 9 && source.read_some(9 - source.kept.len() as u64)? > 0 {}
        let version = header::parse(&source.kept).map_err(|why| why.at("at byte 0"))?;
        let (last_key, attributes, templates) = Default::default();
        Ok(Self {
            source,
            version,
            db: 0,
            key: None,
            last_key,
            is_aof_start: false,
            attributes,
            templates,
        })
    }

    pub fn version(&self) -> Version {
        self.version
    }

    /// For a file that only its name shows to be the base of an AOF.
    pub fn take_for_aof_start(&mut self) {
        self.is_aof_start = true;
    }

    /// Gives each record to `visit`, and checks the end of the file. An error gets its offset and key.
    pub fn for_each(mut self, mut visit: impl FnMut(Record) -> Result<()>) -> Result<()> {
        if self.is_aof_start {
            visit(Record::AofStart)?;
        }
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
        if let Some(key) = self.key.take() {
            self.last_key = key;
        }
        let is_valkey = self.version.product == Product::Valkey;
        loop {
            let attributes = &mut self.attributes;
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
                opcode::AUX => return self.read_aux().map(Some),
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
                    self.templates.insert(id, Rc::new(names));
                }
                opcode::EXPIRY_MILLIS => {
                    const NONE: Millis = -1;
                    attributes.expiry = Some(source.millis()?).filter(|time| *time != NONE);
                }
                opcode::EXPIRY_SECONDS => {
                    let seconds = i32::from_le_bytes(source.array()?);
                    attributes.expiry = Some(i64::from(seconds) * 1000);
                }
                opcode::IDLE => attributes.idle_seconds = Some(source.length()?),
                opcode::FREQUENCY => attributes.frequency = Some(source.byte()?),
                opcode::KEY_METADATA if self.version.has_key_metadata() => {
                    module::skip_key_metadata(source)?;
                    attributes.metadata = Some(source.kept.clone());
                }
                _ => return self.read_key(code).map(Some),
            }
        }
    }

    fn read_aux(&mut self) -> Result<Record<'_>> {
        let name = self.source.owned_string()?;
        let value = self.source.owned_string()?;
        if (is(&name, "aof-preamble") || is(&name, "aof-base")) && value == b"1" {
            self.is_aof_start = true;
            return Ok(Record::AofStart);
        }
        if is(&name, "keydb-subexpire-key") {
            return Ok(Record::KeydbTtl { db: self.db, key: &self.last_key });
        }
        Ok(Record::Aux { name, value })
    }

    fn read_key(&mut self, code: u8) -> Result<Record<'_>> {
        let source = &mut self.source;
        let Some(kind) = Type::of(code, self.version) else {
            // Opcodes count down from 255, and no key follows one.
            if code < 100 {
                self.key = source.owned_string().ok();
            }
            return Err(unknown_type(code, self.version));
        };
        self.key = Some(source.owned_string()?);
        source.clear();
        let value = self.read_value(code, kind)?;
        let attributes = std::mem::take(&mut self.attributes);
        let name = self.key.as_deref().unwrap_or_default();
        Ok(Record::Key(Box::new(Key { db: self.db, name, attributes, value })))
    }

    fn read_value(&mut self, code: u8, kind: Type) -> Result<Value> {
        let source = &mut self.source;
        let template_with = |id: u64| match self.templates.get(&id) {
            Some(names) => Ok(names.clone()),
            None => Err(Error::Input(format!("there is no hash template {id}"))),
        };
        let mut stream = None;
        let mut template = None;
        match kind {
            Type::String
            | Type::ZiplistList
            | Type::IntegerSet
            | Type::PackedSet
            | Type::ZiplistSortedSet
            | Type::PackedSortedSet => source.skip_string()?,
            Type::List | Type::ZiplistNodeList | Type::Set => types::skip_counted_strings(source)?,
            Type::NodeList => types::skip_node_list(source)?,
            Type::SortedSet => types::skip_sorted_set(source)?,
            Type::SortedSetWithTextScores => types::skip_sorted_set_with_text_scores(source)?,
            Type::Hash(HashForm::Template) => {
                let names = template.insert(template_with(source.length()?)?);
                source.clear();
                hash::skip(source, HashForm::Template, names.len())?;
            }
            Type::Hash(HashForm::PackedTemplate) => {
                source.skip_string()?;
                template = Some(template_with(hash::packed_template_id(&source.kept)?)?);
            }
            Type::Hash(form) => hash::skip(source, form, 0)?,
            Type::Stream(kind) => stream = Some(Rc::new(stream::read(source, kind)?)),
            Type::Array => types::skip_array(source)?,
            Type::Module => types::skip_module_value(source)?,
        }
        let mut value = Value::new(code, kind, source.take_kept());
        value.stream = stream;
        value.template = template;
        Ok(value)
    }

    fn read_end(&mut self) -> Result<()> {
        /// A diskless primary ends its transfer with a mark of this many hexadecimal digits.
        const MARK: u64 = 40;
        let source = &mut self.source;
        if self.version.has_checksum() {
            let expected = source.checksum();
            let stored = u64::from_le_bytes(source.array()?);
            // With `rdbchecksum no` a server writes 0.
            if stored != 0 && stored != expected {
                return Err("the checksum is wrong, so the file is damaged".into());
            }
        }

        // Before Redis 7.0 the commands of an AOF follow in the same file.
        if self.is_aof_start {
            return Ok(());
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
