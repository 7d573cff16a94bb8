//! Whether the target can take what the inputs hold.

use super::survey::Survey;
use crate::convert::Summary;
use crate::format::module;
use crate::server::{Deployment, Node};
use crate::target::Target;
use crate::text::{Cases, counted, quoted};
use crate::{Error, Result};
use hashttl_core::syntax::stream_rules::Rules;

/// The first version of the module that loads a hash with its stream rule.
const KNOWS_RULES: (u32, u32) = (0, 4);

/// No server tells which types its modules have. These are the names of the well-known types' modules.
const MODULES: [(&str, &[&str]); 10] = [
    ("ReJSON-RL", &["rejson", "json"]),
    ("MBbloom--", &["bf"]),
    ("MBbloomCF", &["bf"]),
    ("CMSk-TYPE", &["bf"]),
    ("TopK-TYPE", &["bf"]),
    ("TDIS-TYPE", &["bf"]),
    ("bloomfltr", &["bf"]),
    ("TSDB-TYPE", &["timeseries"]),
    ("vectorset", &["vectorset"]),
    ("graphdata", &["graph"]),
];

/// The second part says what is assumed about a release that is not known.
pub fn target_of(deployment: &Deployment) -> Result<(Target, Option<String>)> {
    let first = &deployment.primaries[0];
    let release = first.release();
    if first.is_replica && !first.is_in_cluster {
        return Err(Error::Refused(format!("{} is a replica, so name its primary", first.address)));
    }
    for node in &deployment.primaries {
        if (node.is_valkey, node.series) != (first.is_valkey, first.series) {
            let other = node.release();
            return Err(Error::Refused(format!(
                "the cluster runs both {release} and {other}; finish its upgrade first"
            )));
        }
    }
    match Target::for_release(first.is_valkey, first.series) {
        Some((target, true)) => Ok((target, None)),
        Some((target, false)) => {
            let line = format!(
                "Warning: hashttl-rdb does not know {release}, and assumes that it takes what {} does.",
                target.name
            );
            Ok((target, Some(line)))
        }
        None => Err(Error::Refused(format!("{release} is too old; it takes Redis 6.0 or later"))),
    }
}

/// A replica gets each RESTORE too, so it needs the same modules.
fn all_nodes(deployment: &Deployment) -> impl Iterator<Item = &Node> {
    deployment.primaries.iter().chain(&deployment.replicas)
}

/// A line for each obstacle, with the way on.
pub fn refusals(
    deployment: &Deployment,
    survey: &Survey,
    summary: &Summary,
) -> Result<Vec<String>> {
    let mut lines = Vec::new();
    for (db, keys) in &survey.databases {
        if !deployment.has_database(*db)? {
            lines.push(format!(
                "{} for the database {db}, which it lacks: leave them out with --db, or send them \
                 elsewhere with --to-db",
                keys.counted("key", "keys")
            ));
        }
    }
    lines.extend(lack_of_hashttl(deployment, survey, summary));
    for (id, keys) in &summary.other_modules {
        let name = module::name(*id);
        if let Some(node) = all_nodes(deployment).find(|node| !may_have_type(node, &name)) {
            lines.push(format!(
                "{} of the type {name}, whose module {} does not show: load it, or allow the loss with \
                 --drop modules",
                keys.counted("key", "keys"),
                node.address
            ));
        }
    }
    lines.extend(too_large(deployment, survey)?);
    if survey.clashing_functions.count > 0 {
        lines.push(format!(
            "{} that the inputs have with different code: leave them out with --drop functions",
            survey.clashing_functions.counted("function library", "function libraries")
        ));
    }
    Ok(lines)
}

fn lack_of_hashttl(deployment: &Deployment, survey: &Survey, summary: &Summary) -> Option<String> {
    if summary.hashes_of_ours.count == 0 {
        return None;
    }
    let (least, which) =
        if survey.rules.is_empty() { ((0, 0), "") } else { (KNOWS_RULES, " 0.4 or later") };
    let node =
        all_nodes(deployment).find(|node| node.hashttl.is_none_or(|version| version < least))?;
    let (target, _) = Target::for_release(node.is_valkey, node.series)?;
    let way_on = if target.version.has_field_ttls() {
        "give --drop stream-rules in place of --keep-stream-rules"
    } else {
        "allow the loss with --drop field-ttls"
    };
    Some(format!(
        "{} with field TTLs, for which {} needs the hashttl module{which}: load it, or {way_on}",
        summary.hashes_of_ours.counted("hash", "hashes"),
        node.address
    ))
}

fn modules_with(type_name: &str) -> Option<&'static [&'static str]> {
    MODULES.iter().find(|(name, _)| *name == type_name).map(|(_, modules)| *modules)
}

fn may_have_type(node: &Node, type_name: &str) -> bool {
    match modules_with(type_name) {
        Some(modules) => node.other_modules.iter().any(|name| modules.contains(&name.as_str())),
        // Redis 6.0 exits on a type that it lacks, where a later server answers with an error.
        None => !node.other_modules.is_empty() && node.series > (6, 0),
    }
}

fn too_large(deployment: &Deployment, survey: &Survey) -> Result<Option<String>> {
    let mut large: Vec<_> = survey.large.iter().collect();
    large.sort();
    let sizes: Vec<_> = large.iter().map(|(size, ..)| *size).collect();
    let mut keys = Cases::default();
    for (_, db, name) in large[deployment.count_fitting(&sizes)?..].iter().rev() {
        keys.add_key(*db, name);
    }
    let Some(largest) = sizes.last().filter(|_| keys.count > 0) else { return Ok(None) };
    Ok(Some(format!(
        "{} too large for it, with up to {largest} bytes: raise its proto-max-bulk-len and \
         client-query-buffer-limit, or pick the other keys with --match",
        keys.counted("key", "keys")
    )))
}

pub fn warnings(deployment: &Deployment, survey: &Survey, summary: &Summary) -> Vec<String> {
    let mut lines = Vec::new();
    if survey.overdue_timers > 0 {
        lines.push(format!(
            "Warning: {} overdue in {}, and will fire at once. A job that has fired since the backup, or in an \
             earlier import, then comes a second time.",
            counted(survey.overdue_timers, "timer is", "timers are"),
            survey.overdue_hashes.counted("hash", "hashes"),
        ));
    }
    if !survey.rules.is_empty() {
        lines.extend(missing_rules(deployment, survey));
    }
    for id in summary.other_modules.keys() {
        let name = module::name(*id);
        if modules_with(&name).is_none() {
            lines.push(format!("Warning: whether the target has the module for the type {name} shows only when it is sent."));
        }
    }
    lines
}

fn missing_rules(deployment: &Deployment, survey: &Survey) -> Vec<String> {
    let mut rules_of_each = Vec::new();
    for node in &deployment.primaries {
        let question = ["HASHTTL.CONFIG", "GET", "expiry-streams"];
        match deployment.with(node, |connection| connection.ask::<(String, Vec<u8>)>(&question)) {
            Ok((_, text)) => rules_of_each.push(Rules::parse(&text).unwrap_or(Rules::NONE)),
            Err(why) => {
                return vec![format!("Warning: the target's stream rules are not known: {why}")];
            }
        }
    }
    let mut lines = Vec::new();
    for ((prefix, text), hashes) in &survey.rules {
        let hashes = hashes.counted("hash", "hashes");
        let has_it =
            |rules: &Rules| rules.rule_for(prefix).is_some_and(|rule| rule.text() == *text);
        if text.is_empty() {
            lines.push(format!(
                "Warning: the timers of {hashes} wait until the target has a stream rule for them."
            ));
        } else if !rules_of_each.iter().all(has_it) {
            lines.push(format!(
                "Warning: the target lacks the stream rule {}. Set it in expiry-streams, or the timers of {hashes} \
                 will not reach that stream.",
                quoted(text)
            ));
        }
    }
    lines
}
