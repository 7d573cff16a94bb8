use super::ROOT;
use std::{path::PathBuf, process::Command};

/// A server binary.
#[derive(Clone)]
pub struct Host {
    pub path: PathBuf,
    pub version: (u32, u32),
    pub patch: u32,
    pub is_valkey: bool,
}

impl Host {
    /// One of the servers that scripts/setup.sh gets.
    pub fn named(name: &str) -> Self {
        Self::at(format!("{ROOT}/.tools/servers/{name}/server").into())
    }

    fn at(path: PathBuf) -> Self {
        let output = Command::new(&path).arg("--version").output();
        let output = output
            .unwrap_or_else(|why| panic!("no server at {path:?} ({why}); `make test` gets it"));
        let text = String::from_utf8(output.stdout).unwrap();
        let mut numbers =
            text.split_once("v=").unwrap().1.split(['.', ' ']).map(|part| part.parse().unwrap());
        Self {
            path,
            version: (numbers.next().unwrap(), numbers.next().unwrap()),
            patch: numbers.next().unwrap(),
            is_valkey: !text.starts_with("Redis"),
        }
    }

    /// The hosts that lack field TTLs, or the one that `make test SERVER=` names.
    pub fn each() -> impl Iterator<Item = Self> {
        let hosts = match std::env::var("HASHTTL_SERVER").unwrap_or_default().as_str() {
            "" => ["redis-6.0", "redis-6.2", "redis-7.0", "valkey-8.1"].map(Self::named).to_vec(),
            path => vec![Self::at(std::path::absolute(path).unwrap())],
        };
        // A failed test shows its output, and so the host.
        hosts.into_iter().inspect(|host| println!("on {:?}", host.path))
    }

    /// The hosts that have field TTLs of their own.
    pub fn newer() -> impl Iterator<Item = Self> {
        let hosts = ["redis-8.2", "valkey-9.1"].into_iter().map(Self::named);
        hosts.inspect(|host| println!("on {:?}", host.path))
    }

    /// Those, and the ones that only `make test-newer` gets.
    pub fn all_newer() -> impl Iterator<Item = Self> {
        let hosts = ["redis-7.4", "redis-8.2", "redis-8.10", "valkey-9.1"].map(Self::named);
        hosts.into_iter().inspect(|host| println!("on {:?}", host.path))
    }

    pub fn each_and_newer() -> impl Iterator<Item = Self> {
        Self::each().chain(Self::newer())
    }

    /// Those of [`Self::each`] that have a feature which came with this version.
    pub fn since(major: u32, minor: u32) -> impl Iterator<Item = Self> {
        Self::each().filter(move |host| host.version >= (major, minor))
    }

    pub fn has_field_ttls(&self) -> bool {
        self.version >= if self.is_valkey { (9, 0) } else { (7, 4) }
    }

    /// Whether a module can read a user's rules while ACL is renamed.
    pub fn shows_rules_without_acl(&self) -> bool {
        self.version != (7, 0) || self.patch >= 6
    }

    /// Whether a call can wait for a conversion. Elsewhere it takes one step.
    pub fn lets_calls_wait(&self) -> bool {
        (self.version, self.patch) >= ((7, 0), 12)
    }

    pub fn waiting() -> impl Iterator<Item = Self> {
        Self::each().filter(Self::lets_calls_wait)
    }

    pub fn legacy() -> impl Iterator<Item = Self> {
        Self::each().filter(|host| host.version < (7, 0))
    }
}
