//! What modules store: an id, and items that each have a tag.

use super::sink::Sink;
use super::source::{self, Source};
use crate::{Error, Result};
use hashttl_core::stored_value;
use std::borrow::Cow;

/// The name `hashttl-h`, and the encoding version 1.
pub const OUR_ID: u64 = 0x85ab_21b6_d97e_8401;
/// The low bits of an id are the encoding version.
const VERSION_BITS: u32 = 10;

pub const END: u64 = 0;
const SIGNED: u64 = 1;
const UNSIGNED: u64 = 2;
const FLOAT: u64 = 3;
const DOUBLE: u64 = 4;
const STRING: u64 = 5;

/// Whether the id is that of our type, in any version.
pub fn is_ours(id: u64) -> bool {
    id >> VERSION_BITS == OUR_ID >> VERSION_BITS
}

/// The name of the data type: nine letters of six bits each.
pub fn name(id: u64) -> String {
    const LETTERS: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
    let mut name = String::new();
    for nth in (0..9).rev() {
        let letter = (id >> (VERSION_BITS + 6 * nth)) & 0x3f;
        name.push(LETTERS[letter as usize].into());
    }
    name
}

/// Gives each item's tag and bytes. A number has its eight bytes, however it is stored.
pub fn for_each_item(mut items: &[u8], mut visit: impl FnMut(u64, &[u8])) -> Result<()> {
    loop {
        match items.length()? {
            END => return Ok(()),
            tag @ (SIGNED | UNSIGNED) => visit(tag, &items.length()?.to_le_bytes()),
            FLOAT => visit(FLOAT, items.next_bytes(4)?),
            DOUBLE => visit(DOUBLE, items.next_bytes(8)?),
            STRING => visit(STRING, &source::string(&mut items)?),
            tag => return Err(unknown_tag(tag)),
        }
    }
}

fn unknown_tag(tag: u64) -> Error {
    Error::Input(format!("a module's data has the unknown tag {tag}"))
}

pub fn skip_items(source: &mut impl Source) -> Result<()> {
    loop {
        match source.length()? {
            END => return Ok(()),
            SIGNED | UNSIGNED => source.skip_lengths(1)?,
            FLOAT => {
                source.next_bytes(4)?;
            }
            DOUBLE => {
                source.next_bytes(8)?;
            }
            STRING => source.skip_string()?,
            tag => return Err(unknown_tag(tag)),
        }
    }
}

/// What modules have attached to a key, in Redis 8.6 and later.
pub fn skip_key_metadata(source: &mut impl Source) -> Result<()> {
    for _ in 0..source.length()? {
        source.next_bytes(4)?;
        skip_items(source)?;
    }
    Ok(())
}

/// The items of one of our values that are still to be read.
#[derive(Clone, Copy)]
pub struct ItemReader<'a>(pub &'a [u8]);

impl<'a> stored_value::Input for ItemReader<'a> {
    type Bytes = Cow<'a, [u8]>;

    fn load_count(&mut self) -> u64 {
        if self.0.length().ok() == Some(UNSIGNED) { self.0.length().unwrap_or(0) } else { 0 }
    }

    fn load_bytes(&mut self) -> Option<Self::Bytes> {
        if self.0.length().ok() == Some(STRING) { source::string(&mut self.0).ok() } else { None }
    }
}

pub struct ItemWriter<'a, S>(pub &'a mut S);

impl<S: Sink> stored_value::Output for ItemWriter<'_, S> {
    fn save_count(&mut self, count: u64) {
        self.0.put_length(UNSIGNED);
        self.0.put_length(count);
    }

    fn save_bytes(&mut self, bytes: &[u8]) {
        self.0.put_length(STRING);
        self.0.put_string(bytes);
    }
}
