//! A line of JSON for each hash.

use crate::format::hash::{Field, StoredHash};
use crate::format::reader::{Key, Reader, Record};
use crate::selection::Selection;
use crate::{Error, Result};
use hashttl_core::hash::Millis;
use serde_json::{Value, json};
use std::fmt::Write as _;
use std::io::{self, BufRead, Write};

/// Returns the warnings.
pub fn write_json(
    reader: Reader<impl BufRead>,
    out: &mut impl Write,
    selection: &Selection,
    now: Millis,
) -> Result<Vec<String>> {
    let mut warnings = Vec::new();
    reader.for_each(|record| {
        if matches!(record, Record::AofStart) {
            warnings = vec![super::AOF_START.into()];
        }
        let Record::Key(key) = record else { return Ok(()) };
        if !selection.has(key.db, key.name)? {
            return Ok(());
        }
        match key.value.hash()? {
            Some(hash) => write_hash(&key, &hash, out, now),
            None => Ok(()),
        }
    })?;
    out.flush().map_err(Error::Output)?;
    Ok(warnings)
}

/// A JSON string cannot hold bytes that are not UTF-8.
fn text(bytes: &[u8]) -> Value {
    if let Ok(text) = std::str::from_utf8(bytes) {
        return text.into();
    }
    let mut hex = String::new();
    for byte in bytes {
        write!(hex, "{byte:02x}").expect("a string takes any text");
    }
    json!({ "hex": hex })
}

/// The fields are written one by one, so that a large hash takes no more memory.
fn write_hash(key: &Key, hash: &StoredHash, out: &mut impl Write, now: Millis) -> Result<()> {
    let form = if hash.is_ours() {
        "hashttl"
    } else if hash.may_have_ttls() {
        "native"
    } else {
        "plain"
    };
    let rule = hash.rule.as_ref().and_then(|stored| stored.rule.as_ref());
    let mut written = write!(
        out,
        r#"{{"db":{},"key":{},"key_deadline":{},"form":"{form}","stream_rule":{},"fields":["#,
        key.db,
        text(key.name),
        json!(key.attributes.expiry),
        json!(rule.map(|rule| text(&rule.text()))),
    );
    let mut separator = "";
    hash.for_each(|field| {
        if written.is_ok() {
            written = write_field(separator, field, out, now);
        }
        separator = ",";
    })?;
    written.map_err(Error::Output)?;
    writeln!(out, "]}}").map_err(Error::Output)
}

fn write_field(separator: &str, field: Field, out: &mut impl Write, now: Millis) -> io::Result<()> {
    write!(
        out,
        r#"{separator}{{"field":{},"value":{},"deadline":{},"due":{}}}"#,
        text(field.name),
        text(field.value),
        json!(field.deadline),
        field.is_due(now),
    )
}
