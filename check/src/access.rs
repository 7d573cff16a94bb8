//! Reaching a server, with the flags of redis-cli.

use redis::{
    Client, ClientTlsConfig, Connection, ConnectionAddr, IntoConnectionInfo, RedisConnectionInfo,
    RedisResult, TlsCertificates,
};
use std::path::PathBuf;
use std::time::Duration;

#[derive(clap::Args)]
pub struct Flags {
    /// A primary, a replica, a Sentinel or a cluster node
    #[arg(short = 'h', default_value = "127.0.0.1")]
    host: String,
    /// Its port
    #[arg(short = 'p', default_value_t = 6379)]
    port: u16,
    /// The same as a redis:// or rediss:// URI, which may have the user and password
    #[arg(short = 'u', conflicts_with_all = ["host", "port"])]
    uri: Option<String>,
    /// The user on the servers
    #[arg(long)]
    user: Option<String>,
    /// Its password
    #[arg(short = 'a', long = "pass", env = "REDISCLI_AUTH", hide_env_values = true)]
    password: Option<String>,
    /// The user on the Sentinels
    #[arg(long)]
    sentinel_user: Option<String>,
    /// Its password
    #[arg(long, env = "HASHTTL_SENTINEL_AUTH", hide_env_values = true)]
    sentinel_password: Option<String>,
    /// Use TLS. As redis-cli does, it checks a certificate's issuer and not its names
    #[arg(long)]
    tls: bool,
    /// The issuer's certificate, if the system lacks it
    #[arg(long)]
    cacert: Option<PathBuf>,
    /// The client's certificate
    #[arg(long, requires = "key")]
    cert: Option<PathBuf>,
    /// Its private key
    #[arg(long, requires = "cert")]
    key: Option<PathBuf>,
    /// Accept any certificate
    #[arg(long)]
    insecure: bool,
    /// Seconds to wait for a server
    #[arg(short = 't', long, default_value_t = 5, value_parser = clap::value_parser!(u64).range(1..=3600))]
    timeout: u64,
}

pub type Address = (String, u16);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Login {
    Server,
    Sentinel,
}

pub struct Access {
    pub start: Address,
    pub timeout: Duration,
    logins: [RedisConnectionInfo; 2],
    tls: Option<TlsCertificates>,
    insecure: bool,
}

fn login(user: Option<String>, password: Option<String>) -> RedisConnectionInfo {
    let info = RedisConnectionInfo::default().set_skip_set_lib_name();
    let info = user.into_iter().fold(info, RedisConnectionInfo::set_username);
    password.into_iter().fold(info, RedisConnectionInfo::set_password)
}

impl Access {
    pub fn new(mut flags: Flags) -> Result<Self, String> {
        if let Some(uri) = &flags.uri {
            let info =
                uri.as_str().into_connection_info().map_err(|why| format!("bad URI: {why}"))?;
            (flags.host, flags.port) = match info.addr() {
                ConnectionAddr::Tcp(host, port) => (host.clone(), *port),
                ConnectionAddr::TcpTls { host, port, .. } => {
                    flags.tls = true;
                    (host.clone(), *port)
                }
                _ => return Err("the URI must have a host and a port".into()),
            };
            let settings = info.redis_settings();
            flags.user = settings.username().map(String::from).or(flags.user);
            flags.password = settings.password().map(String::from).or(flags.password);
        }
        let read = |path: Option<PathBuf>| {
            let read =
                |path| std::fs::read(&path).map_err(|why| format!("cannot read {path:?}: {why}"));
            path.map(read).transpose()
        };
        let client_tls = read(flags.cert)?.zip(read(flags.key)?);
        let certificates = TlsCertificates {
            client_tls: client_tls
                .map(|(client_cert, client_key)| ClientTlsConfig { client_cert, client_key }),
            root_cert: read(flags.cacert)?,
        };
        Ok(Self {
            start: (flags.host, flags.port),
            timeout: Duration::from_secs(flags.timeout),
            logins: [
                login(flags.user, flags.password),
                login(flags.sentinel_user, flags.sentinel_password),
            ],
            tls: flags.tls.then_some(certificates),
            insecure: flags.insecure,
        })
    }

    pub fn connect(&self, (host, port): &Address, login: Login) -> RedisResult<Connection> {
        let info = (host.as_str(), *port).into_connection_info()?;
        let info = info.set_redis_settings(self.logins[login as usize].clone());
        let client = match self.tls.clone() {
            None => Client::open(info)?,
            Some(certificates) => {
                let (host, port, insecure) = (host.clone(), *port, self.insecure);
                let info = info.set_addr(ConnectionAddr::TcpTls {
                    host,
                    port,
                    insecure,
                    tls_params: None,
                });
                let info =
                    Client::build_with_tls(info, certificates)?.get_connection_info().clone();
                // A deployment names its servers by address, which their certificates seldom have.
                let mut address = info.addr().clone();
                address.set_danger_accept_invalid_hostnames(true);
                Client::open(info.set_addr(address))?
            }
        };
        let connection = client.get_connection_with_timeout(self.timeout)?;
        connection.set_read_timeout(Some(self.timeout))?;
        connection.set_write_timeout(Some(self.timeout))?;
        Ok(connection)
    }
}
