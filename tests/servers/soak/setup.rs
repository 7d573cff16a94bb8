//! The kinds of deployment that the soak runs on.

use std::{fmt, path::PathBuf};
use testkit::{Config, Host};

/// The keys have this many hash tags, and so slots.
pub const TAGS: usize = 9;
const ADMIN_LOGIN: &str = "AUTH app secret";
/// On a hardened server the clients have an allow-list.
pub const LOGIN: &str = "AUTH worker secret";
const WORKERS_COMMANDS: &str = "+auth +multi +exec +eval +hset +hget +hdel +hexists +hincrby +hsetex \
    +hpexpire +hpexpireat +hpersist +hpexpiretime +pexpireat";
pub const MAXMEMORY: &str = "400mb";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// One server with an AOF.
    Single,
    /// A primary, its replica, and that one's replica.
    Chain,
    /// Three primaries with a replica each.
    Cluster,
    /// A primary with two replicas, and three Sentinels.
    Watched,
}

/// What puts the jobs at risk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hazard {
    /// Workers read the streams during the faults, and not only afterwards.
    Workers,
    /// Some restarts leave the rules out of the configuration.
    MissingRules,
    SmallBound,
    /// Some hashes under a rule, and their streams, have TTLs of their own.
    OwnTtls,
    /// Some faults strike during a flood of short TTLs, and TTLs are extended before each failover.
    Load,
}

impl Hazard {
    pub const ALL: [Self; 5] =
        [Self::Workers, Self::MissingRules, Self::SmallBound, Self::OwnTtls, Self::Load];
}

#[derive(Clone)]
pub struct Setup {
    pub host: Host,
    pub shape: Shape,
    pub hardened: bool,
    pub neighbour: bool,
    /// Keys with a TTL of their own may be evicted. It does not go with `hardened`.
    pub maxmemory: bool,
    /// Whether every conversion waits, where one can.
    pub waits: bool,
    /// An earlier release to start with.
    pub library: Option<PathBuf>,
    /// `None` for a site without expiry streams.
    pub hazards: Option<Vec<Hazard>>,
    /// Whether the servers' turns and memory are judged.
    pub has_budgets: bool,
}

impl fmt::Display for Setup {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let (major, minor) = self.host.version;
        write!(out, "{:?} on {major}.{minor}", self.shape)?;
        let traits = [
            (self.hardened, "hardened"),
            (self.neighbour, "second module"),
            (self.maxmemory, "maxmemory"),
            (self.waits, "convert-at-once 0"),
            (!self.has_streams(), "no streams"),
        ];
        for (has, name) in traits {
            if has {
                write!(out, ", {name}")?;
            }
        }
        Ok(())
    }
}

impl Setup {
    pub fn config(&self, has_aof: bool) -> Config {
        let library = self.library.clone();
        // With a save point, SIGTERM saves. A process that is killed loses nothing unsynced.
        let mut config = Config { library, logs_turns: self.has_budgets, ..self.host.config() }
            .with("save 86400 1000000000\nappendfsync no\nauto-aof-rewrite-percentage 0\nrepl-backlog-size 32mb")
            .with("stream-node-max-entries 10")
            .with(if has_aof { "appendonly yes" } else { "appendonly no" });
        if self.shape == Shape::Cluster {
            config = config.with(
                "cluster-enabled yes\ncluster-node-timeout 30000\ncluster-migration-barrier 99",
            );
        }
        if self.neighbour {
            config = config.with_neighbour();
        }
        if self.has_streams() {
            config = config.module(&self.arguments_with_rules());
        }
        if self.maxmemory {
            config = config.with(&format!("maxmemory {MAXMEMORY}\nmaxmemory-policy volatile-lru"));
        }
        if self.hardened {
            config = Config { login: Some(ADMIN_LOGIN.into()), ..config }
                .disable("CONFIG SAVE BGSAVE SHUTDOWN KEYS FLUSHALL FLUSHDB HELLO RENAME PEXPIRE MODULE")
                .with("rename-command DEBUG SECRETDEBUG\nuser default off\nuser app on >secret ~* +@all")
                .with(&format!("user worker on >secret ~* {}", self.workers_commands()))
                .with("masteruser app\nmasterauth secret");
        }
        config
    }

    /// What follows the hash tag in each rule's keys, and the name of its stream.
    pub fn prefixes_and_streams(&self) -> Vec<(&'static str, &'static str)> {
        // The keys under the second rule, and its streams, get TTLs of their own.
        let mut all = vec![("job:", "due"), ("lapsing:", "lapsed")];
        if self.host.has_field_ttls() {
            // Such a host would keep every other hash for itself, and the model is not of its behaviour.
            all.push(("", "other"));
        }
        all
    }

    pub fn rules(&self) -> String {
        let mut rules = Vec::new();
        for tag in 0..TAGS {
            for (prefix, stream) in self.prefixes_and_streams() {
                rules.push(format!("{{{tag}}}{prefix}={stream}:{{}}"));
            }
        }
        rules.join(",")
    }

    pub fn has_streams(&self) -> bool {
        self.hazards.is_some()
    }

    pub fn has(&self, hazard: Hazard) -> bool {
        self.hazards.iter().flatten().any(|own| *own == hazard)
    }

    pub fn arguments_without_rules(&self) -> String {
        let waiting = if self.waits { "convert-at-once 0" } else { "" };
        let bound = if self.has(Hazard::SmallBound) { "expiry-stream-maxlen 20" } else { "" };
        format!("{waiting} {bound}")
    }

    pub fn arguments_with_rules(&self) -> String {
        format!("expiry-streams {} {}", self.rules(), self.arguments_without_rules())
    }

    pub fn admin_login(&self) -> Option<String> {
        self.hardened.then(|| ADMIN_LOGIN.into())
    }

    pub fn workers_commands(&self) -> String {
        let others = if self.neighbour { " +neighbour.verbatim +neighbour.effects" } else { "" };
        [WORKERS_COMMANDS, others].concat()
    }

    pub fn debug(&self) -> &str {
        if self.hardened { "SECRETDEBUG" } else { "DEBUG" }
    }
}
