//! What an operator still has to do about ACLs, for HASHTTL.DOCTOR and the log.

use super::rules::{self, RuleSet, UserRules};
use super::{CommandAcl, names_twin, sync};
use crate::host::users;
use crate::settings;
use std::collections::BTreeSet;

const HOW_TO_KEEP: &str = "Such a change lasts until a restart. To keep it, run ACL SAVE if the \
    server has an aclfile and CONFIG REWRITE if not, or add the rules to the user's line in that file. Do so on every server.";

/// Every user, as HASHTTL.DOCTOR has to know them. The sync sees to those that are only sketched.
pub fn users(rights: &[CommandAcl]) -> Vec<(Vec<u8>, UserRules)> {
    sync::everybody(c"acl", rights, !settings::acl_sync())
}

pub fn problems(users: &[(Vec<u8>, UserRules)], rights: &[CommandAcl]) -> Vec<String> {
    if users::names(c"acl").is_none() {
        let mut lines =
            vec!["ACL is renamed or disabled, so the users could not be checked.".to_string()];
        if !users::can_be_read() {
            lines.push(
                "On this release that also stops acl-sync, a call that needs the permission for a disabled \
                command is refused, and replaying an AOF drops the selectors of the user 'default'. \
                Give ACL its name back, or upgrade to Redis 7.0.6 or later."
                    .into(),
            );
        }
        return lines;
    }
    let (mut lines, stuck) = (Vec::new(), sync::stuck());
    for name in &stuck {
        lines.push(format!(
            "User '{}' has a rule that cannot be read back exactly, so acl-sync leaves its rules alone, \
            and it may be refused hash commands. Set it anew with ACL SETUSER and reset: without the \
            commands of unloaded modules, and with no quote or space in a rule like +command|word.",
            name.escape_ascii()
        ));
    }
    let rights: Vec<_> =
        rights.iter().filter(|right| !right.name.starts_with("hashttl.")).collect();
    for (name, user) in users.iter().filter(|(name, _)| !stuck.contains(name)) {
        lines.extend(examine(&String::from_utf8_lossy(name), user, &rights));
    }
    if lines.iter().any(|line| line.starts_with("ACL SETUSER")) {
        lines.push(HOW_TO_KEEP.into());
    }
    lines
}

/// The rules that would keep this server from starting without the module, once they are saved.
pub fn obstacles_to_leaving(rights: &[CommandAcl]) -> Vec<String> {
    let is_ours = |rule: &&String| {
        let name = rules::subject(rule);
        let is_saved = !settings::acl_sync() || !names_twin(rule, rights);
        is_saved && rights.iter().any(|right| right.registered.contains(&name))
    };
    let line = |(name, user): (Vec<u8>, UserRules)| {
        let rules: Vec<_> =
            user.0.iter().flat_map(|rules| &rules.commands).filter(is_ours).cloned().collect();
        let (name, rules) = (name.escape_ascii(), rules.join(" "));
        (!rules.is_empty()).then(|| format!(
            "User '{name}' has rules for commands that go with the module: {rules}. Set the user anew without them, and save the users."
        ))
    };
    sync::everybody(c"acl", rights, true).into_iter().filter_map(line).collect()
}

fn examine(name: &str, user: &UserRules, rights: &[&CommandAcl]) -> Vec<String> {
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
            let patterns = rules.key_patterns().collect::<Vec<_>>().join(" ");
            let selector = RuleSet::parse(&format!("{patterns} {grants}")).as_selector();
            grants = format!("\"{}\"", rules::encode(&selector).escape_ascii());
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
    user: &UserRules,
    rules: &RuleSet,
    right: &CommandAcl,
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
