//! What follows from the servers' answers. It contacts nobody.

use crate::node::Node;

/// A reason why a deployment is not safe. The earlier ones are to be mended first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub enum Problem<'a> {
    Unreadable(&'a str),
    Missing,
    LinkDown,
    Dropped(i64),
    Mismatch(i64, i64),
    /// A setting, its value here, and the one that most others have.
    Differs(&'a str, &'a str, &'a str),
    Obstacle(&'a str),
}

pub struct Verdict<'a> {
    pub is_safe: bool,
    pub summary: &'static str,
    pub next_step: String,
    /// For each node.
    pub problems: Vec<Vec<Problem<'a>>>,
}

impl Problem<'_> {
    pub fn text(&self) -> String {
        match self {
            Self::Unreadable(why) => format!("It could not be reached or read: {why}"),
            Self::Missing => {
                "It lacks the module, and would drop every write to a TTL hash.".into()
            }
            Self::LinkDown => "Its link to its primary is down.".into(),
            Self::Dropped(count) => {
                format!("It has dropped {count} commands from its primary or its AOF.")
            }
            Self::Mismatch(ours, theirs) => {
                format!("It has {ours} TTL hashes, and its primary has {theirs}.")
            }
            Self::Differs(name, value, usual) => {
                format!("Its {name} is \"{value}\", and elsewhere \"{usual}\".")
            }
            Self::Obstacle(line) => (*line).into(),
        }
    }

    fn remedy(&self, node: &Node) -> String {
        let name = node.name();
        match self {
            Self::Unreadable(_) => format!(
                "Make {name} reachable with these credentials. If it has gone for good, remove it with SENTINEL RESET or CLUSTER FORGET."
            ),
            Self::Missing if node.role() == Some("primary") => format!(
                "Fail over from {name}, stop it, add the loadmodule line, and start it. Set no field TTL before that."
            ),
            Self::Missing => format!(
                "Stop {name}, add the loadmodule line, and start it. Set no field TTL before that."
            ),
            Self::LinkDown => format!("Wait until {name} has master_link_status:up."),
            Self::Dropped(_) | Self::Mismatch(..) if node.role() == Some("primary") => format!(
                "Restore what {name} has lost from a server or a backup that has it, and run CONFIG RESETSTAT there."
            ),
            Self::Dropped(_) | Self::Mismatch(..) => format!(
                "Make {name} do a full sync: stop it, delete its RDB file, and start it. Do not fail over to it before that."
            ),
            Self::Differs(setting, ..) => {
                format!("Give {name} the same {setting} as the others, in its configuration too.")
            }
            Self::Obstacle(line) => format!("On {name}: {line}"),
        }
    }
}

/// A version that lacks a setting does not differ in it, unless it would drop what that propagates.
fn value<'a>(node: &'a Node, name: &str) -> Option<&'a str> {
    let none = (name == "expiry-streams" && !node.settings.is_empty()).then_some("");
    node.settings.get(name).map(String::as_str).or(none)
}

fn differences<'a>(node: &'a Node, nodes: &'a [Node]) -> impl Iterator<Item = Problem<'a>> {
    let mut group: Vec<_> = nodes.iter().filter(|other| other.group == node.group).collect();
    // In a tie the last counts, which is then a primary's.
    group.sort_by_key(|other| other.role() == Some("primary"));
    let names: std::collections::BTreeSet<_> =
        group.iter().flat_map(|other| other.settings.keys()).collect();
    names.into_iter().filter_map(move |name| {
        let values: Vec<_> = group.iter().filter_map(|other| value(other, name)).collect();
        let usual = *values
            .iter()
            .max_by_key(|value| values.iter().filter(|other| other == value).count())?;
        value(node, name)
            .filter(|value| *value != usual)
            .map(|value| Problem::Differs(name, value, usual))
    })
}

fn problems<'a>(node: &'a Node, nodes: &'a [Node], leaving: bool) -> Vec<Problem<'a>> {
    let mut problems: Vec<_> =
        node.failure.as_deref().map(Problem::Unreadable).into_iter().collect();
    if node.info.is_empty() || node.is_sentinel() {
        return problems;
    }
    let is_used = nodes.iter().any(|other| other.group == node.group && other.hashes() > Some(0));
    problems.extend(
        (node.module_version().is_none() && (is_used || !leaving)).then_some(Problem::Missing),
    );
    problems.extend((node.text("master_link_status") == Some("down")).then_some(Problem::LinkDown));
    problems.extend((node.dropped() > 0).then(|| Problem::Dropped(node.dropped())));
    problems.extend(node.mismatch.map(|(ours, theirs)| Problem::Mismatch(ours, theirs)));
    problems.extend(differences(node, nodes).filter(|_| !leaving));
    problems.extend(node.obstacles.iter().map(|line| Problem::Obstacle(line)));
    problems
}

pub fn judge(nodes: &[Node], leaving: bool) -> Verdict<'_> {
    let problems: Vec<_> = nodes.iter().map(|node| problems(node, nodes, leaving)).collect();
    let all = nodes
        .iter()
        .zip(&problems)
        .flat_map(|(node, problems)| problems.iter().map(move |problem| (problem, node)));
    // The replicas come first.
    let first = all.min_by_key(|(problem, node)| (*problem, node.role() == Some("primary")));
    let has_servers = nodes.iter().any(|node| !node.is_sentinel());
    let next_step = match first {
        Some((problem, node)) => problem.remedy(node),
        None if !has_servers => "Name a Sentinel that watches a primary.".into(),
        None if leaving => "For each server that has it, replicas first: stop it, remove the loadmodule line and those that start with `hashttl.`, and start it.".into(),
        None if nodes.iter().any(|node| !node.findings.is_empty()) => "See to what HASHTTL.DOCTOR says above. The applications may set field TTLs.".into(),
        None => "None. The applications may set field TTLs.".into(),
    };
    let is_safe = first.is_none() && has_servers;
    let summary = match (is_safe, leaving) {
        (true, false) => "SAFE: every server has the module, and none shows a sign of lost data.",
        (false, false) => {
            "NOT SAFE: a failover could lose field TTLs and their hashes, or change how they behave."
        }
        (true, true) => "SAFE: the module can be taken out now.",
        (false, true) => "NOT SAFE: the module cannot be taken out yet.",
    };
    Verdict { is_safe, summary, next_step, problems }
}
