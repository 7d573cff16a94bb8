//! Compares a node's settings with those of the other nodes of its group.

use super::Problem;
use crate::node::Node;
use std::collections::BTreeSet;

/// The order of the items in these lists means nothing.
const LISTS: [&str; 3] = ["expiry-streams", "key-prefixes", "trusted-modules"];

pub fn differences(node: &Node, group: &[&Node]) -> Vec<Problem> {
    let mut names = BTreeSet::new();
    for module in group.iter().filter_map(|other| other.module()) {
        names.extend(module.settings.keys());
    }
    let mut problems = Vec::new();
    for name in names {
        let (Some(value), Some(usual)) = (value(node, name), usual_value(group, name)) else {
            continue;
        };
        if meaning(name, value) != meaning(name, usual) {
            let setting = name.clone();
            problems.push(Problem::Differs { setting, value: value.into(), usual: usual.into() });
        }
    }
    problems
}

/// A version that lacks a setting does not differ in it, unless it would drop what that propagates.
fn value<'a>(node: &'a Node, name: &str) -> Option<&'a str> {
    let module = node.module()?;
    let settings = &module.settings;
    match settings.get(name) {
        // Version 0.5 alone has this default, which must not hold up a rolling upgrade.
        Some(value)
            if name == "convert-at-once" && value == "8192" && module.version.series == (0, 5) =>
        {
            None
        }
        Some(value) => Some(value),
        None if name == "expiry-streams" && !settings.is_empty() => Some(""),
        None => None,
    }
}

fn meaning<'a>(name: &str, value: &'a str) -> BTreeSet<&'a str> {
    if LISTS.contains(&name) { value.split(',').collect() } else { BTreeSet::from([value]) }
}

/// The value that most nodes have. A primary's wins a tie, and then the value itself decides, so that
/// the order in which the nodes were found does not matter.
fn usual_value<'a>(group: &[&'a Node], name: &str) -> Option<&'a str> {
    let mut candidates = Vec::new();
    for node in group {
        let Some(candidate) = value(node, name) else { continue };
        let values = group.iter().filter_map(|other| value(other, name));
        let votes = values.filter(|other| meaning(name, other) == meaning(name, candidate)).count();
        candidates.push((votes, node.is_primary(), candidate));
    }
    candidates.into_iter().max().map(|(_, _, value)| value)
}
