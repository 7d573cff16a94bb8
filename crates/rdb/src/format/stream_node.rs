//! The entries in one node of a stream.
//!
//! Its listpack begins with the counts of the live and the deleted entries, and a list of field names that
//! entries may share. Each entry has its flags, its id as a distance from the node's, its fields unless
//! they are those, its values, and the number of its elements.

use super::listpack::{self, Element};
use crate::Result;

const DELETED: i64 = 1;
const SHARES_FIELDS: i64 = 2;
const DAMAGED: &str = "a node of a stream is damaged";

pub type Id = (u64, u64);

pub struct Counts {
    /// The live and the deleted entries, as the node announces them.
    pub announced: [i64; 2],
    /// The same, as it has them.
    pub found: [i64; 2],
}

/// As a file has it in sixteen bytes.
pub fn parse_id(bytes: &[u8]) -> Result<Id> {
    let id = u128::from_be_bytes(bytes.try_into().map_err(|_| DAMAGED)?);
    Ok(((id >> 64) as u64, id as u64))
}

fn take<'a, 'b>(rest: &mut &'a [Element<'b>], count: i64) -> Result<&'a [Element<'b>]> {
    let count = usize::try_from(count).map_err(|_| DAMAGED)?;
    let (taken, later) = rest.split_at_checked(count).ok_or(DAMAGED)?;
    *rest = later;
    Ok(taken)
}

fn number(rest: &mut &[Element]) -> Result<i64> {
    take(rest, 1)?[0].integer()
}

/// Visits each live entry, with its fields and values in turn.
pub fn for_each_entry(
    node_id: Id,
    listpack: &[u8],
    mut visit: impl FnMut(Id, &[Element]),
) -> Result<Counts> {
    let elements = listpack::elements(listpack)?;
    let rest = &mut &elements[..];
    let mut counts = Counts { announced: [number(rest)?, number(rest)?], found: [0, 0] };
    let shared_count = number(rest)?;
    let shared_fields = take(rest, shared_count)?;
    // A zero ends that list.
    number(rest)?;

    let mut pairs = Vec::new();
    while !rest.is_empty() {
        let flags = number(rest)?;
        let millis = node_id.0.wrapping_add_signed(number(rest)?);
        let sequence = node_id.1.wrapping_add_signed(number(rest)?);
        pairs.clear();
        if flags & SHARES_FIELDS != 0 {
            for (field, value) in shared_fields.iter().zip(take(rest, shared_count)?) {
                pairs.extend([*field, *value]);
            }
        } else {
            let count = number(rest)?;
            pairs.extend(take(rest, count.saturating_mul(2))?);
        }
        number(rest)?;
        if flags & DELETED != 0 {
            counts.found[1] += 1;
        } else {
            counts.found[0] += 1;
            visit((millis, sequence), &pairs);
        }
    }
    Ok(counts)
}
