//! Lets the AOF replay whole, however the user `default` is restricted.
//!
//! From 7.0 on, the server replays as that user, and checks each command in a transaction against
//! its rules. Our effects are in transactions even where no client sent MULTI. So for the time of
//! the replay the user gets a selector that allows every write. It gives a client nothing: while it
//! loads, the server refuses every write, and the filter refuses what would save the rules.

use super::rules::{RuleSet, User};
use super::{rights, sync};
use crate::host::{self, NOOP, ServerLocal, features, neighbours, users};
use std::cell::Cell;

const DEFAULT: &[u8] = b"default";

static IS_LENT: ServerLocal<Cell<bool>> = ServerLocal::new(Cell::new(false));

pub fn is_lent() -> bool {
    IS_LENT.get()
}

/// The rule by which we know our selector.
fn mark() -> String {
    format!("+{}", NOOP.to_string_lossy())
}

/// Other modules' commands are in it too, or their transactions would replay in part.
fn selector() -> RuleSet {
    let writes = rights().into_iter().filter(|right| right.categories.contains(&"write"));
    let names = writes
        .flat_map(|right| right.registered)
        .map(String::from)
        .chain(neighbours::commands_barred_by_loading());
    let grants: String = names.map(|name| format!(" +{name}")).collect();
    RuleSet::parse(&format!("~* -@all +@write +select {}{grants}", mark()))
}

/// Whether the selector can be taken back alone. It cannot on 7.0.0 to 7.0.5 if ACL is renamed.
pub(super) fn can_read_default() -> bool {
    users::rules(DEFAULT).is_some()
}

pub fn begin() {
    if features().legacy || is_lent() {
        return;
    }
    let is_restricted = match users::rules(DEFAULT) {
        Some(rules) => !User::parse(&rules).0.iter().any(RuleSet::is_unrestricted),
        None => true,
    };
    if is_restricted {
        IS_LENT.set(users::change(DEFAULT, &[selector().as_selector().into()]));
        if !is_lent() {
            host::warn("cannot lend the user 'default' the right to replay the AOF's transactions");
        }
    }
}

pub fn end() {
    if !IS_LENT.replace(false) {
        return;
    }
    let is_ours = |rules: &RuleSet| rules.commands.contains(&mark());
    let outcome = sync::change(DEFAULT, |user| {
        let selectors = user.0.split_off(1);
        user.0.extend(selectors.into_iter().filter(|rules| !is_ours(rules)));
    });
    if outcome.is_none_or(|[before, after]| before == after) {
        users::change(DEFAULT, &[b"clearselectors".into()]);
        host::warn(
            "the selectors of the user 'default', if it had any, were dropped after the replay, since its rules could not be rewritten",
        );
    }
}
