//! What follows from the nodes' answers. It contacts nobody, and the order of the nodes does not matter.

mod notes;
mod problem;
mod sentinels;
mod settings;
#[cfg(test)]
mod tests;

pub use problem::Problem;

use crate::node::{Comparison, Link, Module, Node, Server};
use crate::topology;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Goal {
    /// To use field TTLs, across failovers and restarts.
    Stay,
    /// To take the module out.
    Leave,
}

pub struct Verdict {
    pub is_safe: bool,
    pub summary: &'static str,
    pub next_step: String,
    /// For each node.
    pub problems: Vec<Vec<Problem>>,
    /// For each node.
    pub notes: Vec<Vec<String>>,
}

pub fn judge(nodes: &[Node], goal: Goal) -> Verdict {
    let problems: Vec<_> = nodes.iter().map(|node| problems_of(node, nodes, goal)).collect();
    let mut all = Vec::new();
    for (node, problems) in nodes.iter().zip(&problems) {
        for problem in problems {
            // Of two nodes with the same problem, the replica is mended first.
            all.push((problem, node.is_primary(), &node.address));
        }
    }
    let has_servers = nodes.iter().any(|node| node.server().is_some());
    let is_safe = all.is_empty() && has_servers;
    let mut next_step = match all.into_iter().min() {
        Some((problem, _, address)) => problem.remedy(address),
        None if !has_servers => "Name a Sentinel that watches a primary.".into(),
        None => next_step_when_safe(nodes, goal).into(),
    };
    if let (true, Some(primary)) = (is_safe, nodes.iter().find(|node| notes::saves_nothing(node))) {
        next_step += &format!(
            " Do not restart {} before you have failed over or made it save; see \"A rolling restart\" in deploying.md.",
            primary.address
        );
    }
    let summary = match (is_safe, goal) {
        (true, Goal::Stay) => {
            "SAFE: every server has the module, and none shows a sign of lost data. The check judges \
            what a restart would do to the module, and not the rest of the configuration."
        }
        (false, Goal::Stay) => {
            "NOT SAFE: a failover or a restart could lose field TTLs and their hashes, or change how they behave."
        }
        (true, Goal::Leave) => "SAFE: the module can be taken out now.",
        (false, Goal::Leave) => "NOT SAFE: the module cannot be taken out yet.",
    };
    let notes = nodes.iter().map(|node| notes::of(node, nodes)).collect();
    Verdict { is_safe, summary, next_step, problems, notes }
}

fn next_step_when_safe(nodes: &[Node], goal: Goal) -> &'static str {
    let modules: Vec<&Module> = nodes.iter().filter_map(Node::module).collect();
    if goal == Goal::Leave {
        "For each server that has it, replicas first: stop it, remove the loadmodule line and those \
        that start with `hashttl.`, and start it. The recipe is \"Taking the module out\" in upgrading.md."
    } else if !modules.iter().all(|module| module.knows_risks()) {
        "Versions before 0.4 cannot tell whether a restart would load them, so look at those servers' \
        configurations. If you are installing a new version, go on with that."
    } else if modules.iter().any(|module| module.version.text != modules[0].version.text) {
        "The servers have different versions of the module. Go on with \"A new version of hashttl\" in upgrading.md."
    } else if modules.iter().any(|module| !module.findings.is_empty()) {
        "See to what HASHTTL.DOCTOR says above. The applications may set field TTLs."
    } else {
        "None. The applications may set field TTLs."
    }
}

fn problems_of(node: &Node, nodes: &[Node], goal: Goal) -> Vec<Problem> {
    let mut problems = Vec::new();
    if let Some(failure) = &node.failure {
        problems.push(Problem::Unreadable(failure.clone()));
    }
    problems.extend(sentinels::problems(node, nodes));
    let Some(server) = node.server() else { return problems };
    let group: Vec<&Node> = nodes.iter().filter(|other| other.group == node.group).collect();

    problems.extend(cluster_problems(server, &group));
    problems.extend(missing_module(node, server, nodes, goal));
    match &server.link {
        Some(link) => {
            let primary = topology::primary_of(node, nodes).and_then(Node::server);
            problems.extend(replica_problems(server, link, primary));
        }
        None => problems.extend(primary_problems(node, server, &group)),
    }
    if let Some(module) = &server.module {
        if module.mismatched_entries > 0 {
            problems.push(Problem::StreamsDiffer(module.mismatched_entries));
        }
        match goal {
            Goal::Stay => {
                problems.extend(risks(server, module).into_iter().map(Problem::Risk));
                problems.extend(settings::differences(node, &group));
            }
            Goal::Leave => problems.extend(obstacles(module).into_iter().map(Problem::Obstacle)),
        }
    }
    problems
}

fn cluster_problems(server: &Server, group: &[&Node]) -> Vec<Problem> {
    let Some(view) = &server.cluster else { return Vec::new() };
    let mut problems = Vec::new();
    for other in group.iter().filter_map(|other| other.server()?.cluster.as_ref()) {
        if other.others.iter().any(|member| member.id == view.id && member.is_failing) {
            problems.push(Problem::FlaggedAsFailing);
            break;
        }
    }
    if !view.is_up {
        problems.push(Problem::ClusterDown);
    }
    problems
}

fn missing_module(node: &Node, server: &Server, nodes: &[Node], goal: Goal) -> Option<Problem> {
    if server.module.is_some() {
        return None;
    }
    let group = nodes.iter().filter(|other| other.group == node.group);
    let is_in_use = group.filter_map(Node::module).any(|module| module.counts.hashes > 0);
    if goal == Goal::Leave && !is_in_use {
        return None;
    }
    if node.is_primary() && !server.replicas.is_empty() {
        Some(Problem::MissingOnPrimary)
    } else if !node.is_primary() && (is_in_use || server.dropped > 0) {
        Some(Problem::MissingAndStale)
    } else {
        Some(Problem::Missing)
    }
}

fn primary_problems(node: &Node, server: &Server, group: &[&Node]) -> Vec<Problem> {
    let mut problems = Vec::new();
    // A cluster has a primary for each shard. A node that was not read in full may be of a cluster.
    let is_lone_primary = |node: &Node| {
        node.is_primary() && node.failure.is_none() && topology::cluster_id(node).is_none()
    };
    if is_lone_primary(node) && group.iter().filter(|other| is_lone_primary(other)).count() > 1 {
        problems.push(Problem::SecondPrimary);
    }
    if server.dropped > 0 {
        problems.push(Problem::DroppedOnPrimary(server.dropped));
    }
    problems
}

/// `primary` is `None` if it could not be read.
fn replica_problems(replica: &Server, link: &Link, primary: Option<&Server>) -> Vec<Problem> {
    if primary.is_some_and(Server::has_native_ttls) && !replica.has_native_ttls() {
        // Whatever else it shows follows from this, and a full sync would leave it empty.
        return vec![Problem::LeftBehind];
    }
    let mut problems = Vec::new();
    if replica.dropped > 0 {
        problems.push(Problem::Dropped(replica.dropped));
    }
    if let Comparison::Differs { replica, primary } = replica.comparison {
        if replica.hashes > primary.hashes || replica.fields_with_ttl > primary.fields_with_ttl {
            problems.push(Problem::HasMore { replica, primary });
        } else {
            problems.push(Problem::HasLess { replica, primary });
        }
    }
    let primary_module = primary.and_then(|primary| primary.module.as_ref());
    let has_missed_writes = match &replica.module {
        Some(module) => module.mismatched_entries > 0,
        None => primary_module.is_some_and(|module| module.counts.hashes > 0),
    };
    let needs_full_sync = has_missed_writes || !problems.is_empty();
    if needs_full_sync && primary.is_some_and(|primary| !replica.can_load_rdb_of(primary)) {
        problems.push(Problem::OlderServer);
    }
    if let (Some(ours), Some(theirs)) = (&replica.module, primary_module) {
        let cannot_load = theirs.stores_rules() && !ours.stores_rules();
        let cannot_follow = theirs.knows_runs() && !ours.knows_runs();
        if theirs.has_rules() && (cannot_load || cannot_follow) {
            problems.push(Problem::OlderModule);
        }
    }

    // A server without the module has no TTL hashes to compare.
    let lacks_module = replica.module.is_none() || (primary.is_some() && primary_module.is_none());
    if !link.is_up {
        problems.push(Problem::LinkDown);
    } else if replica.comparison == Comparison::Unproved && !lacks_module {
        problems.push(Problem::Unproved);
    }
    problems
}

/// For a version that does not list its risks, it gives those that show from outside.
fn risks(server: &Server, module: &Module) -> Vec<String> {
    if module.knows_risks() {
        return module.risks.clone();
    }
    let mut lines = Vec::new();
    for finding in &module.findings {
        if finding.starts_with("The setting expiry-streams was changed at run time") {
            lines.push(finding.clone());
        }
    }
    let policy = server.eviction_policy.as_deref().unwrap_or_default();
    if module.has_rules() && policy.starts_with("allkeys-") {
        lines.push(format!(
            "The maxmemory-policy {policy} can evict an expiry stream. Set it to noeviction or a volatile- policy."
        ));
    }
    lines
}

fn obstacles(module: &Module) -> Vec<String> {
    if module.knows_leaving() {
        return module.obstacles.clone();
    }
    vec!["This version cannot tell whether its files need it. Install a newer one.".into()]
}
