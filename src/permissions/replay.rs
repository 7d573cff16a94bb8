//! Lets the AOF replay whole, however the user `default` is restricted.
//!
//! From 7.0 on, the server replays as that user, and checks each command in a transaction against
//! its rules. Our effects are in transactions even where no client sent MULTI. So for the time of
//! the replay the user gets a selector that allows every write. It gives a client nothing: while it
//! loads, the server refuses every write, and the filter takes care of SELECT and of what would save
//! the rules.

use super::CommandAcl;
use super::texts::{self, Trust};
use crate::host::{self, NOOP, acl, other_modules, users};
use crate::state::server_local;
use hashttl_core::acl_rules::{self, RuleSet, UserRules};
use std::cell::RefCell;

pub const DEFAULT: &[u8] = b"default";

server_local! {
    /// While the selector is lent, the user without it.
    static OWN_RULES: RefCell<Option<UserRules>> = RefCell::new(None);
}

pub fn is_lent() -> bool {
    OWN_RULES.borrow().is_some()
}

/// Whether only the lent selector lets the user select this database.
pub fn lends_select(db: &[u8]) -> bool {
    const CATEGORIES: &[&str] = &["fast", "connection"];
    let Some(user) = &*OWN_RULES.borrow() else { return false };
    let db = acl_rules::decode(db);
    for rules in &user.0 {
        let allows_command = rules.allow("select", CATEGORIES)
            || rules.first_words("select", CATEGORIES).contains(&db);
        let allows_db = rules.databases().is_none_or(|all| all.split(',').any(|own| own == db));
        if allows_command && allows_db {
            return false;
        }
    }
    true
}

/// The rule by which we know our selector.
fn mark() -> String {
    format!("+{}", NOOP.to_string_lossy())
}

/// The selector allows other modules' commands too, or their transactions would replay in part.
fn selector(commands: &[CommandAcl]) -> RuleSet {
    let mut text = format!("~* -@all +@write +select {}", mark());
    for command in commands {
        if command.categories.contains(&"write") {
            for name in &command.registered {
                text += &format!(" +{name}");
            }
        }
    }
    for name in other_modules::commands_barred_by_loading() {
        text += &format!(" +{name}");
    }
    RuleSet::parse(&text)
}

pub fn begin(commands: &[CommandAcl]) {
    if !acl::applies_to_the_replay() || is_lent() {
        return;
    }
    let user = texts::read(DEFAULT).unwrap_or(UserRules(Vec::new()));
    if user.0.iter().any(RuleSet::is_unrestricted) {
        return;
    }
    if users::change(DEFAULT, &[selector(commands).as_selector().into()]) {
        OWN_RULES.replace(Some(user));
    } else {
        host::warn("cannot lend the user 'default' the right to replay the AOF's transactions");
    }
}

pub fn end() {
    if OWN_RULES.take().is_none() {
        return;
    }
    let with_ours = texts::read(DEFAULT);
    if let Some(with_ours) = &with_ours {
        let mut without_ours = with_ours.clone();
        for rules in without_ours.0.split_off(1) {
            if !rules.commands.contains(&mark()) {
                without_ours.0.push(rules);
            }
        }
        // If ours is the only selector, clearing them all needs no trust in the text.
        let has_own_selectors = without_ours.0.len() > 1;
        if has_own_selectors
            && without_ours != *with_ours
            && texts::change(DEFAULT, with_ours, &without_ours, Trust::MustVerify)
        {
            return;
        }
    }

    users::change(DEFAULT, &[b"clearselectors".into()]);
    let may_have_had_own = with_ours.is_none_or(|user| user.0.len() > 2);
    if may_have_had_own {
        host::warn(
            "the selectors of the user 'default', if it had any, were dropped after the replay, \
            since its rules could not be rewritten",
        );
    }
}
