//! What one node has said of itself. These values are all that the verdict looks at.

pub use hashttl_access::Address;
use std::collections::BTreeMap;
use std::time::Duration;

/// Why a node could not be read, or not in full.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Failure {
    Unreachable(String),
    Refused(String),
    /// It names the part of the answer.
    NotUnderstood(String),
    Loading,
    /// It is known only by a port without TLS, where it wants a login.
    WantsLoginWithoutTls,
    /// The server at this address counts a replica that no address leads to.
    Unaccounted(Address),
}

#[derive(Clone, Debug)]
pub struct Node {
    pub address: Address,
    /// The other addresses that have led to the same process.
    pub aliases: Vec<Address>,
    /// A Sentinel's name for the primary, if the check covers several. Nodes are compared within a group.
    pub group: String,
    pub answer: Answer,
    pub failure: Option<Failure>,
}

#[derive(Clone, Debug)]
pub enum Answer {
    None,
    Sentinel { version: Version, watches: Vec<Watch> },
    Server(Box<Server>),
}

/// What a Sentinel believes of one primary.
#[derive(Clone, Debug)]
pub struct Watch {
    pub name: String,
    pub primary: Address,
    pub is_down: bool,
    pub quorum: usize,
    /// Its `down-after-milliseconds`.
    pub down_after: Duration,
}

/// Whether a server has an AOF or save points.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Saving {
    On,
    Off,
    Unknown,
}

/// How long a replica has taken to reach its primary's offset.
#[derive(Clone, Copy, Debug)]
pub enum Lag {
    Of(Duration),
    /// The check has waited this long in vain.
    Over(Duration),
}

/// How a replica's counts compare with its primary's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparison {
    Equal,
    Differs { replica: Counts, primary: Counts },
    Unproved,
}

/// The cluster as one of its nodes sees it.
#[derive(Clone, Debug, Default)]
pub struct ClusterView {
    pub id: String,
    /// The id of the primary that this node replicates.
    pub primary_id: Option<String>,
    pub others: Vec<Member>,
    pub is_up: bool,
}

#[derive(Clone, Debug)]
pub struct Member {
    pub id: String,
    /// The one for clients, which may differ from the one that replication uses.
    pub address: Address,
    pub is_failing: bool,
}

#[derive(Clone, Debug)]
pub struct Server {
    /// The true one, whatever `report-version` says.
    pub version: Version,
    pub is_valkey: bool,
    /// A primary has none.
    pub link: Option<Link>,
    /// Each replica that it counts.
    pub replicas: Vec<ListedReplica>,
    /// Commands from its primary or its AOF that failed.
    pub dropped: i64,
    /// Its `maxmemory-policy`, if it has a `maxmemory`.
    pub eviction_policy: Option<String>,
    pub module: Option<Module>,
    pub cluster: Option<ClusterView>,
    /// How its data compares with its primary's.
    pub comparison: Comparison,
    /// `None` for a primary, and for a replica without a link.
    pub lag: Option<Lag>,
    pub saving: Saving,
}

#[derive(Clone, Debug)]
pub struct Link {
    pub primary: Address,
    pub is_up: bool,
}

#[derive(Clone, Debug)]
pub struct ListedReplica {
    pub address: Address,
    /// It is not while it does a full sync.
    pub is_online: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Module {
    pub version: Version,
    pub counts: Counts,
    /// Entries of expiry streams that it could not add as its primary or its AOF had them.
    pub mismatched_entries: i64,
    pub settings: BTreeMap<String, String>,
    /// What HASHTTL.DOCTOR says.
    pub findings: Vec<String>,
    /// What HASHTTL.DOCTOR RISKS says.
    pub risks: Vec<String>,
    /// What HASHTTL.DOCTOR LEAVING says.
    pub obstacles: Vec<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Counts {
    pub hashes: i64,
    pub fields_with_ttl: i64,
}

#[derive(Clone, Debug, Default)]
pub struct Version {
    pub text: String,
    /// The major and the minor number.
    pub series: (u32, u32),
}

impl Version {
    pub fn parse(text: &str) -> Option<Self> {
        let mut numbers = text.split('.');
        let major = numbers.next()?.parse().ok()?;
        let minor = numbers.next()?.parse().ok()?;
        Some(Self { text: text.into(), series: (major, minor) })
    }
}

impl Node {
    pub fn server(&self) -> Option<&Server> {
        match &self.answer {
            Answer::Server(server) => Some(server),
            _ => None,
        }
    }

    pub fn module(&self) -> Option<&Module> {
        self.server()?.module.as_ref()
    }

    pub fn is_primary(&self) -> bool {
        self.server().is_some_and(|server| server.link.is_none())
    }

    pub fn is_at(&self, address: &Address) -> bool {
        self.address == *address || self.aliases.contains(address)
    }
}

impl Server {
    pub fn has_native_ttls(&self) -> bool {
        self.version.series >= if self.is_valkey { (9, 0) } else { (7, 4) }
    }

    /// Whether it can do a full sync from `primary`. A server loads no RDB of a later format.
    pub fn can_load_rdb_of(&self, primary: &Self) -> bool {
        if primary.has_native_ttls() {
            return self.is_valkey == primary.is_valkey
                && self.version.series >= primary.version.series;
        }
        // Redis 6.0 and 6.2 have one format, and so have Redis 7.2 and Valkey before 9.
        let first_with_that_format = match primary.version.series {
            (..=6, _) => (6, 0),
            series => series.min((7, 2)),
        };
        self.version.series >= first_with_that_format
    }
}

impl Module {
    pub fn has_rules(&self) -> bool {
        self.settings.get("expiry-streams").is_some_and(|rules| !rules.is_empty())
    }

    pub fn knows_leaving(&self) -> bool {
        self.version.series >= (0, 3)
    }

    pub fn knows_risks(&self) -> bool {
        self.version.series >= (0, 4)
    }

    /// Whether it can follow a primary that delivers the timers of several hashes by one command.
    pub fn knows_runs(&self) -> bool {
        self.version.series >= (0, 5)
    }

    /// Whether it stores a hash with its rule of `expiry-streams`, and can load such a hash.
    pub fn stores_rules(&self) -> bool {
        self.version.series >= (0, 4)
    }
}

impl From<hashttl_access::Failure> for Failure {
    fn from(failure: hashttl_access::Failure) -> Self {
        use hashttl_access::Failure as Other;
        match failure {
            Other::Unreachable(why) => Self::Unreachable(why),
            Other::Refused(why) => Self::Refused(why),
            Other::NotUnderstood(what) => Self::NotUnderstood(what),
            Other::Loading => Self::Loading,
        }
    }
}
