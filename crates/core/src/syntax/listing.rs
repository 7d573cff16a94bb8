//! HRANDFIELD, HSCAN, SCAN and HASHTTL.NEXT.

use super::{Words, integer, is};
use crate::error::{Error, Result};

pub struct RandomFields {
    /// Negative if fields may repeat.
    pub count: i64,
    pub with_values: bool,
}

/// `None` for the form without a count.
pub fn hrandfield<A: AsRef<[u8]>>(args: &[A]) -> Result<Option<RandomFields>> {
    let mut words = Words(args);
    let Some(count) = words.next() else { return Ok(None) };
    let count = integer(count)?;
    if count == i64::MIN {
        return Err(Error::CountOutOfRange);
    }
    let with_values = match words.0 {
        [] => false,
        [word] if is(word.as_ref(), "withvalues") => true,
        _ => return Err(Error::Syntax),
    };
    if with_values && count.abs() > i64::MAX / 2 {
        return Err(Error::OutOfRange);
    }
    Ok(Some(RandomFields { count, with_values }))
}

/// A cursor may have leading spaces, a plus and leading zeros, as for C's `strtoull`.
pub fn cursor(word: &[u8]) -> Result<u64> {
    let blank = word.iter().take_while(|byte| matches!(byte, b' ' | b'\t'..=b'\r')).count();
    let text = std::str::from_utf8(&word[blank..]).map_err(|_| Error::InvalidCursor)?;
    let cursor = match text.strip_prefix('-') {
        // Redis refuses a negative integer, but lets `strtoull` wrap any other spelling with a minus.
        Some(digits) if integer(word).is_err() && !digits.starts_with('+') => {
            digits.parse().map(u64::wrapping_neg)
        }
        _ => text.parse(),
    };
    cursor.map_err(|_| Error::InvalidCursor)
}

pub struct ScanOptions<'a> {
    pub pattern: Option<&'a [u8]>,
    pub count: usize,
    pub with_values: bool,
}

/// What follows HSCAN's cursor.
pub fn hscan_options<A: AsRef<[u8]>>(args: &[A]) -> Result<ScanOptions<'_>> {
    let mut words = Words(args);
    let mut options = ScanOptions { pattern: None, count: 10, with_values: true };
    while let Some(word) = words.next() {
        if is(word, "novalues") {
            options.with_values = false;
        } else if is(word, "match") {
            options.pattern = Some(words.next().ok_or(Error::Syntax)?);
        } else if is(word, "count") {
            let count = integer(words.next().ok_or(Error::Syntax)?)?;
            if count <= 0 {
                return Err(Error::Syntax);
            }
            options.count = count as usize;
        } else {
            return Err(Error::Syntax);
        }
    }
    Ok(options)
}

pub struct NextOptions {
    pub count: usize,
    pub with_values: bool,
}

/// What follows the key of HASHTTL.NEXT.
pub fn next_options<A: AsRef<[u8]>>(args: &[A]) -> Result<NextOptions> {
    let mut words = Words(args);
    let mut options = NextOptions { count: 10, with_values: false };
    while let Some(word) = words.next() {
        if is(word, "withvalues") {
            options.with_values = true;
        } else if is(word, "count") {
            let count = integer(words.next().ok_or(Error::Syntax)?)?;
            options.count = count.try_into().map_err(|_| Error::OutOfRange)?;
        } else {
            return Err(Error::Syntax);
        }
    }
    Ok(options)
}

/// Whether SCAN's options, which come in pairs, ask for hashes. The last TYPE counts.
pub fn scan_wants_hashes<'a>(mut options: impl Iterator<Item = &'a [u8]>) -> bool {
    let mut wants_hashes = false;
    while let (Some(option), Some(value)) = (options.next(), options.next()) {
        if is(option, "type") {
            wants_hashes = is(value, "hash");
        }
    }
    wants_hashes
}
