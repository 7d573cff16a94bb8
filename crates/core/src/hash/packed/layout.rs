//! One record of a small hash.
//!
//! ```text
//! | 2 * field length + 1 if timed | value length | field | value | distance if timed |
//! ```

use crate::hash::{Entry, record};

/// The number that a record starts with.
fn lead(entry: Entry) -> usize {
    2 * entry.field.len() + usize::from(entry.deadline.is_set())
}

/// The bytes of a record before its distance.
#[inline(always)]
pub fn pair_size(entry: Entry) -> usize {
    let lengths = record::length_size(lead(entry)) + record::length_size(entry.value.len());
    lengths + entry.field.len() + entry.value.len()
}

#[inline(always)]
pub fn record_size(entry: Entry, width: usize) -> usize {
    pair_size(entry) + if entry.deadline.is_set() { width } else { 0 }
}

/// Writes all of a record but its distance, for which it returns the rest of `out`.
#[inline(always)]
pub fn write_pair<'a>(out: &'a mut [u8], entry: Entry) -> &'a mut [u8] {
    let out = record::write_length(out, lead(entry));
    let out = record::write_length(out, entry.value.len());
    record::write_bytes(record::write_bytes(out, entry.field), entry.value)
}

/// The first of some records.
pub struct Record<'a> {
    pub field_len: usize,
    pub value_len: usize,
    pub is_timed: bool,
    /// Its bytes from the field on.
    pub body: &'a [u8],
    /// The records after it.
    pub rest: &'a [u8],
}

impl<'a> Record<'a> {
    #[inline(always)]
    pub fn first_of(records: &'a [u8], width: usize) -> Option<Self> {
        let (lead, value_len, rest) = record::two_lengths(records)?;
        let field_len = lead / 2;
        let (body, rest) = rest.split_at_checked(field_len + value_len + lead % 2 * width)?;
        Some(Self { field_len, value_len, is_timed: lead % 2 == 1, body, rest })
    }
}
