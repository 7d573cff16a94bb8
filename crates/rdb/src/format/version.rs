//! The versions of the file format, and what each has added.

use super::stream::StreamType;
use std::fmt;

/// From type 22 on, the two give the same numbers different meanings.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Product {
    Redis,
    Valkey,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Version {
    pub product: Product,
    pub number: u16,
}

/// Each is named for the first server that wrote it.
impl Version {
    pub const REDIS_2_6: Self = Self::redis(5);
    pub const REDIS_5_0: Self = Self::redis(9);
    pub const REDIS_7_0: Self = Self::redis(10);
    pub const REDIS_7_2: Self = Self::redis(11);
    pub const REDIS_7_4: Self = Self::redis(12);
    pub const REDIS_8_6: Self = Self::redis(13);
    pub const REDIS_8_8: Self = Self::redis(14);
    pub const REDIS_8_10: Self = Self::redis(15);
    pub const VALKEY_9_0: Self = Self::valkey(80);
    pub const VALKEY_9_2: Self = Self::valkey(81);

    pub const fn redis(number: u16) -> Self {
        Self { product: Product::Redis, number }
    }

    pub const fn valkey(number: u16) -> Self {
        Self { product: Product::Valkey, number }
    }

    /// A payload has only the number.
    pub fn of_payload(number: u16) -> Self {
        if number >= Self::VALKEY_9_0.number { Self::valkey(number) } else { Self::redis(number) }
    }

    pub fn is_known(self) -> bool {
        let known = match self.product {
            Product::Redis => 1..=Self::REDIS_8_10.number,
            Product::Valkey => Self::VALKEY_9_0.number..=Self::VALKEY_9_2.number,
        };
        known.contains(&self.number)
    }

    /// Whether it has all that `other` has. Valkey's versions go on from that of Redis 7.2.
    pub fn includes(self, other: Self) -> bool {
        if self.product == other.product {
            self.number >= other.number
        } else {
            self.product == Product::Valkey && other.number <= Self::REDIS_7_2.number
        }
    }

    pub fn has_checksum(self) -> bool {
        self.includes(Self::REDIS_2_6)
    }

    /// For lists, hashes and sorted sets. Streams always had them.
    pub fn has_listpacks(self) -> bool {
        self.includes(Self::REDIS_7_0)
    }

    pub fn has_functions(self) -> bool {
        self.includes(Self::REDIS_7_0)
    }

    pub fn has_packed_sets(self) -> bool {
        self.includes(Self::REDIS_7_2)
    }

    pub fn has_field_ttls(self) -> bool {
        self.includes(Self::REDIS_7_4) || self.includes(Self::VALKEY_9_0)
    }

    pub fn has_key_metadata(self) -> bool {
        self.includes(Self::REDIS_8_6)
    }

    pub fn has_arrays(self) -> bool {
        self.includes(Self::REDIS_8_8)
    }

    pub fn has_templates(self) -> bool {
        self.includes(Self::REDIS_8_10)
    }

    /// The type of the streams that its servers write. They read the lower ones too.
    pub fn stream_type(self) -> StreamType {
        if self.includes(Self::REDIS_8_8) {
            StreamType::WithReleasedEntries
        } else if self.includes(Self::REDIS_8_6) {
            StreamType::WithIdempotency
        } else if self.includes(Self::REDIS_7_2) {
            StreamType::WithActiveTimes
        } else if self.includes(Self::REDIS_7_0) {
            StreamType::WithHistory
        } else {
            StreamType::First
        }
    }
}

/// It is shown as a file's first nine bytes.
impl fmt::Display for Version {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self.product {
            Product::Redis => write!(out, "REDIS{:04}", self.number),
            Product::Valkey => write!(out, "VALKEY{:03}", self.number),
        }
    }
}
