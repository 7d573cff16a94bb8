//! The bytes of an RDB file.

pub mod collections;
pub mod hash;
mod header;
pub mod listpack;
mod lzf;
pub mod module;
pub mod reader;
mod recorder;
pub mod sink;
pub mod source;
pub mod stream;
pub mod stream_node;
pub mod types;
pub mod value;
mod version;
pub mod ziplist;

pub use header::aof_start_error;
pub use version::{Product, Version};

use crc::{CRC_64_REDIS, Crc, Table};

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
