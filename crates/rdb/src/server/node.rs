//! What one server says of itself. It needs only INFO, which managed services allow too.

use super::local_time;
use crate::target::parse_release;
use hashttl_access::{Address, Connection, Failure};
use hashttl_core::hash::Millis;

pub struct Node {
    pub address: Address,
    pub is_valkey: bool,
    /// The true one, whatever `report-version` says.
    version: String,
    pub series: (u32, u32),
    pub is_in_cluster: bool,
    pub is_replica: bool,
    /// The version of the hashttl module, if it is loaded.
    pub hashttl: Option<(u32, u32)>,
    /// In lower case.
    pub other_modules: Vec<String>,
    /// It changes with a restart and with a new role.
    pub identity: String,
    pub evicted_keys: u64,
    /// By how much its clock is ahead of this machine's, at most.
    pub clock_ahead: Millis,
}

impl Node {
    pub(super) fn ask(address: &Address, connection: &mut Connection) -> Result<Self, Failure> {
        let mut info = String::new();
        for words in [&["INFO"][..], &["INFO", "modules"], &["INFO", "hashttl"]] {
            info += &String::from_utf8_lossy(&connection.ask::<Vec<u8>>(words)?);
        }
        let field =
            |name: &str| info.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
        if field("loading") == Some("1") {
            return Err(Failure::Loading);
        }
        if field("redis_mode").or(field("server_mode")) == Some("sentinel") {
            return Err(Failure::Refused("it is a Sentinel, so name its primary".into()));
        }
        let version =
            field("hashttl_server_version").or(field("valkey_version")).or(field("redis_version"));
        let version = version.unwrap_or_default();
        let Some(series) = parse_release(version) else {
            return Err(Failure::NotUnderstood("the version in INFO".into()));
        };

        let mut other_modules = Vec::new();
        for line in info.lines() {
            let name = line.strip_prefix("module:name=").and_then(|rest| rest.split(',').next());
            // Valkey 9 lists its Lua engine as a module.
            other_modules.extend(
                name.filter(|name| !["hashttl", "lua"].contains(name)).map(str::to_lowercase),
            );
        }
        Ok(Self {
            address: address.clone(),
            is_valkey: field("valkey_version").is_some(),
            version: version.escape_default().to_string(),
            series,
            is_in_cluster: field("cluster_enabled") == Some("1"),
            is_replica: field("role") == Some("slave"),
            hashttl: field("hashttl_version").and_then(parse_release),
            other_modules,
            identity: ["run_id", "role"].map(|name| field(name).unwrap_or_default()).concat(),
            evicted_keys: field("evicted_keys").and_then(|count| count.parse().ok()).unwrap_or(0),
            clock_ahead: clock_ahead(connection)?,
        })
    }

    /// As in `Valkey 9.1.0`.
    pub fn release(&self) -> String {
        format!("{} {}", if self.is_valkey { "Valkey" } else { "Redis" }, self.version)
    }

    pub fn has_pexpiretime(&self) -> bool {
        self.series >= (7, 0) || self.hashttl.is_some()
    }
}

fn clock_ahead(connection: &mut Connection) -> Result<Millis, Failure> {
    let before = local_time();
    let (seconds, micros): (Millis, Millis) = connection.ask(&["TIME"])?;
    // Both clocks are cut to whole milliseconds.
    Ok(seconds.saturating_mul(1000).saturating_add(micros / 1000 + 1).saturating_sub(before))
}
