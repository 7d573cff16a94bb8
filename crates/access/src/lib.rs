//! Reaching a server and logging in, as redis-cli does.

mod connection;
mod flags;
#[cfg_attr(not(feature = "tls"), path = "no_tls.rs")]
mod tls;
mod uri;

pub use connection::{Connection, Failure};
pub use flags::{Flags, explain};

use std::ffi::OsString;
use std::fmt;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;
use std::time::Duration;
use tls::Tls;
use uri::{Credentials, Uri};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Address {
    /// Port 0 stands for a server whose address nobody knows.
    Tcp(String, u16),
    Socket(PathBuf),
}

impl fmt::Display for Address {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Tcp(host, port) if host.contains(':') => write!(out, "[{host}]:{port}"),
            Self::Tcp(host, port) => write!(out, "{host}:{port}"),
            Self::Socket(path) => write!(out, "{}", path.display()),
        }
    }
}

pub struct Login {
    pub user: Option<Vec<u8>>,
    pub password: Vec<u8>,
}

pub struct Access {
    pub start: Address,
    pub timeout: Duration,
    /// Whether the URI names another database than 0. Nothing here selects it.
    pub names_database: bool,
    /// They are tried in their order, until a server accepts one.
    logins: Vec<Login>,
    tls: Option<Tls>,
}

impl Access {
    pub fn new(mut flags: Flags) -> Result<Self, String> {
        let mut credentials = Credentials::None;
        let mut names_database = false;
        if let Some(text) = &flags.uri {
            let uri = Uri::parse(text)?;
            flags.host = uri.host;
            flags.port = uri.port;
            flags.tls.is_on |= uri.has_tls;
            credentials = uri.credentials;
            names_database = uri.names_database;
        }
        // The host is printed, so it must not be a URI with a password.
        if flags.host.contains(['@', '/']) {
            return Err("-h takes a host name or an address; give a URI with -u".into());
        }
        Ok(Self {
            start: match flags.socket {
                Some(path) => Address::Socket(path),
                None => Address::Tcp(flags.host, flags.port),
            },
            timeout: Duration::from_secs(flags.timeout),
            names_database,
            logins: server_logins(credentials, flags.user, flags.password),
            tls: if flags.tls.is_on { Some(Tls::new(flags.tls)?) } else { None },
        })
    }

    pub fn uses_tls(&self) -> bool {
        self.tls.is_some()
    }

    pub fn connect(&self, address: &Address) -> Result<Connection, Failure> {
        self.connect_as(address, &self.logins)
    }

    /// Like redis-cli, it goes on after a refused login, since the server may not need one.
    pub fn connect_as(&self, address: &Address, logins: &[Login]) -> Result<Connection, Failure> {
        let mut connection = Connection::open(address, self.tls.as_ref(), self.timeout)?;
        for login in logins {
            if connection.log_in(login.user.as_deref(), &login.password)? {
                break;
            }
        }
        Ok(connection)
    }

    pub fn connect_without_tls_or_login(&self, address: &Address) -> Result<Connection, Failure> {
        Connection::open(address, None, self.timeout)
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
