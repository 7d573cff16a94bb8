//! The command line.

use clap::{Args, Parser};
use hashttl_rdb::convert::Kind;
use hashttl_rdb::format::listpack::BackLength;
use hashttl_rdb::selection::Selection;
use hashttl_rdb::target::Target;
use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

const EXAMPLES: &str = "\
Examples:
  Give a backup to a stock Redis 8.2, with its field TTLs:
    hashttl-rdb convert --to redis-8.2 dump.rdb new.rdb
  Give it to a server or a tool that knows no field TTLs:
    hashttl-rdb convert --to redis-6.2 --drop field-ttls dump.rdb plain.rdb
  Put some of its keys into a running server:
    hashttl-rdb convert --to valkey-9.1 --match 'cart:*' --commands dump.rdb - | redis-cli --pipe
  See what a running server holds:
    redis-cli --rdb - | hashttl-rdb inspect -";

/// Converts and inspects the RDB files of Redis and Valkey, with their hash-field TTLs.
///
/// It exits with 0 if it has done its work, with 1 if it could not, and with 2 after a bad argument.
#[derive(Parser)]
#[command(version, after_help = EXAMPLES)]
pub enum Command {
    /// Write a file's data for another server
    #[command(after_help = EXAMPLES)]
    Convert(Convert),
    /// Say what a file holds
    #[command(after_help = EXAMPLES)]
    Inspect(Inspect),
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
