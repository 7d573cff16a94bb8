//! Lists, sets and sorted sets, written in another form than they are stored in. Each form is about as
//! small as the target's own. A ziplist serves for any server, and has no entry with two spellings.

use crate::Result;
use crate::format::collections::{for_each_element, for_each_scored};
use crate::format::listpack::{self, BackLength};
use crate::format::sink::Sink;
use crate::format::source::Source;
use crate::format::value::Value;
use crate::format::ziplist;

/// A server's default for the size of a list's nodes.
const NODE_SIZE: usize = 8 * 1024;
/// A server's default for the members of a set in a listpack.
const MOST_PACKED: u64 = 128;

pub fn write_list(value: &Value, out: &mut impl Sink) -> Result<()> {
    let mut count = 0;
    for_each_node(value, |_| count += 1)?;
    out.put_length(count);
    for_each_node(value, |node| out.put_string(node))
}

fn for_each_node(value: &Value, mut visit: impl FnMut(&[u8])) -> Result<()> {
    let mut node = ziplist::Builder::default();
    let mut outcome = Ok(());
    for_each_element(value, |element| {
        if !node.is_empty() && node.size() + element.len() > NODE_SIZE {
            match std::mem::take(&mut node).finish() {
                Ok(full) => visit(&full),
                Err(error) => outcome = Err(error),
            }
        }
        node.push(element);
    })?;
    if !node.is_empty() {
        visit(&node.finish()?);
    }
    outcome
}

pub fn write_plain_set(value: &Value, out: &mut impl Sink) -> Result<()> {
    let mut count = 0;
    for_each_element(value, |_| count += 1)?;
    out.put_length(count);
    for_each_element(value, |member| out.put_string(member))
}

/// Whether a server would keep this plain set in a listpack.
pub fn is_small_set(value: &Value) -> Result<bool> {
    if value.body().length()? > MOST_PACKED {
        return Ok(false);
    }
    let mut longest = 0;
    for_each_element(value, |member| longest = longest.max(member.len()))?;
    Ok(longest <= listpack::Builder::LONGEST_TEXT)
}

pub fn write_packed_set(value: &Value, out: &mut impl Sink) -> Result<()> {
    // The entries are too short for the spelling to matter.
    let mut builder = listpack::Builder::new(BackLength::Long);
    for_each_element(value, |member| builder.push_text(member))?;
    out.put_string(&builder.finish()?);
    Ok(())
}

pub fn write_sorted_set(value: &Value, out: &mut impl Sink) -> Result<()> {
    // This checks the scores, which are then copied as they are.
    for_each_scored(value, |_, _| {})?;
    let mut builder = ziplist::Builder::default();
    for_each_element(value, |element| builder.push(element))?;
    out.put_string(&builder.finish()?);
    Ok(())
}
