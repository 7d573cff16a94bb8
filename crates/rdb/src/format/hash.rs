//! The fields of a hash in any of its stored forms, ours among them.

use super::listpack::{self, Element};
use super::module::{self, ItemReader};
use super::source::{Source, string};
use super::types::{HashForm, Type};
use super::ziplist;
use crate::Result;
use hashttl_core::hash::{Millis, codec};
use hashttl_core::stored_value::{self, Input, StoredRule};

/// The names of the fields of a template hash.
pub type Names = Vec<Vec<u8>>;

#[derive(Clone, Copy)]
pub struct Field<'a> {
    pub name: &'a [u8],
    pub value: &'a [u8],
    pub deadline: Option<Millis>,
}

impl Field<'_> {
    pub fn is_due(&self, now: Millis) -> bool {
        self.deadline.is_some_and(|deadline| deadline <= now)
    }
}

enum Body<'a> {
    Native(HashForm, &'a [u8]),
    Ours { count: u64, chunks: ItemReader<'a> },
}

pub struct StoredHash<'a> {
    body: Body<'a>,
    template: &'a [Vec<u8>],
    /// Only a hash of ours can have one.
    pub rule: Option<StoredRule>,
}

impl<'a> StoredHash<'a> {
    /// `None` if the value is no hash.
    pub fn of(kind: Type, mut body: &'a [u8], template: Option<&'a Names>) -> Result<Option<Self>> {
        let template = template.map_or(&[][..], Vec::as_slice);
        if let Type::Hash(form) = kind {
            return Ok(Some(Self { body: Body::Native(form, body), template, rule: None }));
        }
        if kind != Type::Module {
            return Ok(None);
        }
        let id = body.length()?;
        if !module::is_ours(id) {
            return Ok(None);
        }
        if id != module::OUR_ID {
            return Err("a later hashttl has stored it, so use that version's hashttl-rdb".into());
        }
        let mut chunks = ItemReader(body);
        let (count, rule) = stored_value::read_head(&mut chunks)?;
        if count == 0 {
            return Err("its field count is impossible".into());
        }
        Ok(Some(Self { body: Body::Ours { count, chunks }, template, rule }))
    }

    pub fn is_ours(&self) -> bool {
        matches!(self.body, Body::Ours { .. })
    }

    /// Whether its form has a place for deadlines. It may still have none.
    pub fn may_have_ttls(&self) -> bool {
        use HashForm::{PackedRedisTtls, RedisTtls, ValkeyTtls};
        match self.body {
            Body::Native(form, _) => {
                matches!(form, RedisTtls { .. } | PackedRedisTtls { .. } | ValkeyTtls)
            }
            Body::Ours { .. } => true,
        }
    }

    pub fn for_each(&self, mut visit: impl FnMut(Field)) -> Result<()> {
        let (form, mut body) = match self.body {
            Body::Ours { count, chunks } => return visit_ours(count, chunks, visit),
            Body::Native(form, body) => (form, body),
        };
        let body = &mut body;
        match form {
            HashForm::Plain => {
                for _ in 0..body.length()? {
                    visit(Field { name: &string(body)?, value: &string(body)?, deadline: None });
                }
                Ok(())
            }
            HashForm::Zipmap => visit_pairs(&ziplist::zipmap_elements(&string(body)?)?, visit),
            HashForm::Ziplist => visit_pairs(&ziplist::elements(&string(body)?)?, visit),
            HashForm::Packed => visit_pairs(&listpack::elements(&string(body)?)?, visit),
            HashForm::Template => {
                for name in self.template {
                    visit(Field { name, value: &string(body)?, deadline: None });
                }
                Ok(())
            }
            HashForm::PackedTemplate => visit_template(&string(body)?, self.template, visit),
            HashForm::RedisTtls { has_base } => visit_redis_ttls(body, has_base, visit),
            HashForm::PackedRedisTtls { has_base } => {
                if has_base {
                    body.millis()?;
                }
                visit_triples(&listpack::elements(&string(body)?)?, visit)
            }
            HashForm::ValkeyTtls => visit_valkey_ttls(body, visit),
        }
    }
}

/// Reads on to the end of a native hash. A template hash's id has been read, and names `template_len` fields.
pub fn skip(source: &mut impl Source, form: HashForm, template_len: usize) -> Result<()> {
    if let HashForm::RedisTtls { has_base: true } | HashForm::PackedRedisTtls { has_base: true } =
        form
    {
        source.millis()?;
    }
    match form {
        HashForm::Plain => {
            for _ in 0..source.length()? {
                source.skip_strings(2)?;
            }
        }
        HashForm::Template => source.skip_strings(template_len as u64)?,
        HashForm::RedisTtls { .. } => {
            for _ in 0..source.length()? {
                source.length()?;
                source.skip_strings(2)?;
            }
        }
        HashForm::ValkeyTtls => {
            for _ in 0..source.length()? {
                source.skip_strings(2)?;
                source.millis()?;
            }
        }
        HashForm::Zipmap
        | HashForm::Ziplist
        | HashForm::Packed
        | HashForm::PackedTemplate
        | HashForm::PackedRedisTtls { .. } => source.skip_string()?,
    }
    Ok(())
}

const INCOMPLETE: &str = "a hash's last field is incomplete";
const BAD_DEADLINE: &str = "a deadline is out of range";

/// It is the first element of a packed template hash.
pub fn packed_template_id(mut body: &[u8]) -> Result<u64> {
    let packed = string(&mut body)?;
    let elements = listpack::elements(&packed)?;
    Ok(elements.first().ok_or(INCOMPLETE)?.integer()? as u64)
}

fn visit_ours(count: u64, mut chunks: ItemReader, mut visit: impl FnMut(Field)) -> Result<()> {
    let mut found = 0;
    while found < count {
        let chunk = chunks.load_bytes().ok_or("it ends before its last field")?;
        let mut rest = &chunk[..];
        while !rest.is_empty() {
            let entry = codec::take_record(&mut rest)?;
            visit(Field { name: entry.field, value: entry.value, deadline: entry.deadline.time() });
            found += 1;
        }
    }
    if found != count || chunks.0.length().ok() != Some(module::END) {
        return Err("it has more fields than it announces".into());
    }
    Ok(())
}

fn visit_pairs(elements: &[Element], mut visit: impl FnMut(Field)) -> Result<()> {
    for pair in elements.chunks(2) {
        let [name, value] = pair else { return Err(INCOMPLETE.into()) };
        visit(Field { name: &name.bytes(), value: &value.bytes(), deadline: None });
    }
    Ok(())
}

fn visit_triples(elements: &[Element], mut visit: impl FnMut(Field)) -> Result<()> {
    for triple in elements.chunks(3) {
        let [name, value, time] = triple else { return Err(INCOMPLETE.into()) };
        let deadline = match time.integer()? {
            ..0 => return Err(BAD_DEADLINE.into()),
            0 => None,
            time => Some(time),
        };
        visit(Field { name: &name.bytes(), value: &value.bytes(), deadline });
    }
    Ok(())
}

fn visit_template(packed: &[u8], names: &[Vec<u8>], mut visit: impl FnMut(Field)) -> Result<()> {
    let elements = listpack::elements(packed)?;
    let Some((_id, values)) = elements.split_first() else { return Err(INCOMPLETE.into()) };
    if names.len() != values.len() {
        return Err("a hash does not fit its template".into());
    }
    for (name, value) in names.iter().zip(values) {
        visit(Field { name, value: &value.bytes(), deadline: None });
    }
    Ok(())
}

/// Each field has 0 for no TTL, or its distance from the base time and one more.
fn visit_redis_ttls(body: &mut &[u8], has_base: bool, mut visit: impl FnMut(Field)) -> Result<()> {
    let base = if has_base { body.millis()? } else { 1 };
    for _ in 0..body.length()? {
        let mut deadline = None;
        if let Some(distance) = body.length()?.checked_sub(1) {
            let time = base.checked_add_unsigned(distance).filter(|time| *time >= 0);
            deadline = Some(time.ok_or(BAD_DEADLINE)?);
        }
        visit(Field { name: &string(body)?, value: &string(body)?, deadline });
    }
    Ok(())
}

fn visit_valkey_ttls(body: &mut &[u8], mut visit: impl FnMut(Field)) -> Result<()> {
    for _ in 0..body.length()? {
        let name = string(body)?;
        let value = string(body)?;
        let deadline = match body.millis()? {
            ..-1 => return Err(BAD_DEADLINE.into()),
            -1 => None,
            time => Some(time),
        };
        visit(Field { name: &name, value: &value, deadline });
    }
    Ok(())
}
