//! The reasons why a node is not safe, and what to do about each.

use crate::node::{Address, Counts, Failure};

/// The next step is the remedy of the first problem in this order. A remedy may restart a server or
/// fail over, so whatever would make that lose data comes before it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Problem {
    /// A Sentinel names a server that it takes for dead, or that is a replica.
    NamesNoPrimary(Address),
    Unreadable(Failure),
    SecondPrimary,
    /// A Sentinel names this primary, and another names another.
    SentinelsDisagree(Address),
    NoQuorum {
        found: usize,
        quorum: usize,
    },
    /// A replica of a server that has field TTLs of its own, and this one has not.
    LeftBehind,
    /// It would need a full sync, and its primary's RDB has a later format.
    OlderServer,
    FlaggedAsFailing,
    ClusterDown,
    /// A line of HASHTTL.DOCTOR RISKS.
    Risk(String),
    DroppedOnPrimary(i64),
    /// A replica lacks the module, and has missed writes or will.
    MissingAndStale,
    /// A replica lacks the module, or a primary that has no replica.
    Missing,
    OlderModule,
    LinkDown,
    HasMore {
        replica: Counts,
        primary: Counts,
    },
    Dropped(i64),
    HasLess {
        replica: Counts,
        primary: Counts,
    },
    StreamsDiffer(i64),
    Unproved,
    MissingOnPrimary,
    Differs {
        setting: String,
        value: String,
        usual: String,
    },
    /// A line of HASHTTL.DOCTOR LEAVING.
    Obstacle(String),
}

impl Problem {
    pub fn text(&self) -> String {
        match self {
            Self::NamesNoPrimary(named) => format!("It names {named} as the primary, which is down or a replica."),
            Self::SentinelsDisagree(named) => format!("It names {named} as the primary, and another Sentinel does not."),
            Self::NoQuorum { found, quorum } => format!("Only {found} Sentinels were found, and a failover takes {quorum}."),
            Self::Unreadable(failure) => failure_text(failure),
            Self::SecondPrimary => "It is one of several primaries for the same data.".into(),
            Self::LeftBehind => {
                "Its primary has field TTLs of its own, which this server cannot follow.".into()
            }
            Self::OlderServer => {
                "It differs from its primary, and cannot load the RDB of that newer server.".into()
            }
            Self::FlaggedAsFailing => "Another node of the cluster has flagged it as failing.".into(),
            Self::ClusterDown => "It says that the cluster is down.".into(),
            Self::Risk(line) | Self::Obstacle(line) => line.clone(),
            Self::Missing | Self::MissingAndStale | Self::MissingOnPrimary => {
                "It lacks the module, and would drop every write to a TTL hash.".into()
            }
            Self::OlderModule => {
                "Its version of the module cannot follow or load all that its primary does under \
                expiry-streams rules."
                    .into()
            }
            Self::LinkDown => "Its link to its primary is down.".into(),
            Self::Dropped(count) | Self::DroppedOnPrimary(count) => {
                format!("It has dropped {count} commands from its primary or its AOF.")
            }
            Self::HasMore { replica, primary } | Self::HasLess { replica, primary } => {
                counts_text(replica, primary)
            }
            Self::StreamsDiffer(count) => {
                format!("It could not add {count} entries to its expiry streams as its primary or its AOF had them.")
            }
            Self::Unproved => {
                "It could not be compared with its primary in time, so it is not known to have the data."
                    .into()
            }
            Self::Differs { setting, value, usual } => {
                format!("Its {setting} is \"{value}\", and elsewhere \"{usual}\".")
            }
        }
    }

    /// What to do, and where the manual has the steps.
    pub fn remedy(&self, node: &Address) -> String {
        let Some((recipe, page)) = self.recipe() else { return self.action(node) };
        format!("{} The recipe is \"{recipe}\" in {page}.md.", self.action(node))
    }

    fn recipe(&self) -> Option<(&'static str, &'static str)> {
        match self {
            Self::Missing | Self::MissingAndStale | Self::MissingOnPrimary => {
                Some(("Rolling it out", "deploying"))
            }
            Self::NamesNoPrimary(_) | Self::SentinelsDisagree(_) | Self::NoQuorum { .. } => {
                Some(("A Sentinel that has lost its primary", "deploying"))
            }
            Self::OlderModule => Some(("A new version of hashttl", "upgrading")),
            Self::LeftBehind => Some(("To Redis 8 or Valkey 9", "upgrading")),
            Self::Obstacle(_) => Some(("Taking the module out", "upgrading")),
            _ => None,
        }
    }

    fn action(&self, node: &Address) -> String {
        match self {
            Self::NamesNoPrimary(_) | Self::SentinelsDisagree(_) => format!(
                "If a failover is going on, wait for its end. Otherwise make sure that {node} watches the \
                primary that the clients use."
            ),
            Self::NoQuorum { .. } => {
                "Start the other Sentinels, and make sure that they watch the primary that the clients use.".into()
            }
            Self::Unreadable(failure) => failure_remedy(failure, node),
            Self::SecondPrimary => format!(
                "If a failover is going on, wait for its end. Otherwise back up {node} and the other \
                primary, and make the one that the clients do not use a replica."
            ),
            Self::LeftBehind => format!(
                "Stop {node} and the other old servers, and keep their files. They cannot sync from the new primary."
            ),
            Self::OlderServer => format!(
                "Upgrade the server on {node} to its primary's version, and keep its files until then. \
                Do not fail over to it."
            ),
            Self::FlaggedAsFailing => format!(
                "Wait until no node has {node} as fail or fail? in CLUSTER NODES. If that lasts, check \
                the cluster's bus port."
            ),
            Self::ClusterDown => format!(
                "Wait until {node} has cluster_state:ok. If that lasts, run redis-cli --cluster check."
            ),
            Self::Risk(line) | Self::Obstacle(line) => format!("On {node}: {line}"),
            Self::DroppedOnPrimary(_) => format!(
                "Restore what {node} has lost from a server or a backup that has it, and run CONFIG RESETSTAT there."
            ),
            Self::MissingAndStale => format!(
                "Stop {node}, add the loadmodule line, and move its RDB file away, so that it has to do \
                a full sync. Then start it. Do not fail over to it before that."
            ),
            Self::Missing => format!(
                "Load the module on {node}, by MODULE LOAD or a restart, and add the loadmodule line. Set no \
                field TTL before that."
            ),
            Self::OlderModule => format!(
                "Install the primary's version of the module on {node}, and restart it. Keep its files."
            ),
            Self::LinkDown => format!("Wait until {node} has master_link_status:up."),
            Self::HasMore { .. } => format!(
                "Back up {node} first: it may have the only copy of data that its primary has lost. If the \
                primary is right, make {node} do a full sync: stop it, move its RDB file away, and start it."
            ),
            Self::Dropped(_) | Self::HasLess { .. } => format!(
                "Make {node} do a full sync: stop it, move its RDB file away, and start it. Do not fail \
                over to it before that."
            ),
            Self::StreamsDiffer(_) => format!(
                "If {node} is a replica, make it do a full sync: stop it, move its RDB file away, and start \
                it. Otherwise look at the streams that its log names, and run CONFIG RESETSTAT."
            ),
            Self::Unproved => format!(
                "Wait until {node} has caught up with its primary and check again, or allow for its lag with -t."
            ),
            Self::MissingOnPrimary => format!(
                "Load the module on the primary {node}, by MODULE LOAD or by a failover and a restart, and add \
                the loadmodule line. Set no field TTL before that."
            ),
            Self::Differs { setting, .. } => {
                format!("Give {node} the same {setting} as the others, in its configuration too.")
            }
        }
    }
}

fn counts_text(replica: &Counts, primary: &Counts) -> String {
    if replica.hashes != primary.hashes {
        return format!(
            "It has {} TTL hashes, and its primary has {}.",
            replica.hashes, primary.hashes
        );
    }
    format!(
        "It has {} fields with a TTL, and its primary has {}.",
        replica.fields_with_ttl, primary.fields_with_ttl
    )
}

fn failure_text(failure: &Failure) -> String {
    match failure {
        Failure::Unreachable(why) | Failure::Refused(why) => {
            format!("It could not be reached or read: {why}")
        }
        Failure::NotUnderstood(what) => format!("Its answer was not understood: {what}."),
        Failure::WantsLoginWithoutTls => {
            "The servers replicate by this port without TLS, where it wants a login. With --tls the check sends \
            no password there."
                .into()
        }
        Failure::Loading => "It is loading its data.".into(),
        Failure::Unaccounted(primary) => format!(
            "A replica is unaccounted for: {primary} lists one at this address, which leads to another server."
        ),
    }
}

fn failure_remedy(failure: &Failure, node: &Address) -> String {
    match failure {
        Failure::Unreachable(_) => format!(
            "Make {node} reachable from here, with --tls if it needs that. If it has gone for good, \
            remove it with SENTINEL RESET or CLUSTER FORGET."
        ),
        Failure::Refused(_) => {
            format!(
                "Give the check a login that {node} accepts, with the rights that the manual lists."
            )
        }
        Failure::NotUnderstood(_) => format!(
            "Make sure that {node} is a server of Redis 6 or later, or of Valkey, and not a proxy."
        ),
        Failure::WantsLoginWithoutTls => {
            format!(
                "Run the check on {node} without --tls, or give the servers tls-replication yes."
            )
        }
        Failure::Loading => format!("Wait until {node} has loaded its data, and check again."),
        Failure::Unaccounted(primary) => format!(
            "Find that replica with CLIENT LIST TYPE replica on {primary}, and give it a \
            replica-announce-ip and a replica-announce-port that lead to it."
        ),
    }
}
