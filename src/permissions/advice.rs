//! What an operator still has to do about ACLs, for HASHTTL.DOCTOR and the log.

use super::rules::{self, RuleSet, User};
use super::{Right, replay, rights};
use crate::host::Ctx;
use std::collections::BTreeSet;

const HOW_TO_KEEP: &str = "Such a change lasts until a restart. To keep it, run ACL SAVE if the \
    server has an aclfile and CONFIG REWRITE if not, or add the rules to the user's line in that file. Do so on every server.";

pub fn problems(ctx: Ctx) -> Vec<String> {
    let Some(listing) = ctx.call_original(c"acl", &[b"LIST"]) else {
        let mut lines =
            vec!["ACL is renamed or disabled, so the users could not be checked.".to_string()];
        if !replay::can_read_default() {
            lines.push(
                "On this release that also stops acl-sync, a call that needs the permission for a disabled \
                command is refused, and replaying an AOF drops the selectors of the user 'default'. \
                Give ACL its name back, or upgrade to Redis 7.0.6 or later."
                    .into(),
            );
        }
        return lines;
    };
    let mut rights = rights();
    rights.retain(|right| !right.name.starts_with("hashttl."));
    let mut lines = Vec::new();
    for line in listing.root().items() {
        let mut parts = line.bytes().splitn(3, |&byte| byte == b' ').skip(1);
        if let (Some(name), Some(rules)) = (parts.next(), parts.next()) {
            lines.extend(examine(&String::from_utf8_lossy(name), &User::parse(rules), &rights));
        }
    }
    if lines.iter().any(|line| line.starts_with("ACL SETUSER")) {
        lines.push(HOW_TO_KEEP.into());
    }
    lines
}

fn examine(name: &str, user: &User, rights: &[Right]) -> Vec<String> {
    let mut lines = Vec::new();
    let (mut refused, mut needed) = (BTreeSet::new(), BTreeSet::new());
    for (nth, rules) in user.0.iter().enumerate() {
        let mut grants = Vec::new();
        // These are the commands that the rules would allow on Redis 8.
        for right in rights.iter().filter(|right| rules.allow(right.name, &right.categories)) {
            let lacking = right
                .stand_ins
                .iter()
                .filter(|native| !user.allows(native.label(), &native.categories()));
            let lacking: Vec<_> = lacking.map(|native| native.label()).collect();
            if lacking.is_empty() {
                grants.extend(missing_names(user, rules, right).map(|name| format!("+{name}")));
            } else {
                refused.insert(right.name);
                needed.extend(lacking);
            }
        }
        if grants.is_empty() {
            continue;
        }
        let mut grants = grants.join(" ");
        if nth > 0 {
            let patterns = rules::encode(&rules.key_patterns().collect::<Vec<_>>().join(" "));
            grants = format!("\"({} {grants})\"", patterns.escape_ascii());
        }
        lines.push(format!(
            "User '{name}' would be refused hash commands that its rules mean to allow. To fix it:"
        ));
        lines.push(format!("ACL SETUSER {name} {grants}"));
    }
    if !refused.is_empty() {
        let [refused, needed] = [refused, needed].map(|names| Vec::from_iter(names).join(", "));
        lines.push(format!(
            "User '{name}' would be refused {refused}: on this server that also takes {needed}."
        ));
    }
    lines
}

/// The module's names for a command that calls will use here, but that are not allowed.
fn missing_names(
    user: &User,
    rules: &RuleSet,
    right: &Right,
) -> impl Iterator<Item = &'static str> {
    let covers_keys = |other: &&RuleSet| {
        rules.key_patterns().all(|pattern| other.key_patterns().any(|own| own == pattern))
    };
    let used =
        right.is_provided.then_some(right.name).into_iter().chain(right.twins.iter().copied());
    used.filter(move |name| {
        !user.0.iter().filter(covers_keys).any(|other| other.allow(name, right.module_categories()))
    })
}
