//! What an operator still has to do about ACLs, for HASHTTL.DOCTOR and the log.

use super::sync::{self, UnseenUsers};
use super::{CommandAcl, names_twin, user_states};
use crate::host::users;
use crate::settings;
use hashttl_core::acl_rules::{self, RuleSet, UserRules};
use std::collections::BTreeSet;

const HOW_TO_KEEP: &str = "Such a change lasts until a restart. To keep it, run ACL SAVE if the \
    server has an aclfile and CONFIG REWRITE if not, or add the rules to the user's line in that file. Do so on every server.";

/// Every user, as HASHTTL.DOCTOR has to know them.
pub fn users(commands: &[CommandAcl]) -> Vec<(Vec<u8>, UserRules)> {
    // The sync gives an unseen user its twins on demand, so its exact rules do not matter then.
    let unseen = if settings::acl_sync() { UnseenUsers::Ask } else { UnseenUsers::Print };
    sync::all_users(c"acl", commands, unseen)
}

pub fn problems(users: &[(Vec<u8>, UserRules)], commands: &[CommandAcl]) -> Vec<String> {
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
    let mut lines = Vec::new();
    let stuck = user_states::stuck();
    for name in &stuck {
        lines.push(format!(
            "User '{}' has a rule that cannot be read back exactly, so acl-sync leaves its rules alone, \
            and it may be refused hash commands. Set it anew with ACL SETUSER and reset: without the \
            commands of unloaded modules, and with no quote or space in a rule like +command|word.",
            name.escape_ascii()
        ));
    }
    let hash_commands: Vec<_> =
        commands.iter().filter(|command| !command.name.starts_with("hashttl.")).collect();
    for (name, user) in users {
        if !stuck.contains(name) {
            lines.extend(examine(&String::from_utf8_lossy(name), user, &hash_commands));
        }
    }
    if lines.iter().any(|line| line.starts_with("ACL SETUSER")) {
        lines.push(HOW_TO_KEEP.into());
    }
    lines
}

/// The rules that would keep this server from starting without the module, once they are saved.
pub fn obstacles_to_leaving(commands: &[CommandAcl]) -> Vec<String> {
    let mut lines = Vec::new();
    for (name, user) in sync::all_users(c"acl", commands, UnseenUsers::Print) {
        let ours: Vec<_> =
            user.command_rules().filter(|rule| is_saved_rule_of_ours(rule, commands)).collect();
        if !ours.is_empty() {
            lines.push(format!(
                "User '{}' has rules for commands that go with the module: {}. \
                Set the user anew without them, and save the users.",
                name.escape_ascii(),
                ours.join(" ")
            ));
        }
    }
    lines
}

fn is_saved_rule_of_ours(rule: &str, commands: &[CommandAcl]) -> bool {
    // The sync takes its own grants out whenever the users are saved.
    if settings::acl_sync() && names_twin(rule, commands) {
        return false;
    }
    commands.iter().any(|command| command.registered.contains(&acl_rules::subject(rule)))
}

/// Finds the commands that the user's rules would allow on Redis 8, but do not allow here.
fn examine(name: &str, user: &UserRules, commands: &[&CommandAcl]) -> Vec<String> {
    let mut lines = Vec::new();
    let mut refused = BTreeSet::new();
    let mut needed = BTreeSet::new();
    for (nth, rules) in user.0.iter().enumerate() {
        let mut grants = Vec::new();
        for command in commands {
            if !rules.allow(command.name, &command.categories) {
                continue;
            }
            let lacking = lacking_stand_ins(user, command);
            if lacking.is_empty() {
                grants.extend(missing_grants(user, rules, command));
            } else {
                refused.insert(command.name);
                needed.extend(lacking);
            }
        }
        if grants.is_empty() {
            continue;
        }

        let mut grants = grants.join(" ");
        let is_selector = nth > 0;
        if is_selector {
            let patterns = rules.key_patterns().collect::<Vec<_>>().join(" ");
            let selector = RuleSet::parse(&format!("{patterns} {grants}")).as_selector();
            grants = format!("\"{}\"", acl_rules::encode(&selector).escape_ascii());
        }
        lines.push(format!(
            "User '{name}' would be refused hash commands that its rules mean to allow. To fix it:"
        ));
        lines.push(format!("ACL SETUSER {name} {grants}"));
    }
    if !refused.is_empty() {
        let refused = Vec::from_iter(refused).join(", ");
        let needed = Vec::from_iter(needed).join(", ");
        lines.push(format!(
            "User '{name}' would be refused {refused}: on this server that also takes {needed}."
        ));
    }
    lines
}

fn lacking_stand_ins(user: &UserRules, command: &CommandAcl) -> Vec<&'static str> {
    let mut lacking = Vec::new();
    for native in command.stand_ins {
        if !user.allows(native.label(), &native.categories()) {
            lacking.push(native.label());
        }
    }
    lacking
}

/// A rule for each name of the command that calls will use here, but that the user may not use on
/// the keys of `rules`.
fn missing_grants(user: &UserRules, rules: &RuleSet, command: &CommandAcl) -> Vec<String> {
    let mut names = Vec::new();
    if command.is_provided {
        names.push(command.name);
    }
    names.extend(&command.twins);

    let mut grants = Vec::new();
    for name in names {
        let is_allowed = user.0.iter().any(|other| {
            has_the_patterns_of(other, rules) && other.allow(name, command.module_categories())
        });
        if !is_allowed {
            grants.push(format!("+{name}"));
        }
    }
    grants
}

fn has_the_patterns_of(rules: &RuleSet, other: &RuleSet) -> bool {
    other.key_patterns().all(|pattern| rules.key_patterns().any(|own| own == pattern))
}
