//! HASHTTL.DOCTOR: finds the users whom the module would get refused, and search modules.

use super::rules::{Rules, User};
use super::spec::{Name, Spec};
use super::{Call, table::COMMANDS};
use crate::error::Result;
use crate::host::{self, Ctx, acl::Native, features, memo};
use std::collections::BTreeSet;

pub fn doctor(call: &Call) -> Result<()> {
    let mut lines = problems(call.ctx);
    if lines.is_empty() {
        lines.push("No problems found.".into());
    }
    call.ctx.reply_list(&lines);
    Ok(())
}

pub fn log_problems(ctx: Ctx) {
    problems(ctx).iter().for_each(|line| host::warn(&format!("HASHTTL.DOCTOR: {line}")));
}

fn problems(ctx: Ctx) -> Vec<String> {
    let mut lines = Vec::new();
    match ctx.call_words(c"ACL", &["LIST"]) {
        Some(reply) => {
            for line in reply.root().items().map(|line| String::from_utf8_lossy(line.bytes())) {
                lines.extend(User::parse(&line).iter().flat_map(examine));
            }
        }
        None => lines.push("ACL is renamed or disabled, so the users could not be checked.".into()),
    }
    let modules = memo::loaded_modules(ctx).unwrap_or_default();
    for name in
        modules.iter().filter(|name| *name == "ft" || name.to_ascii_lowercase().contains("search"))
    {
        lines.push(format!(
            "The search module '{name}' is loaded. It cannot see a hash once that has a field TTL: keep indexed keys outside key-prefixes."
        ));
    }
    lines
}

fn examine(user: &User) -> Vec<String> {
    let mut lines = Vec::new();
    for (nth, rules) in user.rule_sets.iter().enumerate() {
        let lacking = wanted(rules).filter(|spec| missing_stand_ins(user, spec).next().is_none());
        let grants: Vec<_> = lacking
            .flat_map(|spec| missing_names(user, rules, spec))
            .map(|name| format!("+{name}"))
            .collect();
        if grants.is_empty() {
            continue;
        }
        let mut grants = grants.join(" ");
        if nth > 0 {
            grants =
                format!("\"({} {grants})\"", rules.key_patterns().collect::<Vec<_>>().join(" "));
        }
        lines.push(format!(
            "User '{}' would be refused hash commands that its rules mean to allow. To fix it:",
            user.name
        ));
        lines.push(format!("ACL SETUSER {} {grants}", user.name));
    }
    let (mut refused, mut needed) = (BTreeSet::new(), BTreeSet::new());
    for spec in user.rule_sets.iter().flat_map(wanted) {
        for stand_in in missing_stand_ins(user, spec) {
            refused.insert(spec.label());
            needed.insert(stand_in);
        }
    }
    if !refused.is_empty() {
        let [refused, needed] = [refused, needed].map(|names| Vec::from_iter(names).join(", "));
        lines.push(format!(
            "User '{}' would be refused {refused}: on this server that also takes {needed}.",
            user.name
        ));
    }
    lines
}

/// The commands for applications that the rules would allow on Redis 8.
fn wanted(rules: &Rules) -> impl Iterator<Item = &'static Spec> {
    let for_applications = COMMANDS.iter().filter(|spec| !spec.label().starts_with("hashttl."));
    for_applications.filter(|spec| rules.allow(spec.label(), &spec.categories()))
}

fn missing_stand_ins(user: &User, spec: &Spec) -> impl Iterator<Item = &'static str> {
    let is_missing = |native: &&Native| {
        let like = COMMANDS.iter().find(|other| other.name == native.name).unwrap_or(spec);
        !user.allows(&native.name.to_string_lossy(), &like.categories())
    };
    spec.stand_ins_here().iter().filter(is_missing).filter_map(|native| native.name.to_str().ok())
}

/// The module's names for `spec` that calls will use here, but that are not allowed.
fn missing_names(user: &User, rules: &Rules, spec: &Spec) -> Vec<&'static str> {
    let categories = if features().categories { spec.categories() } else { Vec::new() };
    let used = [spec.is_provided().then_some(Name::Own), spec.route().map(|_| Name::Twin)];
    let names =
        used.into_iter().flatten().filter_map(|name| spec.registered_name(name).to_str().ok());
    let covers_keys = |other: &&Rules| {
        rules.key_patterns().all(|pattern| other.key_patterns().any(|own| own == pattern))
    };
    names
        .filter(|name| {
            !user.rule_sets.iter().filter(covers_keys).any(|other| other.allow(name, &categories))
        })
        .collect()
}
