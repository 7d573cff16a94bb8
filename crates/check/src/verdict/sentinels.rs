//! Compares what each Sentinel believes with the other Sentinels, and with the servers.

use super::Problem;
use crate::node::{Answer, Node, Watch};
use std::time::Duration;

/// Ten times the default. The recipe for a failover sets far more, and ends by taking that back.
const LONG_DOWN_AFTER: Duration = Duration::from_secs(300);

fn watches(node: &Node) -> &[Watch] {
    match &node.answer {
        Answer::Sentinel { watches, .. } => watches,
        _ => &[],
    }
}

/// What all the Sentinels that were found believe of the same primary.
fn all_watches<'a>(name: &str, nodes: &'a [Node]) -> Vec<&'a Watch> {
    nodes.iter().flat_map(watches).filter(|watch| watch.name == name).collect()
}

pub fn problems(sentinel: &Node, nodes: &[Node]) -> Vec<Problem> {
    let mut problems = Vec::new();
    for watch in watches(sentinel) {
        let named = nodes.iter().find(|node| node.is_at(&watch.primary));
        let all = all_watches(&watch.name, nodes);
        let is_agreed =
            all.iter().all(|other| named.is_some_and(|named| named.is_at(&other.primary)));
        let primary = watch.primary.clone();
        if watch.is_down
            || named.is_some_and(|named| named.server().is_some() && !named.is_primary())
        {
            problems.push(Problem::NamesNoPrimary(primary));
        } else if !is_agreed {
            problems.push(Problem::SentinelsDisagree(primary));
        } else if all.len() < watch.quorum {
            problems.push(Problem::NoQuorum { found: all.len(), quorum: watch.quorum });
        }
    }
    problems
}

pub fn notes(sentinel: &Node, nodes: &[Node]) -> Vec<String> {
    let mut notes = Vec::new();
    for watch in watches(sentinel) {
        if watch.down_after > LONG_DOWN_AFTER {
            notes.push(format!(
                "With its down-after-milliseconds, it would replace a dead primary only after {} minutes. If that \
                is left from a failover, do the last step of \"Failing over under Sentinel\" in deploying.md.",
                watch.down_after.as_secs() / 60
            ));
        }
        // A Sentinel that watches a dead primary after SENTINEL RESET knows no other node, and none knows it.
        let found = all_watches(&watch.name, nodes).len();
        // A quorum is usually the majority of the Sentinels.
        if found + 1 < 2 * watch.quorum {
            notes.push(format!(
                "Only {found} Sentinels were found, with a quorum of {}. If there are more, they have lost \
                this deployment: run the check on each of them.",
                watch.quorum
            ));
        }
    }
    notes
}
