//! The bytes of an RDB file.

pub mod hash;
pub mod listpack;
pub mod module;
pub mod reader;
pub mod sink;
pub mod source;
pub mod stream;
pub mod types;
mod ziplist;

use crc::{CRC_64_REDIS, Crc, Table};
use std::fmt;

pub static CHECKSUM: Crc<u64, Table<16>> = Crc::<u64, Table<16>>::new(&CRC_64_REDIS);

/// The first bytes of the records that are not keys.
pub mod opcode {
    /// Redis only.
    pub const HASH_TEMPLATE: u8 = 242;
    /// Redis only.
    pub const KEY_METADATA: u8 = 243;
    /// Valkey only.
    pub const SLOT_IMPORT: u8 = 243;
    pub const SLOT_SIZES: u8 = 244;
    pub const FUNCTION: u8 = 245;
    pub const MODULE_STATE: u8 = 247;
    pub const IDLE: u8 = 248;
    pub const FREQUENCY: u8 = 249;
    pub const AUX: u8 = 250;
    pub const DB_SIZES: u8 = 251;
    pub const EXPIRY_MILLIS: u8 = 252;
    pub const EXPIRY_SECONDS: u8 = 253;
    pub const SELECT: u8 = 254;
    pub const END: u8 = 255;
}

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

impl Version {
    pub fn is_redis_since(self, number: u16) -> bool {
        self.product == Product::Redis && self.number >= number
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
