//! Reaching a server and logging in, as redis-cli does.

mod connection;
mod tls;
mod uri;

pub use connection::Connection;

use crate::arguments::AccessFlags;
use crate::node::{Address, Failure};
use std::collections::BTreeSet;
use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::time::Duration;
use tls::Tls;
use uri::{Credentials, Uri};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Server,
    Sentinel,
}

#[derive(Clone)]
struct Login {
    user: Option<Vec<u8>>,
    password: Vec<u8>,
}

pub struct Access {
    pub start: Address,
    pub timeout: Duration,
    /// The logins are tried in their order, until a server accepts one.
    server_logins: Vec<Login>,
    sentinel_logins: Vec<Login>,
    tls: Option<Tls>,
    /// With `--tls`: the ports without it, by which the servers replicate. They get no password.
    plain_ports: BTreeSet<Address>,
}

impl Access {
    pub fn new(mut flags: AccessFlags) -> Result<Self, String> {
        let mut credentials = Credentials::None;
        if let Some(text) = &flags.uri {
            let uri = Uri::parse(text)?;
            flags.host = uri.host;
            flags.port = uri.port;
            flags.tls.is_on |= uri.has_tls;
            credentials = uri.credentials;
        }
        // The host is printed, so it must not be a URI with a password.
        if flags.host.contains(['@', '/']) {
            return Err("-h takes a host name or an address; give a URI with -u".into());
        }
        let server_logins = server_logins(credentials, flags.user, flags.password);
        let sentinel_logins = match flags.sentinel_password {
            Some(password) => vec![Login {
                user: flags.sentinel_user.map(String::into_bytes),
                password: password.into_vec(),
            }],
            None => server_logins.clone(),
        };
        Ok(Self {
            start: match flags.socket {
                Some(path) => Address::Socket(path),
                None => Address::Tcp(flags.host, flags.port),
            },
            timeout: Duration::from_secs(flags.timeout),
            server_logins,
            sentinel_logins,
            tls: if flags.tls.is_on { Some(Tls::new(flags.tls)?) } else { None },
            plain_ports: BTreeSet::new(),
        })
    }

    pub fn uses_tls(&self) -> bool {
        self.tls.is_some()
    }

    /// A server has said that it replicates without TLS, with this address.
    pub fn note_plain_port(&mut self, address: &Address) {
        if *address != self.start {
            self.plain_ports.insert(address.clone());
        }
    }

    pub fn is_plain_port(&self, address: &Address) -> bool {
        self.plain_ports.contains(address)
    }

    /// Like redis-cli, it goes on after a refused login, since the server may not need one.
    pub fn connect(&self, address: &Address, kind: Kind) -> Result<Connection, Failure> {
        if self.is_plain_port(address) {
            return Connection::open(address, None, self.timeout);
        }
        let mut connection = Connection::open(address, self.tls.as_ref(), self.timeout)?;
        let logins = match kind {
            Kind::Server => &self.server_logins,
            Kind::Sentinel => &self.sentinel_logins,
        };
        for login in logins {
            if connection.log_in(login.user.as_deref(), &login.password)? {
                break;
            }
        }
        Ok(connection)
    }
}

/// What a URI has comes before what the flags have.
fn server_logins(
    from_uri: Credentials,
    user: Option<String>,
    password: Option<OsString>,
) -> Vec<Login> {
    let user = user.map(String::into_bytes);
    let password = password.map(OsString::into_vec);
    let mut logins = Vec::new();
    match from_uri {
        Credentials::None => {
            if let Some(password) = password {
                logins.push(Login { user, password });
            }
        }
        Credentials::OneWord(word) => {
            // redis-cli takes the word as the password. Beside another password it may be the user.
            if let Some(password) = password {
                logins.push(Login { user: Some(word.clone()), password });
            }
            logins.push(Login { user, password: word });
        }
        Credentials::Both { user: uri_user, password: uri_password } => {
            let user = if uri_user.is_empty() { user } else { Some(uri_user) };
            let password =
                if uri_password.is_empty() { password.unwrap_or_default() } else { uri_password };
            logins.push(Login { user, password });
        }
    }
    logins
}
