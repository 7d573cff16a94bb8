//! The servers for which a file can be written, and what each can hold.

use crate::format::Version;
use crate::format::listpack::BackLength;

#[derive(Clone, Copy)]
pub struct Target {
    pub name: &'static str,
    /// The version of the files that it gets.
    pub version: Version,
    /// `None` if we do not know which spelling it wants.
    pub back_length: Option<BackLength>,
}

const LONG: Option<BackLength> = Some(BackLength::Long);
const SHORT: Option<BackLength> = Some(BackLength::Short);

const fn target(name: &'static str, version: Version, back_length: Option<BackLength>) -> Target {
    Target { name, version, back_length }
}

const ALL: &[Target] = &[
    target("redis-6.0", Version::REDIS_5_0, LONG),
    target("redis-6.2", Version::REDIS_5_0, LONG),
    target("redis-7.0", Version::REDIS_7_0, LONG),
    target("redis-7.2", Version::REDIS_7_2, LONG),
    target("redis-7.4", Version::REDIS_7_4, LONG),
    target("redis-8.0", Version::REDIS_7_4, LONG),
    target("redis-8.2", Version::REDIS_7_4, LONG),
    target("redis-8.4", Version::REDIS_7_4, None),
    target("redis-8.6", Version::REDIS_8_6, LONG),
    target("redis-8.8", Version::REDIS_8_8, SHORT),
    target("redis-8.10", Version::REDIS_8_10, SHORT),
    target("valkey-7.2", Version::REDIS_7_2, LONG),
    target("valkey-8.0", Version::REDIS_7_2, LONG),
    target("valkey-8.1", Version::REDIS_7_2, LONG),
    target("valkey-9.0", Version::VALKEY_9_0, LONG),
    target("valkey-9.1", Version::VALKEY_9_0, SHORT),
    target("valkey-9.2", Version::VALKEY_9_0, None),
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

    /// For a running server. If its release is not known, this is the last one before it, whose files it
    /// should load, and the second part is false. `None` if it is too old.
    pub fn for_release(is_valkey: bool, release: (u32, u32)) -> Option<(Self, bool)> {
        let mut earlier = None;
        for target in ALL.iter().filter(|target| target.is_valkey() == is_valkey) {
            let own = target.name.split_once('-').and_then(|(_, number)| parse_release(number))?;
            if own == release {
                return Some((*target, true));
            }
            if own < release {
                earlier = Some((Self { back_length: None, ..*target }, false));
            }
        }
        earlier
    }

    pub fn is_valkey(self) -> bool {
        self.name.starts_with("valkey")
    }
}

/// The first two numbers of a version such as `7.0.15`.
pub fn parse_release(version: &str) -> Option<(u32, u32)> {
    let mut numbers = version.split('.');
    Some((numbers.next()?.parse().ok()?, numbers.next()?.parse().ok()?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_unknown_release_is_taken_for_the_last_one_before_it() {
        for (is_valkey, release, expected) in [
            (false, (8, 10), Some(("redis-8.10", true))),
            (false, (8, 9), Some(("redis-8.8", false))),
            (false, (9, 0), Some(("redis-8.10", false))),
            (true, (8, 2), Some(("valkey-8.1", false))),
            (false, (5, 0), None),
        ] {
            let found = Target::for_release(is_valkey, release);
            assert_eq!(found.map(|(target, is_known)| (target.name, is_known)), expected);
            assert!(
                found.is_none_or(|(target, is_known)| target.back_length.is_some() == is_known)
            );
        }
    }
}
