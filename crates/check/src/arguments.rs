//! The command line.

use clap::{ArgAction, Parser};
use hashttl_access::Flags;
use std::ffi::OsString;

/// Checks every server of the deployment that the given one belongs to. That may be a primary, a replica,
/// a Sentinel or a cluster node.
///
/// It exits with 0 if that is safe, with 1 if not, and with 2 after a bad argument.
#[derive(Parser)]
#[command(name = "hashttl-check", version, disable_help_flag = true)]
pub struct Arguments {
    #[command(flatten)]
    pub access: Flags,
    /// The user on the Sentinels, if they have a login of their own
    #[arg(long)]
    pub sentinel_user: Option<String>,
    /// Its password
    #[arg(long, allow_hyphen_values = true)]
    #[arg(env = "HASHTTL_SENTINEL_AUTH", hide_env_values = true)]
    pub sentinel_password: Option<OsString>,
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
