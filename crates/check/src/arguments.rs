//! The command line. The flags for reaching a server are those of redis-cli.

use clap::error::{ContextKind, ErrorKind};
use clap::{ArgAction, Args, Parser};
use std::ffi::OsString;
use std::path::PathBuf;

/// Checks every server of the deployment that the given one belongs to.
///
/// It exits with 0 if that is safe, with 1 if not, and with 2 after a bad argument.
#[derive(Parser)]
#[command(version, disable_help_flag = true)]
pub struct Arguments {
    #[command(flatten)]
    pub access: AccessFlags,
    /// Of a Sentinel's primaries, check only this one
    #[arg(long)]
    pub name: Option<String>,
    /// Ask whether the module can be taken out now
    #[arg(long)]
    pub leaving: bool,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
    /// Does nothing; redis-cli has it
    #[arg(long, hide = true)]
    no_auth_warning: bool,
    /// Does nothing, since the check finds a cluster's nodes in any case
    #[arg(short = 'c', hide = true)]
    cluster_mode: bool,
    /// Does nothing, since the check covers all databases
    #[arg(short = 'n', hide = true)]
    database: Option<u32>,
    /// Print this
    #[arg(long, action = ArgAction::Help)]
    help: Option<bool>,
}

#[derive(Args)]
pub struct AccessFlags {
    /// A primary, a replica, a Sentinel or a cluster node
    #[arg(short = 'h', default_value = "127.0.0.1")]
    pub host: String,
    /// Its port
    #[arg(short = 'p', default_value_t = 6379)]
    pub port: u16,
    /// Its Unix socket, in place of the host and the port
    #[arg(short = 's')]
    pub socket: Option<PathBuf>,
    /// The same as a redis:// or rediss:// URI, which may have the user and password
    #[arg(short = 'u', conflicts_with_all = ["host", "port"])]
    pub uri: Option<String>,
    /// The user on the servers
    #[arg(long)]
    pub user: Option<String>,
    /// Its password
    #[arg(short = 'a', long = "pass", allow_hyphen_values = true)]
    #[arg(env = "REDISCLI_AUTH", hide_env_values = true)]
    pub password: Option<OsString>,
    /// The user on the Sentinels, if they have a login of their own
    #[arg(long)]
    pub sentinel_user: Option<String>,
    /// Its password
    #[arg(long, allow_hyphen_values = true)]
    #[arg(env = "HASHTTL_SENTINEL_AUTH", hide_env_values = true)]
    pub sentinel_password: Option<OsString>,
    #[command(flatten)]
    pub tls: TlsFlags,
    /// Seconds to wait for a server, and for a replica to reach its primary
    #[arg(short = 't', long, default_value_t = 5)]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=3600))]
    pub timeout: u64,
}

#[derive(Args)]
pub struct TlsFlags {
    /// Use TLS. As redis-cli does, it checks a certificate's issuer and not its names
    #[arg(long = "tls")]
    pub is_on: bool,
    /// The issuer's certificate, if the system lacks it
    #[arg(long)]
    pub cacert: Option<PathBuf>,
    /// A folder of issuers' certificates
    #[arg(long)]
    pub cacertdir: Option<PathBuf>,
    /// The client's certificate
    #[arg(long, requires = "key")]
    pub cert: Option<PathBuf>,
    /// Its private key
    #[arg(long, requires = "cert")]
    pub key: Option<PathBuf>,
    /// The server's name for TLS
    #[arg(long)]
    pub sni: Option<String>,
    /// The ciphers for TLS 1.2
    #[arg(long)]
    pub tls_ciphers: Option<String>,
    /// The cipher suites for TLS 1.3
    #[arg(long)]
    pub tls_ciphersuites: Option<String>,
    /// Accept any certificate
    #[arg(long)]
    pub insecure: bool,
}

/// An error never quotes what was typed, since a password may stand in the wrong place.
pub fn parse() -> Result<Arguments, String> {
    let error = match Arguments::try_parse() {
        Ok(arguments) => return Ok(arguments),
        Err(error) => error,
    };
    match (error.kind(), error.get(ContextKind::InvalidArg)) {
        // These messages have only our own words.
        (
            ErrorKind::DisplayHelp
            | ErrorKind::DisplayVersion
            | ErrorKind::ArgumentConflict
            | ErrorKind::MissingRequiredArgument,
            _,
        ) => error.exit(),
        (ErrorKind::InvalidValue | ErrorKind::ValueValidation, Some(flag)) => {
            Err(format!("missing or invalid value for '{flag}'; see --help"))
        }
        _ => Err("an argument is not known, and is not shown in case it is a password; see --help"
            .into()),
    }
}
