//! The flags for reaching a server, which are those of redis-cli.

use clap::Args;
use clap::error::{ContextKind, ErrorKind};
use std::ffi::OsString;
use std::path::PathBuf;

#[derive(Args)]
pub struct Flags {
    /// The server's host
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
    #[command(flatten)]
    pub tls: TlsFlags,
    /// Seconds to wait for a server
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

/// Says what is wrong without quoting what was typed, since a password may stand in the wrong place. A
/// request for help is answered here, and ends the program.
pub fn explain(error: clap::Error) -> String {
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
            format!("missing or invalid value for '{flag}'; see --help")
        }
        _ => {
            "an argument is not known, and is not shown in case it is a password; see --help".into()
        }
    }
}
