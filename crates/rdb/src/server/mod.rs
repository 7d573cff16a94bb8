//! A running server or cluster: what it is, and a pipeline of requests about keys.

mod limit;
mod node;
mod pipeline;
mod request;
mod retries;
mod topology;

pub use node::Node;
pub(crate) use pipeline::Pipeline;
pub(crate) use request::{Request, Restore, error_in};

use crate::{Error, Result};
use hashttl_access::{Access, Address, Connection, Failure};
use hashttl_core::hash::Millis;
use retries::Retries;
use std::time::{SystemTime, UNIX_EPOCH};
use topology::Topology;

pub fn local_time() -> Millis {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_millis() as Millis
}

fn describe(address: &Address, failure: &Failure) -> String {
    let why = match failure {
        Failure::Unreachable(why) => format!("cannot be reached: {why}"),
        Failure::Refused(why) => format!("has refused: {why}"),
        Failure::NotUnderstood(what) => format!("is not understood, in {what}"),
        Failure::Loading => "is loading its data".into(),
    };
    format!("{address} {}", why.replace(char::is_control, " "))
}

/// The server that the user has named, or all of its cluster.
pub struct Deployment {
    access: Access,
    topology: Topology,
    /// Those that get the requests. Outside a cluster that is the one server, whatever its role.
    pub primaries: Vec<Node>,
    /// Those of a cluster's replicas that have answered.
    pub replicas: Vec<Node>,
}

impl Deployment {
    pub fn explore(access: Access) -> Result<Self> {
        let topology = Topology::alone(&access.start);
        let mut deployment = Self { access, topology, primaries: Vec::new(), replicas: Vec::new() };
        let start = deployment.access.start.clone();
        if deployment.ask_node(&start).map_err(Error::Server)?.is_in_cluster {
            deployment.topology =
                Topology::ask(&deployment.access, &start).map_err(Error::Server)?;
        }
        deployment.ask_primaries().map_err(Error::Server)?;
        for address in &deployment.topology.replicas {
            deployment.replicas.extend(deployment.ask_node(address).ok());
        }
        Ok(deployment)
    }

    /// Asks the primaries anew, and waits for a failover or a restart to end.
    pub fn explore_again(&mut self) -> Result<()> {
        let mut retries = Retries::new(self.access.timeout);
        loop {
            self.topology.refresh(&self.access);
            match self.ask_primaries() {
                Ok(()) => return Ok(()),
                Err(why) => retries.wait(&why)?,
            }
        }
    }

    fn ask_primaries(&mut self) -> std::result::Result<(), String> {
        let nodes = self.topology.primaries.iter().map(|address| self.ask_node(address));
        self.primaries = nodes.collect::<std::result::Result<_, _>>()?;
        Ok(())
    }

    fn ask_node(&self, address: &Address) -> std::result::Result<Node, String> {
        let connection = self.access.connect(address);
        let node = connection.and_then(|mut connection| Node::ask(address, &mut connection));
        node.map_err(|failure| describe(address, &failure))
    }

    /// Runs `work` on a connection of its own.
    pub(crate) fn with<T>(
        &self,
        node: &Node,
        work: impl FnOnce(&mut Connection) -> std::result::Result<T, Failure>,
    ) -> Result<T> {
        let outcome = self.access.connect(&node.address).and_then(|mut own| work(&mut own));
        outcome.map_err(|failure| Error::Server(describe(&node.address, &failure)))
    }

    /// Whether every primary lets us select this database.
    pub fn has_database(&self, db: u64) -> Result<bool> {
        for node in &self.primaries {
            let is_there = self.with(node, |connection| match select(connection, db) {
                Ok(()) => Ok(true),
                Err(Failure::Refused(why)) if !why.contains("NOPERM") => Ok(false),
                Err(failure) => Err(failure),
            })?;
            if !is_there {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// What has expired is for the servers' clocks to say, and not for this machine's.
    pub fn now(&self) -> Millis {
        local_time() + self.primaries.iter().map(|node| node.clock_ahead).max().unwrap_or(0)
    }

    /// As in `Valkey 9.1.0 at 10.0.0.1:6379`.
    pub fn name(&self) -> String {
        let start = &self.access.start;
        match &self.primaries[..] {
            [node] if !node.is_in_cluster => format!("{} at {start}", node.release()),
            all => format!("the {} shards of {} at {start}", all.len(), all[0].release()),
        }
    }
}

/// A connection begins in the database 0, and a cluster may refuse even a SELECT of that.
fn select(connection: &mut Connection, db: u64) -> std::result::Result<(), Failure> {
    if db == 0 { Ok(()) } else { connection.ask(&["SELECT", &db.to_string()]) }
}
