//! Which login and which kind of port each node gets.

use crate::node::{Address, Failure};
pub use hashttl_access::Connection;
use hashttl_access::{Flags, Login};
use std::collections::BTreeSet;
use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::time::Duration;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Server,
    Sentinel,
}

pub struct Access {
    servers: hashttl_access::Access,
    /// `None` if the Sentinels have the servers' login.
    sentinel_login: Option<Login>,
    /// With `--tls`: the ports without it, by which the servers replicate. They get no password.
    plain_ports: BTreeSet<Address>,
}

impl Access {
    pub fn new(
        flags: Flags,
        sentinel_user: Option<String>,
        sentinel_password: Option<OsString>,
    ) -> Result<Self, String> {
        let user = sentinel_user.map(String::into_bytes);
        Ok(Self {
            servers: hashttl_access::Access::new(flags)?,
            sentinel_login: sentinel_password.map(|word| Login { user, password: word.into_vec() }),
            plain_ports: BTreeSet::new(),
        })
    }

    pub fn start(&self) -> &Address {
        &self.servers.start
    }

    pub fn timeout(&self) -> Duration {
        self.servers.timeout
    }

    pub fn uses_tls(&self) -> bool {
        self.servers.uses_tls()
    }

    /// A server has said that it replicates without TLS, with this address.
    pub fn note_plain_port(&mut self, address: &Address) {
        if address != self.start() {
            self.plain_ports.insert(address.clone());
        }
    }

    pub fn is_plain_port(&self, address: &Address) -> bool {
        self.plain_ports.contains(address)
    }

    pub fn connect(&self, address: &Address, kind: Kind) -> Result<Connection, Failure> {
        let connection = match &self.sentinel_login {
            _ if self.is_plain_port(address) => self.servers.connect_without_tls_or_login(address),
            Some(login) if kind == Kind::Sentinel => {
                self.servers.connect_as(address, std::slice::from_ref(login))
            }
            _ => self.servers.connect(address),
        };
        Ok(connection?)
    }
}
