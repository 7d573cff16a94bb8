//! What one server says of itself.

use crate::access::Address;
use redis::{Connection, FromRedisValue, RedisResult};
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

pub type Fields = BTreeMap<String, String>;

#[derive(Default)]
pub struct Node {
    pub address: Address,
    /// A Sentinel's name for its primary. Settings are compared within a group.
    pub group: String,
    /// Why it could not be reached, or not be read in full.
    pub failure: Option<String>,
    pub info: Fields,
    pub settings: Fields,
    pub findings: Vec<String>,
    /// What HASHTTL.DOCTOR LEAVING says.
    pub obstacles: Vec<String>,
    /// Its count of TTL hashes and its primary's, if a lag cannot explain the difference.
    pub mismatch: Option<(i64, i64)>,
}

pub fn ask<T: FromRedisValue>(connection: &mut Connection, words: &[&str]) -> RedisResult<T> {
    redis::Cmd::new().arg(words).query(connection)
}

pub fn info(connection: &mut Connection) -> RedisResult<Fields> {
    let text: Vec<u8> = ask(connection, &["INFO", "everything"])?;
    // An old Sentinel does not know that section.
    let text = if text.is_empty() { ask(connection, &["INFO"])? } else { text };
    let text = String::from_utf8_lossy(&text);
    Ok(text
        .lines()
        .filter_map(|line| line.split_once(':'))
        .map(|(name, value)| (name.into(), value.into()))
        .collect())
}

/// A value in a text like `calls=3,usec=9`.
pub fn part<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    text.split(',').find_map(|part| part.strip_prefix(name)?.strip_prefix('='))
}

impl Node {
    pub fn text(&self, field: &str) -> Option<&str> {
        self.info.get(field).map(String::as_str)
    }

    pub fn name(&self) -> String {
        let (host, port) = &self.address;
        if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") }
    }

    pub fn is_sentinel(&self) -> bool {
        self.info.contains_key("sentinel_masters")
    }

    pub fn role(&self) -> Option<&str> {
        match self.text("role") {
            _ if self.is_sentinel() => Some("sentinel"),
            Some("master") => Some("primary"),
            role => role.map(|_| "replica"),
        }
    }

    /// The true one, whatever `report-version` says.
    pub fn server_version(&self) -> Option<&str> {
        ["hashttl_server_version", "valkey_version", "redis_version"]
            .iter()
            .find_map(|field| self.text(field))
    }

    pub fn module_version(&self) -> Option<&str> {
        self.text("hashttl_version")
    }

    pub fn hashes(&self) -> Option<i64> {
        self.text("hashttl_hashes")?.parse().ok()
    }

    /// Commands from its primary or its AOF that failed. A MULTI in a torn AOF costs no data.
    pub fn dropped(&self) -> i64 {
        let count = |text: Option<&str>| text.and_then(|text| text.parse().ok()).unwrap_or(0);
        let nested = self.text("cmdstat_multi").and_then(|text| part(text, "failed_calls"));
        (count(self.text("unexpected_error_replies")) - count(nested)).max(0)
    }

    pub fn primary(&self) -> Option<Address> {
        Some((self.text("master_host")?.into(), self.text("master_port")?.parse().ok()?))
    }

    pub fn ask_module(&mut self, connection: &mut Connection, leaving: bool) -> RedisResult<()> {
        let mut doctor = |words: &[&str]| -> RedisResult<Vec<String>> {
            let lines: Vec<String> = ask(connection, words)?;
            Ok(lines.into_iter().filter(|line| line != "No problems found.").collect())
        };
        self.findings = doctor(&["HASHTTL.DOCTOR"])?;
        let is_old = self
            .module_version()
            .is_some_and(|version| ["0.1.", "0.2."].iter().any(|old| version.starts_with(old)));
        if leaving && is_old {
            self.obstacles.push(
                "This version cannot tell whether its files need it. Install a newer one.".into(),
            );
        } else if leaving {
            self.obstacles = doctor(&["HASHTTL.DOCTOR", "LEAVING"])?;
        }
        let settings: BTreeMap<String, Vec<u8>> = ask(connection, &["HASHTTL.CONFIG", "GET", "*"])?;
        self.settings = settings
            .into_iter()
            .map(|(name, value)| (name, value.escape_ascii().to_string()))
            .collect();
        Ok(())
    }
}

/// A replica that was restarted has forgotten what it dropped, but it has fewer TTL hashes than its
/// primary. Each hash that comes or goes moves the offset by more than this.
const BYTES_A_HASH: i64 = 16;

/// The counts of a replica and of its primary, if no look in a while finds them equal but for the lag.
pub fn mismatch(
    replica: &mut Connection,
    primary: &mut Connection,
) -> RedisResult<Option<(i64, i64)>> {
    // A flush takes many hashes at once, and they count until they are freed.
    const PATIENCE: Duration = Duration::from_secs(1);
    const LOOKS_TO_AGREE: usize = 20;
    let look = |connection: &mut Connection| -> RedisResult<[i64; 2]> {
        let info = info(connection)?;
        let number = |field| info.get(field).and_then(|text| text.parse().ok()).unwrap_or(0);
        Ok(["hashttl_hashes", "master_repl_offset"].map(number))
    };
    let (start, mut closest) = (Instant::now(), None::<(i64, i64, i64)>);
    for looks in 1.. {
        let ([theirs, ahead], [ours, reached]) = (look(primary)?, look(replica)?);
        let lag = (ahead - reached).abs();
        // The look with the least lag tells the most.
        if closest.is_none_or(|(least, ..)| lag <= least) {
            closest = Some((lag, ours, theirs));
        }
        let agrees =
            |(lag, ours, theirs): (i64, i64, i64)| (ours - theirs).abs() <= lag / BYTES_A_HASH;
        if closest.is_some_and(agrees) && (lag == 0 || looks >= LOOKS_TO_AGREE) {
            return Ok(None);
        }
        if looks >= LOOKS_TO_AGREE && start.elapsed() > PATIENCE {
            break;
        }
        std::thread::sleep(Duration::from_millis(5));
    }
    Ok(closest.map(|(_, ours, theirs)| (ours, theirs)))
}
