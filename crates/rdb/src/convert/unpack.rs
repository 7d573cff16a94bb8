//! Lists, sets and sorted sets that are stored as listpacks, written in the plain forms that every
//! server reads.

use crate::Result;
use crate::format::listpack::{self, Element};
use crate::format::sink::Sink;
use crate::format::source::{Source, string};

const PLAIN_NODE: u64 = 1;
const PACKED_NODE: u64 = 2;

pub fn list_is_ambiguous(mut body: &[u8]) -> Result<bool> {
    for _ in 0..body.length()? {
        if body.length()? == PACKED_NODE && listpack::is_ambiguous(body)? {
            return Ok(true);
        }
        body.skip_string()?;
    }
    Ok(false)
}

fn for_each_in_list(mut body: &[u8], mut visit: impl FnMut(Element)) -> Result<()> {
    for _ in 0..body.length()? {
        let container = body.length()?;
        let node = string(&mut body)?;
        match container {
            PLAIN_NODE => visit(Element::Text(&node)),
            PACKED_NODE => {
                for element in listpack::elements(&node)? {
                    visit(element);
                }
            }
            _ => return Err("a list has a node of an unknown kind".into()),
        }
    }
    Ok(())
}

pub fn write_list(body: &[u8], out: &mut impl Sink) -> Result<()> {
    let mut count = 0;
    for_each_in_list(body, |_| count += 1)?;
    out.put_length(count);
    for_each_in_list(body, |element| out.put_string(&element.bytes()))
}

pub fn write_set(mut body: &[u8], out: &mut impl Sink) -> Result<()> {
    let packed = string(&mut body)?;
    let members = listpack::elements(&packed)?;
    out.put_length(members.len() as u64);
    for member in members {
        out.put_string(&member.bytes());
    }
    Ok(())
}

pub fn write_sorted_set(mut body: &[u8], out: &mut impl Sink) -> Result<()> {
    let packed = string(&mut body)?;
    let elements = listpack::elements(&packed)?;
    out.put_length(elements.len() as u64 / 2);
    for pair in elements.chunks(2) {
        let [member, score] = pair else { return Err("a member lacks its score".into()) };
        let score = String::from_utf8_lossy(&score.bytes()).parse::<f64>();
        out.put_string(&member.bytes());
        out.put(&score.map_err(|_| "a score is no number")?.to_le_bytes());
    }
    Ok(())
}
