//! The server binaries, and running one test on several of them.

use super::{ROOT, require, under_valgrind};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::{fmt, io::Write, path::PathBuf, process::Command};

/// Runs a test on each of the hosts, and then names all that it has failed on.
#[track_caller]
pub fn on_each<H: fmt::Debug>(hosts: impl IntoIterator<Item = H>, mut test: impl FnMut(H)) {
    let mut has_run = false;
    let mut failed = Vec::new();
    for host in hosts {
        let name = format!("{host:?}");
        // A failed test shows its output, in which this line tells the hosts' failures apart.
        println!("on {name}");
        has_run = true;
        if catch_unwind(AssertUnwindSafe(|| test(host))).is_err() {
            failed.push(name);
        }
    }
    assert!(failed.is_empty(), "the test failed on {}", failed.join(" and "));
    if !has_run {
        // One chosen server cannot have every feature that some test is about.
        assert!(chosen_server().is_some(), "the test ran on no host");
        // The test runner knows no skipping, and would swallow `println!`. scripts/skipped.sh reads this line.
        let test = std::thread::current().name().unwrap_or_default().to_string();
        let line = format!("SKIPPED on the chosen server: {test}\n");
        std::io::stdout().write_all(line.as_bytes()).unwrap();
    }
}

/// The binary that `make test SERVER=` names.
fn chosen_server() -> Option<PathBuf> {
    let path = std::env::var_os("HASHTTL_SERVER").filter(|path| !path.is_empty())?;
    Some(std::path::absolute(path).unwrap())
}

/// A server binary.
#[derive(Clone)]
pub struct Host {
    pub path: PathBuf,
    pub version: (u32, u32),
    pub patch: u32,
    pub is_valkey: bool,
}

impl fmt::Debug for Host {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let product = if self.is_valkey { "Valkey" } else { "Redis" };
        write!(out, "{product} {}.{}.{}", self.version.0, self.version.1, self.patch)
    }
}

impl Host {
    /// One of the servers that scripts/setup.sh gets.
    pub fn named(name: &str) -> Self {
        // Memcheck cannot run Debian's build of Valkey.
        let name = if name == "valkey-8.1" && under_valgrind() { "valkey-8.1-libc" } else { name };
        Self::at(format!("{ROOT}/.tools/servers/{name}/server").into())
    }

    fn at(path: PathBuf) -> Self {
        require(&path);
        let output = Command::new(&path).arg("--version").output().unwrap();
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
        let hosts = match chosen_server() {
            Some(path) => vec![Self::at(path)],
            None => ["redis-6.0", "redis-6.2", "redis-7.0", "valkey-8.1"].map(Self::named).to_vec(),
        };
        hosts.into_iter()
    }

    /// The hosts that have field TTLs of their own.
    pub fn newer() -> impl Iterator<Item = Self> {
        ["redis-8.2", "valkey-9.1"].into_iter().map(Self::named)
    }

    /// Those of [`Self::newer`], and the ones that only `make test-newer` gets.
    pub fn all_newer() -> impl Iterator<Item = Self> {
        ["redis-7.4", "redis-8.2", "redis-8.10", "valkey-9.1"].into_iter().map(Self::named)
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

#[cfg(test)]
mod tests {
    use super::on_each;

    #[test]
    #[should_panic(expected = r#"failed on "a" and "c""#)]
    fn name_every_host_that_failed() {
        on_each(["a", "b", "c"], |host| assert_eq!(host, "b"));
    }

    #[test]
    fn fail_on_no_host_unless_one_server_was_chosen() {
        let outcome = std::panic::catch_unwind(|| on_each([""; 0], |_| ()));
        let is_chosen = std::env::var_os("HASHTTL_SERVER").is_some_and(|path| !path.is_empty());
        assert_eq!(outcome.is_ok(), is_chosen);
    }
}
