//! Lets the AOF replay whole, however the user `default` is restricted.
//!
//! From 7.0 on, the server replays as that user, and checks each command in a transaction against
//! its rules. Our effects are in transactions even where no client sent MULTI. So for the time of
//! the replay the user gets a selector that allows every write. It gives a client nothing: while it
//! loads, the server refuses every write, and the filter takes care of SELECT and of what would save
//! the rules.

use super::rules::{self, RuleSet, UserRules};
use super::{CommandAcl, texts};
use crate::host::{self, NOOP, ServerLocal, acl, other_modules, users};
use std::cell::RefCell;

pub const DEFAULT: &[u8] = b"default";

/// While the selector is lent, the user without it.
static OWN_RULES: ServerLocal<RefCell<Option<UserRules>>> = ServerLocal::new(RefCell::new(None));

pub fn is_lent() -> bool {
    OWN_RULES.borrow().is_some()
}

/// Whether only the lent selector lets the user select this database.
pub fn lends_select(db: &[u8]) -> bool {
    const CATEGORIES: &[&str] = &["fast", "connection"];
    let allows = |rules: &RuleSet| {
        rules.allow("select", CATEGORIES)
            || rules.first_words("select", CATEGORIES).contains(&rules::decode(db))
    };
    OWN_RULES.borrow().as_ref().is_some_and(|user| !user.0.iter().any(allows))
}

/// The rule by which we know our selector.
fn mark() -> String {
    format!("+{}", NOOP.to_string_lossy())
}

/// Other modules' commands are in it too, or their transactions would replay in part.
fn selector(rights: Vec<CommandAcl>) -> RuleSet {
    let writes = rights.into_iter().filter(|right| right.categories.contains(&"write"));
    let names = writes
        .flat_map(|right| right.registered)
        .map(String::from)
        .chain(other_modules::commands_barred_by_loading());
    let grants: String = names.map(|name| format!(" +{name}")).collect();
    RuleSet::parse(&format!("~* -@all +@write +select {}{grants}", mark()))
}

pub fn begin(rights: Vec<CommandAcl>) {
    if !acl::applies_to_the_replay() || is_lent() {
        return;
    }
    let user = texts::read(DEFAULT).unwrap_or(UserRules(Vec::new()));
    if user.0.iter().any(RuleSet::is_unrestricted) {
        return;
    }
    if users::change(DEFAULT, &[selector(rights).as_selector().into()]) {
        OWN_RULES.replace(Some(user));
    } else {
        host::warn("cannot lend the user 'default' the right to replay the AOF's transactions");
    }
}

pub fn end() {
    if OWN_RULES.take().is_none() {
        return;
    }
    let take_back = |before: UserRules| {
        let mut after = before.clone();
        let selectors = after.0.split_off(1);
        after.0.extend(selectors.into_iter().filter(|rules| !rules.commands.contains(&mark())));
        // With no other selector, nothing has to be read back.
        after.0.len() > 1 && after != before && texts::change(DEFAULT, &before, &after, false)
    };
    let before = texts::read(DEFAULT);
    let had_others = before.as_ref().is_none_or(|user| user.0.len() > 2);
    if !before.is_some_and(take_back) {
        users::change(DEFAULT, &[b"clearselectors".into()]);
        if had_others {
            host::warn(
                "the selectors of the user 'default', if it had any, were dropped after the replay, since its rules could not be rewritten",
            );
        }
    }
}
