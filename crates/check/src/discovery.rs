//! Finds a deployment's nodes. It contacts only those that another of them names.

use crate::access::{Access, Connection, Kind};
use crate::info::Info;
use crate::node::{Address, Answer, Comparison, Failure, Lag, Node, Saving, Server, Watch};
use crate::verdict::Goal;
use crate::{comparison, lag, questions, topology};
use std::collections::{BTreeMap, BTreeSet, VecDeque};

/// Each comparison may wait for a lagging replica, so several go on at once.
const COMPARISONS_AT_ONCE: usize = 32;

/// A node that has been named, and is still to be visited.
struct Lead {
    address: Address,
    /// The kind of the node that the user named is not known.
    kind: Option<Kind>,
    group: String,
}

/// Which of the Sentinels' primaries belong to the deployment.
enum Watched {
    /// No Sentinel has been met, or the first was named by the user, who gave no `--name`.
    All,
    One(String),
}

struct Explorer<'a> {
    access: &'a mut Access,
    goal: Goal,
    watched: Watched,
    has_met_a_sentinel: bool,
    leads: VecDeque<Lead>,
    tried: BTreeSet<Address>,
    nodes: Vec<Node>,
    /// The position in `nodes` for each process's `run_id`.
    processes: BTreeMap<String, usize>,
}

/// `name` is a Sentinel's name for the one primary that is wanted.
pub fn explore(access: &mut Access, name: Option<String>, goal: Goal) -> Vec<Node> {
    let start = access.start().clone();
    let mut explorer = Explorer {
        access,
        goal,
        watched: name.map_or(Watched::All, Watched::One),
        has_met_a_sentinel: false,
        leads: VecDeque::new(),
        tried: BTreeSet::new(),
        nodes: Vec::new(),
        processes: BTreeMap::new(),
    };
    explorer.add_lead(start, None, "");
    while !explorer.leads.is_empty() {
        while let Some(lead) = explorer.leads.pop_front() {
            explorer.visit(lead);
        }
        // A primary's own list comes last, since a cluster has better addresses for its replicas.
        for row in unaccounted_rows(&explorer.nodes) {
            explorer.add_lead(row.address, Some(Kind::Server), &row.group);
        }
    }
    let mut nodes = explorer.nodes;
    compare_replicas(access, &mut nodes);
    nodes.extend(unaccounted_rows(&nodes));
    nodes
}

impl Explorer<'_> {
    fn add_lead(&mut self, address: Address, kind: Option<Kind>, group: &str) {
        if self.tried.insert(address.clone()) {
            self.leads.push_back(Lead { address, kind, group: group.into() });
        }
    }

    fn visit(&mut self, lead: Lead) {
        let opened = match lead.kind {
            Some(kind) => self.open(&lead.address, kind),
            None => self.open_either_kind(&lead.address),
        };
        let mut node = Node {
            address: lead.address,
            aliases: Vec::new(),
            group: lead.group,
            answer: Answer::None,
            failure: None,
        };
        match opened {
            Ok((mut connection, info)) => {
                if let Some(run_id) = info.get("run_id") {
                    if let Some(&known) = self.processes.get(run_id) {
                        self.nodes[known].aliases.push(node.address);
                        return;
                    }
                    self.processes.insert(run_id.into(), self.nodes.len());
                }
                node.failure = self.read(&mut node, &mut connection, &info).err();
            }
            Err(Failure::Refused(_)) if self.access.is_plain_port(&node.address) => {
                node.failure = Some(Failure::WantsLoginWithoutTls);
            }
            Err(failure) => node.failure = Some(failure),
        }
        self.nodes.push(node);
    }

    fn open(&self, address: &Address, kind: Kind) -> Result<(Connection, Info), Failure> {
        let mut connection = self.access.connect(address, kind)?;
        let info = questions::info(&mut connection)?;
        Ok((connection, info))
    }

    /// A Sentinel may have a login of its own.
    fn open_either_kind(&self, address: &Address) -> Result<(Connection, Info), Failure> {
        let as_server = self.open(address, Kind::Server);
        let may_be_sentinel = match &as_server {
            Ok((_, info)) => info.is_sentinel(),
            Err(failure) => matches!(failure, Failure::Refused(_)),
        };
        if !may_be_sentinel {
            return as_server;
        }
        match self.open(address, Kind::Sentinel) {
            Ok((connection, info)) if info.is_sentinel() => Ok((connection, info)),
            _ => as_server,
        }
    }

    fn read(
        &mut self,
        node: &mut Node,
        connection: &mut Connection,
        info: &Info,
    ) -> Result<(), Failure> {
        // Without the id, one server could pass for two.
        info.text("run_id")?;
        node.answer = info.answer()?;
        let server = match &mut node.answer {
            Answer::Server(server) => server,
            Answer::Sentinel { watches, .. } => {
                return self.ask_sentinel(&node.group, watches, connection);
            }
            Answer::None => return Ok(()),
        };
        if self.access.uses_tls() && !info.is_in_a_cluster() {
            self.note_plain_ports(server, connection)?;
        }
        // A cluster's replica finds its primary by the id.
        if let (Some(link), false) = (&server.link, info.is_in_a_cluster()) {
            self.add_lead(link.primary.clone(), Some(Kind::Server), &node.group);
        }
        if info.is_loading() {
            return Err(Failure::Loading);
        }
        if info.is_in_a_cluster() {
            self.ask_cluster(server, connection)?;
        } else {
            self.look_for_sentinels(&node.address, connection)?;
        }
        if server.link.is_none() && server.saving == Saving::Unknown {
            server.saving = questions::saving(connection)?;
        }
        match &mut server.module {
            Some(module) => questions::module(connection, module, self.goal),
            None => Ok(()),
        }
    }

    /// Servers that have TLS for their clients alone know each other by their other ports.
    fn note_plain_ports(
        &mut self,
        server: &Server,
        connection: &mut Connection,
    ) -> Result<(), Failure> {
        let mut peers: Vec<_> = server.replicas.iter().map(|replica| &replica.address).collect();
        peers.extend(server.link.as_ref().map(|link| &link.primary));
        if !peers.is_empty() && questions::replicates_without_tls(connection)? {
            for address in peers {
                self.access.note_plain_port(address);
            }
        }
        Ok(())
    }

    fn ask_cluster(
        &mut self,
        server: &mut Server,
        connection: &mut Connection,
    ) -> Result<(), Failure> {
        let view = questions::cluster(connection)?;
        for member in &view.others {
            self.add_lead(member.address.clone(), Some(Kind::Server), "");
        }
        server.cluster = Some(view);
        Ok(())
    }

    /// Only the Sentinels know of a replica that is down.
    fn look_for_sentinels(
        &mut self,
        address: &Address,
        connection: &mut Connection,
    ) -> Result<(), Failure> {
        if self.has_met_a_sentinel || !questions::has_sentinels(connection)? {
            return Ok(());
        }
        let (sentinel, name) = questions::greeting(self.access.connect(address, Kind::Server)?)?;
        self.has_met_a_sentinel = true;
        self.watched = Watched::One(name);
        self.add_lead(sentinel, Some(Kind::Sentinel), "");
        Ok(())
    }

    fn ask_sentinel(
        &mut self,
        group: &str,
        watches: &mut Vec<Watch>,
        connection: &mut Connection,
    ) -> Result<(), Failure> {
        self.has_met_a_sentinel = true;
        // With one primary, all nodes are in the group that has no name.
        let names_and_groups = match &self.watched {
            Watched::One(name) => vec![(name.clone(), String::new())],
            Watched::All if !group.is_empty() => vec![(group.into(), group.into())],
            Watched::All => {
                let names = questions::watched_names(connection)?;
                names.into_iter().map(|name| (name.clone(), name)).collect()
            }
        };
        for (name, group) in names_and_groups {
            let watch = questions::watch(connection, &name)?;
            self.add_lead(watch.primary.clone(), Some(Kind::Server), &group);
            watches.push(watch);
            for (address, kind) in questions::watched_nodes(connection, &name)? {
                self.add_lead(address, Some(kind), &group);
            }
        }
        Ok(())
    }
}

/// A row for each replica that some server counts, and that no node stands for.
fn unaccounted_rows(nodes: &[Node]) -> Vec<Node> {
    let mut rows = Vec::new();
    for primary in nodes {
        for address in topology::unaccounted_replicas(primary, nodes) {
            rows.push(Node {
                address,
                aliases: Vec::new(),
                group: primary.group.clone(),
                answer: Answer::None,
                failure: Some(Failure::Unaccounted(primary.address.clone())),
            });
        }
    }
    rows
}

fn compare_replicas(access: &Access, nodes: &mut [Node]) {
    let mut results = Vec::new();
    for batch in nodes.chunks(COMPARISONS_AT_ONCE) {
        std::thread::scope(|scope| {
            let mut threads = Vec::new();
            for node in batch {
                let comparing = scope.spawn(|| compare_with_primary(access, node, nodes));
                let measuring = scope.spawn(|| measure_lag(access, node, nodes));
                threads.push((comparing, measuring));
            }
            for (comparing, measuring) in threads {
                let comparison = comparing.join().unwrap_or(Comparison::Unproved);
                results.push((comparison, measuring.join().unwrap_or(None)));
            }
        });
    }
    for (node, (comparison, lag)) in nodes.iter_mut().zip(results) {
        if let Answer::Server(server) = &mut node.answer {
            server.comparison = comparison;
            server.lag = lag;
        }
    }
}

/// The node that `replica` follows, if its link is up.
fn linked_primary<'a>(replica: &Node, nodes: &'a [Node]) -> Option<&'a Node> {
    let link = replica.server()?.link.as_ref()?;
    if link.is_up { topology::primary_of(replica, nodes) } else { None }
}

fn measure_lag(access: &Access, replica: &Node, nodes: &[Node]) -> Option<Lag> {
    let primary = linked_primary(replica, nodes)?;
    primary.server()?;
    lag::measure(access, &replica.address, &primary.address).ok()
}

fn compare_with_primary(access: &Access, replica: &Node, nodes: &[Node]) -> Comparison {
    let Some(primary) = linked_primary(replica, nodes) else { return Comparison::Unproved };
    if replica.module().is_none() || primary.module().is_none() {
        return Comparison::Unproved;
    }
    // Both have just answered, so a failure here means that the deployment is changing.
    comparison::compare(access, &replica.address, &primary.address).unwrap_or(Comparison::Unproved)
}
