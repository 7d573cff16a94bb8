//! What an operator should know before a restart or a failover. It does not change the verdict.

use super::sentinels;
use crate::node::{Lag, Node, Saving};
use std::time::Duration;

/// A cluster's manual failover holds the writes back for five seconds, and needs a good part of them to spare.
const MOST_LAG_FOR_A_FAILOVER: Duration = Duration::from_secs(2);

pub fn of(node: &Node, nodes: &[Node]) -> Vec<String> {
    let Some(server) = node.server() else { return sentinels::notes(node, nodes) };
    let mut notes = Vec::new();
    if saves_nothing(node) {
        notes.push(
            "It saves nothing, now or by its configuration, so it would restart without its latest data, and its \
            replicas would follow. Turn on appendonly or save, by CONFIG SET and in its config file."
                .into(),
        );
    } else if node.is_primary() && server.saving == Saving::Unknown {
        notes.push("It has no AOF, and would not say whether it saves an RDB.".into());
    }
    let is_behind = match server.lag {
        Some(Lag::Of(time)) => time > MOST_LAG_FOR_A_FAILOVER,
        Some(Lag::Over(_)) => true,
        None => false,
    };
    if is_behind && server.cluster.is_some() {
        notes.push(
            "It is too far behind for CLUSTER FAILOVER, which could then lose writes.".into(),
        );
    }
    notes
}

pub fn saves_nothing(primary: &Node) -> bool {
    let mut findings = primary.module().into_iter().flat_map(|module| &module.findings);
    let is_off_in_file =
        findings.any(|line| line.starts_with("After a restart nothing would be saved"));
    let is_off = primary.server().is_some_and(|server| server.saving == Saving::Off);
    primary.is_primary() && (is_off || is_off_in_file)
}
