//! The command line.

use clap::{ArgAction, Args, Parser};
use hashttl_rdb::convert::Kind;
use hashttl_rdb::format::listpack::BackLength;
use hashttl_rdb::selection::Selection;
use hashttl_rdb::target::Target;
use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

const EXAMPLES: &str = "\
\"The module\" is hashttl, which gives field TTLs to Redis 6.0 to 7.2 and Valkey 7.2 to 8.x. Between
servers that have field TTLs of their own, or with data that has none, you do not need it.

Examples:
  Give a backup to a stock Redis 8.2, with its field TTLs:
    hashttl-rdb convert --to redis-8.2 dump.rdb new.rdb
  Give it to a server or a tool that knows no field TTLs:
    hashttl-rdb convert --to redis-6.2 --drop field-ttls dump.rdb plain.rdb
  Put the backups of some shards into a running server or cluster, and prove it:
    hashttl-rdb import -h new shard-*.rdb
    hashttl-rdb verify -h new shard-*.rdb
  See what a running server holds:
    redis-cli --rdb - | hashttl-rdb inspect -";

/// Moves the RDB files of Redis and Valkey to another server or version, with their hash-field TTLs.
///
/// It exits with 0 if it has done its work, with 1 if it could not or has found a difference, and with 2
/// after a bad argument.
#[derive(Parser)]
#[command(name = "hashttl-rdb", version, after_help = EXAMPLES)]
pub enum Command {
    /// Write a file's data for another server
    #[command(after_help = EXAMPLES)]
    Convert(Convert),
    /// Say what a file holds
    #[command(after_help = EXAMPLES)]
    Inspect(Inspect),
    /// Send the keys of files to a running server or cluster
    #[command(after_help = EXAMPLES, disable_help_flag = true)]
    Import(Import),
    /// Compare the keys of files with those of a running server or cluster
    #[command(after_help = EXAMPLES, disable_help_flag = true)]
    Verify(Remote),
}

#[derive(Args)]
pub struct Import {
    #[command(flatten)]
    pub remote: Remote,
    /// Keep the hashes under a stream rule for the module, though the server has field TTLs
    #[arg(long)]
    pub keep_stream_rules: bool,
    /// Overwrite the keys that exist
    #[arg(long)]
    pub replace: bool,
    /// Check the inputs and the server, and write nothing
    #[arg(long)]
    pub dry_run: bool,
    /// How the server spells the size of some stream entries, where hashttl-rdb does not know
    #[arg(long, value_name = "SPELLING")]
    pub back_length: Option<BackLength>,
}

/// What `import` and `verify` share.
#[derive(Args)]
pub struct Remote {
    #[command(flatten)]
    pub access: hashttl_access::Flags,
    #[command(flatten)]
    pub keys: Keys,
    /// The server's database for all the keys
    #[arg(long, value_name = "N")]
    pub to_db: Option<u64>,
    /// What may be lost
    #[arg(long, value_name = "KIND,...", value_delimiter = ',')]
    pub drop: Vec<Kind>,
    /// Does nothing; redis-cli has it
    #[arg(long, hide = true)]
    no_auth_warning: bool,
    /// Does nothing, since a cluster's nodes are found in any case
    #[arg(short = 'c', hide = true)]
    cluster_mode: bool,
    /// Print this
    #[arg(long, action = ArgAction::Help)]
    help: Option<bool>,
    /// RDB files, which may be gzipped, or - for standard input
    #[arg(required = true, value_name = "INPUT")]
    pub inputs: Vec<PathBuf>,
}

#[derive(Args)]
pub struct Convert {
    /// The server that is to load the output, such as redis-6.2 or valkey-9.1
    #[arg(long, value_name = "SERVER", value_parser = Target::named)]
    pub to: Target,
    /// What may be lost
    #[arg(long, value_name = "KIND,...", value_delimiter = ',')]
    pub drop: Vec<Kind>,
    /// Keep the hashes under a stream rule for the module, though the server has field TTLs
    #[arg(long)]
    pub keep_stream_rules: bool,
    #[command(flatten)]
    pub keys: Keys,
    /// Write RESTORE commands for `redis-cli --pipe`, and no RDB file
    #[arg(long)]
    pub commands: bool,
    /// Let those commands replace the keys that exist
    #[arg(long, requires = "commands")]
    pub replace: bool,
    /// How the server spells the size of some stream entries, where hashttl-rdb does not know
    #[arg(long, value_name = "SPELLING")]
    pub back_length: Option<BackLength>,
    /// An RDB file, which may be gzipped, or - for standard input
    pub input: PathBuf,
    /// The file to write, or - for standard output
    pub output: PathBuf,
}

#[derive(Args)]
pub struct Inspect {
    #[command(flatten)]
    pub keys: Keys,
    /// Print a line of JSON for each hash, with its fields
    #[arg(long)]
    pub json: bool,
    /// An RDB file, which may be gzipped, or - for standard input
    pub input: PathBuf,
}

#[derive(Args)]
pub struct Keys {
    /// Take only the keys that match this pattern, as for SCAN. Give it again for more keys
    #[arg(long = "match", value_name = "GLOB")]
    patterns: Vec<OsString>,
    /// Take only the keys of this database
    #[arg(long, value_name = "N")]
    db: Option<u64>,
}

impl Keys {
    pub fn selection(&self) -> Selection {
        let patterns = self.patterns.iter().map(|pattern| pattern.as_bytes().to_vec());
        Selection::new(patterns.collect(), self.db)
    }
}
