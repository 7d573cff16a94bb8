//! The servers for which a file can be written, and what each can hold.

use crate::format::listpack::BackLength;
use crate::format::{Product, Version};

#[derive(Clone, Copy)]
pub struct Target {
    pub name: &'static str,
    /// The version of the files that it writes itself.
    pub version: Version,
    /// `None` if we do not know which spelling it wants.
    pub back_length: Option<BackLength>,
}

const LONG: Option<BackLength> = Some(BackLength::Long);
const SHORT: Option<BackLength> = Some(BackLength::Short);

const fn redis(name: &'static str, number: u16, back_length: Option<BackLength>) -> Target {
    Target { name, version: Version { product: Product::Redis, number }, back_length }
}

const fn valkey(name: &'static str, number: u16, back_length: Option<BackLength>) -> Target {
    Target { name, version: Version { product: Product::Valkey, number }, back_length }
}

const ALL: &[Target] = &[
    redis("redis-6.0", 9, LONG),
    redis("redis-6.2", 9, LONG),
    redis("redis-7.0", 10, LONG),
    redis("redis-7.2", 11, LONG),
    redis("redis-7.4", 12, LONG),
    redis("redis-8.0", 12, LONG),
    redis("redis-8.2", 12, LONG),
    redis("redis-8.4", 12, None),
    redis("redis-8.6", 13, None),
    redis("redis-8.8", 14, None),
    redis("redis-8.10", 15, SHORT),
    // Before version 9, Valkey writes the files of Redis 7.2.
    redis("valkey-7.2", 11, LONG),
    redis("valkey-8.0", 11, LONG),
    redis("valkey-8.1", 11, LONG),
    valkey("valkey-9.0", 80, None),
    valkey("valkey-9.1", 80, SHORT),
    valkey("valkey-9.2", 80, None),
];

impl Target {
    pub fn named(name: &str) -> Result<Self, String> {
        let mut names = Vec::new();
        for target in ALL {
            if target.name.eq_ignore_ascii_case(name) {
                return Ok(*target);
            }
            names.push(target.name);
        }
        Err(format!("the servers are {}", names.join(", ")))
    }

    pub fn has_field_ttls(self) -> bool {
        self.version.is_redis_since(12) || self.version.product == Product::Valkey
    }

    pub fn has_functions(self) -> bool {
        self.version.number >= 10
    }

    pub fn has_key_metadata(self) -> bool {
        self.version.is_redis_since(13)
    }

    pub fn has_arrays(self) -> bool {
        self.version.is_redis_since(14)
    }

    /// The type of the streams that it writes. It reads the lower ones too.
    pub fn stream_type(self) -> u8 {
        match (self.version.product, self.version.number) {
            (Product::Redis, 9) => 15,
            (Product::Redis, 10) => 19,
            (Product::Redis, 13) => 26,
            (Product::Redis, 14..) => 27,
            _ => 21,
        }
    }
}
