//! The types of values, and where a value of each ends. A file does not give the sizes.

use super::source::Source;
use super::stream::StreamType;
use super::{Product, Version, module};
use crate::Result;

pub const LIST: u8 = 1;
pub const SET: u8 = 2;
pub const HASH: u8 = 4;
pub const SORTED_SET: u8 = 5;
pub const MODULE: u8 = 7;
pub const ZIPLIST_SORTED_SET: u8 = 12;
pub const ZIPLIST_HASH: u8 = 13;
pub const ZIPLIST_NODE_LIST: u8 = 14;
pub const PACKED_SET: u8 = 20;
pub const VALKEY_TTL_HASH: u8 = 22;
pub const REDIS_TTL_HASH: u8 = 24;
pub const REDIS_PACKED_TTL_HASH: u8 = 25;

/// In place of the length of a score's text, which then does not follow.
pub const SCORE_NAN: u8 = 253;
pub const SCORE_INFINITY: u8 = 254;
pub const SCORE_MINUS_INFINITY: u8 = 255;

/// A *packed* value is one listpack.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Type {
    String,
    List,
    ZiplistList,
    /// A count of ziplists.
    ZiplistNodeList,
    /// A count of nodes, each a listpack or one large element.
    NodeList,
    Set,
    IntegerSet,
    PackedSet,
    SortedSet,
    SortedSetWithTextScores,
    ZiplistSortedSet,
    PackedSortedSet,
    Hash(HashForm),
    Stream(StreamType),
    Array,
    /// It may turn out to be a hash of ours.
    Module,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum HashForm {
    Plain,
    Zipmap,
    Ziplist,
    Packed,
    /// The names of the fields are in a record of their own.
    Template,
    PackedTemplate,
    /// The release candidates of Redis 7.4 stored no base time in front.
    RedisTtls {
        has_base: bool,
    },
    PackedRedisTtls {
        has_base: bool,
    },
    ValkeyTtls,
}

impl Type {
    /// `None` for a type that we do not know.
    pub fn of(code: u8, version: Version) -> Option<Self> {
        let is_valkey = version.product == Product::Valkey;
        Some(match code {
            0 => Self::String,
            LIST => Self::List,
            ZIPLIST_NODE_LIST => Self::ZiplistNodeList,
            SET => Self::Set,
            3 => Self::SortedSetWithTextScores,
            HASH => Self::Hash(HashForm::Plain),
            SORTED_SET => Self::SortedSet,
            MODULE => Self::Module,
            9 => Self::Hash(HashForm::Zipmap),
            10 => Self::ZiplistList,
            11 => Self::IntegerSet,
            ZIPLIST_SORTED_SET => Self::ZiplistSortedSet,
            ZIPLIST_HASH => Self::Hash(HashForm::Ziplist),
            15 => Self::Stream(StreamType::First),
            19 => Self::Stream(StreamType::WithHistory),
            21 => Self::Stream(StreamType::WithActiveTimes),
            16 => Self::Hash(HashForm::Packed),
            17 => Self::PackedSortedSet,
            18 => Self::NodeList,
            PACKED_SET => Self::PackedSet,
            VALKEY_TTL_HASH if is_valkey => Self::Hash(HashForm::ValkeyTtls),
            _ if !version.includes(Version::REDIS_7_4) => return None,
            22 => Self::Hash(HashForm::RedisTtls { has_base: false }),
            23 => Self::Hash(HashForm::PackedRedisTtls { has_base: false }),
            REDIS_TTL_HASH => Self::Hash(HashForm::RedisTtls { has_base: true }),
            REDIS_PACKED_TTL_HASH => Self::Hash(HashForm::PackedRedisTtls { has_base: true }),
            26 => Self::Stream(StreamType::WithIdempotency),
            27 => Self::Stream(StreamType::WithReleasedEntries),
            28 => Self::Array,
            30 => Self::Hash(HashForm::PackedTemplate),
            32 => Self::Hash(HashForm::Template),
            _ => return None,
        })
    }

    /// What the command TYPE calls it.
    pub fn name(self) -> &'static str {
        match self {
            Self::String => "string",
            Self::List | Self::ZiplistList | Self::ZiplistNodeList | Self::NodeList => "list",
            Self::Set | Self::IntegerSet | Self::PackedSet => "set",
            Self::SortedSet
            | Self::SortedSetWithTextScores
            | Self::ZiplistSortedSet
            | Self::PackedSortedSet => "zset",
            Self::Hash(_) => "hash",
            Self::Stream(_) => "stream",
            Self::Array => "array",
            Self::Module => "module",
        }
    }
}

pub fn skip_counted_strings(source: &mut impl Source) -> Result<()> {
    let count = source.length()?;
    source.skip_strings(count)
}

pub fn skip_node_list(source: &mut impl Source) -> Result<()> {
    for _ in 0..source.length()? {
        source.length()?;
        source.skip_string()?;
    }
    Ok(())
}

pub fn skip_sorted_set(source: &mut impl Source) -> Result<()> {
    for _ in 0..source.length()? {
        source.skip_string()?;
        source.next_bytes(8)?;
    }
    Ok(())
}

pub fn skip_sorted_set_with_text_scores(source: &mut impl Source) -> Result<()> {
    for _ in 0..source.length()? {
        source.skip_string()?;
        let len = source.byte()?;
        if len < SCORE_NAN {
            source.next_bytes(len.into())?;
        }
    }
    Ok(())
}

pub fn skip_array(source: &mut impl Source) -> Result<()> {
    let count = source.length()?;
    let has_insert_index = source.length()? != 0;
    if has_insert_index {
        source.length()?;
    }
    for _ in 0..count {
        // The element's index.
        source.length()?;
        let is_number = matches!(source.length()?, 1 | 2);
        if is_number {
            source.next_bytes(8)?;
        } else {
            source.skip_string()?;
        }
    }
    Ok(())
}

pub fn skip_module_value(source: &mut impl Source) -> Result<()> {
    source.length()?;
    module::skip_items(source)
}
