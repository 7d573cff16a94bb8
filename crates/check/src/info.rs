//! Reading INFO. A field that the verdict needs must be there and make sense, or the node fails.

use crate::node::{
    Address, Answer, Comparison, Counts, Failure, Link, ListedReplica, Module, Saving, Server,
    Version,
};
use std::collections::BTreeMap;
use std::str::FromStr;

/// No server has that many, and each gets a row.
const MOST_REPLICAS: usize = 10_000;

pub struct Info(BTreeMap<String, String>);

impl Info {
    pub fn parse(text: &[u8]) -> Self {
        let mut fields = BTreeMap::new();
        for line in String::from_utf8_lossy(text).lines() {
            if let Some((name, value)) = line.split_once(':') {
                fields.insert(name.into(), value.into());
            }
        }
        Self(fields)
    }

    pub fn get(&self, field: &str) -> Option<&str> {
        self.0.get(field).map(String::as_str)
    }

    pub fn text(&self, field: &str) -> Result<&str, Failure> {
        self.get(field).ok_or_else(|| not_understood(field))
    }

    pub fn number<T: FromStr>(&self, field: &str) -> Result<T, Failure> {
        self.text(field)?.parse().map_err(|_| not_understood(field))
    }

    /// A value in a field like `calls=3,usec=9`.
    fn part(&self, field: &str, name: &str) -> Option<&str> {
        self.get(field)?.split(',').find_map(|part| part.strip_prefix(name)?.strip_prefix('='))
    }

    fn version(&self, field: &str) -> Result<Version, Failure> {
        Version::parse(self.text(field)?).ok_or_else(|| not_understood(field))
    }

    pub fn is_sentinel(&self) -> bool {
        self.get("sentinel_masters").is_some()
    }

    pub fn is_loading(&self) -> bool {
        self.get("loading") == Some("1") || self.get("async_loading") == Some("1")
    }

    pub fn is_in_a_cluster(&self) -> bool {
        self.get("cluster_enabled") == Some("1")
    }

    pub fn counts(&self) -> Result<Counts, Failure> {
        Ok(Counts {
            hashes: self.number("hashttl_hashes")?,
            fields_with_ttl: self.number("hashttl_fields_with_ttl")?,
        })
    }

    /// The parts that take other commands than INFO are left empty.
    pub fn answer(&self) -> Result<Answer, Failure> {
        let version = self.server_version()?;
        if self.is_sentinel() {
            return Ok(Answer::Sentinel { version, watches: Vec::new() });
        }
        Ok(Answer::Server(Box::new(Server {
            version,
            is_valkey: self.get("valkey_version").is_some(),
            link: self.link()?,
            replicas: self.replicas()?,
            dropped: self.dropped_commands()?,
            eviction_policy: self.eviction_policy()?,
            module: self.module()?,
            cluster: None,
            comparison: Comparison::Unproved,
            lag: None,
            saving: if self.get("aof_enabled") == Some("1") { Saving::On } else { Saving::Unknown },
        })))
    }

    fn server_version(&self) -> Result<Version, Failure> {
        for field in ["hashttl_server_version", "valkey_version"] {
            if self.get(field).is_some() {
                return self.version(field);
            }
        }
        self.version("redis_version")
    }

    fn link(&self) -> Result<Option<Link>, Failure> {
        match self.text("role")? {
            "master" => Ok(None),
            "slave" => Ok(Some(Link {
                primary: Address::Tcp(
                    self.text("master_host")?.into(),
                    self.number("master_port")?,
                ),
                is_up: self.text("master_link_status")? == "up",
            })),
            _ => Err(not_understood("role")),
        }
    }

    /// The server may count a replica and have no line for it. Such a replica gets port 0.
    fn replicas(&self) -> Result<Vec<ListedReplica>, Failure> {
        let count: usize = self.number("connected_slaves")?;
        if count > MOST_REPLICAS {
            return Err(not_understood("connected_slaves"));
        }
        let mut replicas = Vec::new();
        for nth in 0..count {
            let field = format!("slave{nth}");
            let host = self.part(&field, "ip").unwrap_or("?");
            let port = self.part(&field, "port").and_then(|port| port.parse().ok());
            replicas.push(ListedReplica {
                address: Address::Tcp(host.into(), port.unwrap_or(0)),
                is_online: self.part(&field, "state") == Some("online"),
            });
        }
        Ok(replicas)
    }

    /// Only the module, from version 0.5 on, can tell a harmless error in a torn AOF from the others.
    fn dropped_commands(&self) -> Result<i64, Failure> {
        if self.get("hashttl_failed_commands").is_some() {
            return self.number("hashttl_failed_commands");
        }
        self.number("unexpected_error_replies")
    }

    fn eviction_policy(&self) -> Result<Option<String>, Failure> {
        if self.number::<u64>("maxmemory")? == 0 {
            return Ok(None);
        }
        Ok(Some(self.text("maxmemory_policy")?.into()))
    }

    fn module(&self) -> Result<Option<Module>, Failure> {
        if self.get("hashttl_version").is_none() {
            return Ok(None);
        }
        let version = self.version("hashttl_version")?;
        let mut module = Module { version, counts: self.counts()?, ..Module::default() };
        // Versions before 0.4 do not count these.
        if self.get("hashttl_stream_entries_mismatched").is_some() {
            module.mismatched_entries = self.number("hashttl_stream_entries_mismatched")?;
        }
        Ok(Some(module))
    }
}

fn not_understood(field: &str) -> Failure {
    Failure::NotUnderstood(format!("{field} in INFO"))
}

#[cfg(test)]
mod tests {
    use super::*;

    const REPLICA: &str = "redis_version:7.4.0\nhashttl_server_version:7.0.15\nrole:slave\n\
        master_host:::1\nmaster_port:6379\nmaster_link_status:up\nconnected_slaves:2\n\
        slave0:ip=db,port=6380,state=online,offset=9\nunexpected_error_replies:5\n\
        cmdstat_multi:calls=9,failed_calls=2\nmaxmemory:0\nhashttl_version:0.4.0\n\
        hashttl_hashes:3\nhashttl_fields_with_ttl:7\n";

    #[test]
    fn a_replica_that_has_no_line_is_listed_too() {
        let Ok(Answer::Server(server)) = Info::parse(REPLICA.as_bytes()).answer() else { panic!() };
        let listed: Vec<_> = server.replicas.iter().map(|one| one.address.to_string()).collect();
        assert_eq!(listed, ["db:6380", "?:0"]);
        assert_eq!(server.link.unwrap().primary.to_string(), "[::1]:6379");
        assert_eq!((server.version.series, server.dropped), ((7, 0), 5));
    }

    #[test]
    fn a_field_that_is_missing_or_garbled_is_a_failure() {
        let needed = [
            "role",
            "master_port",
            "connected_slaves",
            "unexpected_error_replies",
            "maxmemory",
            "hashttl_hashes",
            "hashttl_fields_with_ttl",
        ];
        for field in needed {
            for replacement in ["\nother:".to_string(), format!("\n{field}:x")] {
                let text = REPLICA.replace(&format!("\n{field}:"), &replacement);
                let failure = Info::parse(text.as_bytes()).answer().unwrap_err();
                assert_eq!(failure, not_understood(field));
            }
        }
    }
}
