//! One key's value as it is stored, in a file or in the payload of a DUMP.

use super::hash::{Names, StoredHash};
use super::listpack;
use super::source::{CUT_SHORT, Source, split_off, string};
use super::stream::{self, Layout, Positioned};
use super::types::{HashForm, Type};
use super::{Version, module, opcode};
use crate::{Error, Result};
use std::ops::Range;
use std::rc::Rc;

/// The version and the checksum at the end of a payload.
const FOOTER: usize = 10;
/// Redis 8.10's types for a template hash in a payload, where the names come first.
const DUMPED_PACKED_TEMPLATE: u8 = 29;
const DUMPED_TEMPLATE: u8 = 31;

/// A clone shares the bytes.
#[derive(Clone)]
pub struct Value {
    pub code: u8,
    pub kind: Type,
    bytes: Rc<Vec<u8>>,
    place: Range<usize>,
    /// The parts of the body, if it is a stream.
    pub stream: Option<Rc<Layout>>,
    /// The names of the fields, if it is a template hash.
    pub template: Option<Rc<Names>>,
}

impl Value {
    pub(super) fn new(code: u8, kind: Type, body: Vec<u8>) -> Self {
        let place = 0..body.len();
        Self { code, kind, bytes: Rc::new(body), place, stream: None, template: None }
    }

    /// `payload` is what a server's DUMP has given.
    pub fn of_payload(payload: Vec<u8>) -> Result<Self> {
        let end = payload.len().checked_sub(FOOTER).ok_or(CUT_SHORT)?;
        let version = Version::of_payload(u16::from_le_bytes([payload[end], payload[end + 1]]));
        let mut rest = &payload[..end];
        let mut code = rest.byte()?;
        if code == opcode::KEY_METADATA && version.has_key_metadata() {
            module::skip_key_metadata(&mut rest)?;
            code = rest.byte()?;
        }

        let kind = match code {
            DUMPED_TEMPLATE if version.has_templates() => Type::Hash(HashForm::Template),
            DUMPED_PACKED_TEMPLATE if version.has_templates() => {
                Type::Hash(HashForm::PackedTemplate)
            }
            _ => Type::of(code, version).ok_or_else(|| unknown_type(code, version))?,
        };
        let mut template = None;
        let mut stream = None;
        match kind {
            Type::Hash(HashForm::Template | HashForm::PackedTemplate) => {
                template = Some(Rc::new(dumped_names(&mut rest)?));
            }
            Type::Stream(kind) => {
                stream = Some(Rc::new(stream::read(&mut Cursor { rest, position: 0 }, kind)?));
            }
            _ => {}
        }
        let place = end - rest.len()..end;
        Ok(Self { code, kind, bytes: Rc::new(payload), place, stream, template })
    }

    /// What follows the type and the key's name.
    pub fn body(&self) -> &[u8] {
        &self.bytes[self.place.clone()]
    }

    pub fn hash(&self) -> Result<Option<StoredHash<'_>>> {
        StoredHash::of(self.kind, self.body(), self.template.as_deref())
    }

    pub fn module_id(&self) -> Option<u64> {
        if self.kind == Type::Module { self.body().length().ok() } else { None }
    }

    /// Whether it announces no elements. A server skips such a key in a file, and refuses it in RESTORE.
    pub fn is_empty(&self) -> bool {
        let begins_with_count = matches!(
            self.kind,
            Type::List
                | Type::ZiplistNodeList
                | Type::NodeList
                | Type::Set
                | Type::SortedSet
                | Type::SortedSetWithTextScores
                | Type::Hash(HashForm::Plain)
        );
        begins_with_count && self.body().length().ok() == Some(0)
    }
}

pub(super) fn unknown_type(code: u8, version: Version) -> Error {
    Error::Input(format!("hashttl-rdb does not know the type {code} of {version}"))
}

fn dumped_names(rest: &mut &[u8]) -> Result<Names> {
    let mut names = Names::new();
    let are_packed = rest.length()? == 0;
    if are_packed {
        for name in listpack::elements(&string(rest)?)? {
            names.push(name.bytes().into());
        }
    } else {
        for _ in 0..rest.length()? {
            names.push(rest.owned_string()?);
        }
    }
    Ok(names)
}

struct Cursor<'a> {
    rest: &'a [u8],
    position: usize,
}

impl Source for Cursor<'_> {
    fn next_bytes(&mut self, count: u64) -> Result<&[u8]> {
        let bytes = split_off(&mut self.rest, count)?;
        self.position += bytes.len();
        Ok(bytes)
    }
}

impl Positioned for Cursor<'_> {
    fn position(&self) -> usize {
        self.position
    }
}
