//! The elements of lists, sets and sorted sets, in any of their stored forms.

use super::listpack::{self, Element};
use super::source::{Source, signed, string};
use super::types::{self, Type};
use super::value::Value;
use super::ziplist;
use crate::Result;

const PLAIN_NODE: u64 = 1;
const PACKED_NODE: u64 = 2;

/// Whether a [`Type::NodeList`] has an entry with two spellings.
pub fn list_is_ambiguous(mut body: &[u8]) -> Result<bool> {
    for _ in 0..body.length()? {
        if body.length()? == PACKED_NODE && listpack::is_ambiguous(body)? {
            return Ok(true);
        }
        body.skip_string()?;
    }
    Ok(false)
}

/// For a list or a set. Of a sorted set in a ziplist or a listpack, it gives members and scores in turn.
pub fn for_each_element(value: &Value, mut visit: impl FnMut(&[u8])) -> Result<()> {
    let body = &mut value.body();
    let mut visit_all = |elements: &[Element]| {
        for element in elements {
            visit(&element.bytes());
        }
    };
    match value.kind {
        Type::List | Type::Set => {
            for _ in 0..body.length()? {
                visit_all(&[Element::Text(&string(body)?)]);
            }
        }
        Type::ZiplistList | Type::ZiplistSortedSet => {
            visit_all(&ziplist::elements(&string(body)?)?)
        }
        Type::PackedSet | Type::PackedSortedSet => visit_all(&listpack::elements(&string(body)?)?),
        Type::IntegerSet => visit_all(&integers(&string(body)?)?),
        Type::ZiplistNodeList => {
            for _ in 0..body.length()? {
                visit_all(&ziplist::elements(&string(body)?)?);
            }
        }
        Type::NodeList => {
            for _ in 0..body.length()? {
                match body.length()? {
                    PLAIN_NODE => visit_all(&[Element::Text(&string(body)?)]),
                    PACKED_NODE => visit_all(&listpack::elements(&string(body)?)?),
                    _ => return Err("a list has a node of an unknown kind".into()),
                }
            }
        }
        _ => return Err("it is neither a list nor a set".into()),
    }
    Ok(())
}

/// A set of integers has their width, their count, and then each of them.
fn integers(mut bytes: &[u8]) -> Result<Vec<Element<'static>>> {
    let width = u32::from_le_bytes(bytes.array()?) as usize;
    let count = u32::from_le_bytes(bytes.array()?) as usize;
    if ![2, 4, 8].contains(&width) || bytes.len() != width * count {
        return Err("a set of integers is damaged".into());
    }
    Ok(bytes.chunks(width).map(|number| Element::Integer(signed(number))).collect())
}

/// For a sorted set.
pub fn for_each_scored(value: &Value, mut visit: impl FnMut(&[u8], f64)) -> Result<()> {
    let body = &mut value.body();
    match value.kind {
        Type::SortedSet => {
            for _ in 0..body.length()? {
                visit(&string(body)?, f64::from_le_bytes(body.array()?));
            }
        }
        Type::SortedSetWithTextScores => {
            for _ in 0..body.length()? {
                let member = string(body)?;
                let score = match body.byte()? {
                    types::SCORE_INFINITY => f64::INFINITY,
                    types::SCORE_MINUS_INFINITY => f64::NEG_INFINITY,
                    types::SCORE_NAN => return Err(NO_NUMBER.into()),
                    len => parse_score(body.next_bytes(len.into())?)?,
                };
                visit(&member, score);
            }
        }
        _ => {
            let mut elements = Vec::new();
            for_each_element(value, |element| elements.push(element.to_vec()))?;
            for pair in elements.chunks(2) {
                let [member, score] = pair else { return Err("a member lacks its score".into()) };
                visit(member, parse_score(score)?);
            }
        }
    }
    Ok(())
}

const NO_NUMBER: &str = "a score is no number";

fn parse_score(text: &[u8]) -> Result<f64> {
    Ok(String::from_utf8_lossy(text).parse().map_err(|_| NO_NUMBER)?)
}

/// Gives each element of an array with its index and its tag. Returns the index for the next insertion.
pub fn for_each_in_array(
    mut body: &[u8],
    mut visit: impl FnMut(u64, u64, &[u8]),
) -> Result<Option<u64>> {
    let count = body.length()?;
    let insert_index = if body.length()? != 0 { Some(body.length()?) } else { None };
    for _ in 0..count {
        let index = body.length()?;
        match body.length()? {
            tag @ (1 | 2) => visit(index, tag, body.next_bytes(8)?),
            tag => visit(index, tag, &string(&mut body)?),
        }
    }
    Ok(insert_index)
}
