//! What the module knows about each user: whether its rules may be printed, and whether it holds
//! grants of ours.

use crate::host::{Ctx, other_modules, users};
use crate::settings;
use crate::state::server_local;
use crate::state::slow_path::Reason;
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::ffi::{CStr, CString};

/// Whether the server can print a user's rules. Some rules crash a server that tries.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Text {
    Printable,
    /// The rules came from a file or from before the module was loaded, so they may be of any kind.
    Unseen,
    /// The rules were unseen, but a call has made the module print them, and the server survived.
    /// They are printed again after ACL LOAD.
    Needed,
    Unprintable,
}

impl Text {
    pub fn may_be_printed(self) -> bool {
        matches!(self, Self::Printable | Self::Needed)
    }
}

#[derive(Clone)]
pub struct UserState {
    pub text: Text,
    /// The commands that the rules name. They are kept only up to 7.0, beside another module.
    pub commands: Vec<CString>,
    pub holds_grants: bool,
    /// Whether a grant could not be made or taken back.
    pub is_stuck: bool,
}

impl UserState {
    pub fn new(text: Text) -> Self {
        Self { text, commands: Vec::new(), holds_grants: false, is_stuck: false }
    }

    /// Up to 7.0, a server panics when it prints a user whose rules name a command that has gone.
    fn text_now(&self) -> Text {
        for command in &self.commands {
            if !Ctx::detached().has_command(command) {
                return Text::Unprintable;
            }
        }
        self.text
    }
}

struct UserStates {
    /// Some of these users may have been deleted.
    by_name: RefCell<BTreeMap<Vec<u8>, UserState>>,
    /// The text of each user whose rules were all seen being set, where being printable does not show that.
    /// If it has not changed, nobody has added a rule unseen.
    seen_texts: RefCell<BTreeMap<Vec<u8>, Vec<u8>>>,
    /// How many users were left when the deleted ones were last removed.
    count_after_pruning: Cell<usize>,
    /// Whether any user has been unseen at some time since the last review.
    has_unseen: Cell<bool>,
    /// Whether any user has been stuck at some time since the last review.
    has_stuck: Cell<bool>,
}

server_local! {
    static STATES: UserStates = UserStates {
        by_name: RefCell::new(BTreeMap::new()),
        seen_texts: RefCell::new(BTreeMap::new()),
        count_after_pruning: Cell::new(0),
        has_unseen: Cell::new(false),
        has_stuck: Cell::new(false),
    };
}

pub fn is_known(name: &[u8]) -> bool {
    STATES.by_name.borrow().contains_key(name)
}

pub fn known_names() -> Vec<Vec<u8>> {
    STATES.by_name.borrow().keys().cloned().collect()
}

pub fn text_of(name: &[u8]) -> Text {
    match STATES.by_name.borrow().get(name) {
        Some(state) => state.text_now(),
        None if users::keep_their_rules() => Text::Unseen,
        None => Text::Printable,
    }
}

/// Whether ACL LIST, which prints every user, is certain not to crash the server.
pub fn are_all_printable() -> bool {
    if users::keep_their_rules() {
        return false;
    }
    STATES.by_name.borrow().values().all(|state| state.text_now() == Text::Printable)
}

/// From 7.2 on a user is printable only because its rules were seen. But another module could add to them.
fn are_printable_users_seen() -> bool {
    users::keep_their_rules() && other_modules::are_absent()
}

/// Whether the module has seen each rule of a user with this `text` being set.
pub fn has_seen_every_rule(name: &[u8], text: Text) -> bool {
    if text != Text::Printable {
        return false;
    }
    if are_printable_users_seen() {
        return true;
    }
    let seen = STATES.seen_texts.borrow().get(name).cloned();
    seen.is_some() && seen == users::rules(name)
}

/// The user has no rule but those that the module has seen being set.
pub fn note_seen(name: &[u8]) {
    if are_printable_users_seen() {
        return;
    }
    if let Some(text) = users::rules(name) {
        STATES.seen_texts.borrow_mut().insert(name.into(), text);
    }
}

pub fn holds_grants(name: &[u8]) -> bool {
    STATES.by_name.borrow().get(name).is_some_and(|state| state.holds_grants)
}

pub fn grant_holders() -> Vec<Vec<u8>> {
    let mut names = Vec::new();
    for (name, state) in STATES.by_name.borrow().iter() {
        if state.holds_grants {
            names.push(name.clone());
        }
    }
    names
}

/// The users whose rules the module cannot read exactly.
pub fn stuck() -> Vec<Vec<u8>> {
    let mut names = Vec::new();
    for (name, state) in STATES.by_name.borrow().iter() {
        if state.is_stuck && users::exists(name) {
            names.push(name.clone());
        }
    }
    names
}

/// Whether some users may still lack a twin, so that the filter has to watch their calls.
pub fn has_unseen() -> bool {
    STATES.has_unseen.get()
}

/// Whether every user has the twins of all its commands.
pub fn have_all_their_twins() -> bool {
    settings::acl_sync() && !STATES.has_stuck.get()
}

pub fn assume_unseen_users() {
    STATES.has_unseen.set(settings::acl_sync());
}

/// Every user is about to be recorded anew.
pub fn begin_review() {
    STATES.has_unseen.set(false);
    STATES.has_stuck.set(false);
}

pub fn record(name: &[u8], state: UserState) {
    if state.text == Text::Unseen && settings::acl_sync() {
        STATES.has_unseen.set(true);
    }
    if state.is_stuck {
        STATES.has_stuck.set(true);
    }
    // A renamed CONFIG could save the grants, so the filter must then look at every unknown name.
    if state.holds_grants && !Reason::HIDDEN_SAVE.holds() && !Ctx::detached().has_command(c"config")
    {
        Reason::HIDDEN_SAVE.begin();
    }
    STATES.by_name.borrow_mut().insert(name.into(), state);
}

/// ACL LOAD has replaced all users.
pub fn forget_unless_needed() {
    STATES.by_name.borrow_mut().retain(|_, state| state.text == Text::Needed);
    STATES.seen_texts.borrow_mut().clear();
}

/// Forgets the deleted users each time that the list has doubled. `acl` is the name that ACL goes by.
pub fn prune(acl: &CStr) {
    let mut by_name = STATES.by_name.borrow_mut();
    if by_name.len() <= 2 * STATES.count_after_pruning.get() + 64 {
        return;
    }
    if let Some(existing) = users::names(acl) {
        debug_assert!(existing.is_sorted(), "the server lists its users in order");
        by_name.retain(|name, _| existing.binary_search(name).is_ok());
        STATES.seen_texts.borrow_mut().retain(|name, _| by_name.contains_key(name));
    }
    STATES.count_after_pruning.set(by_name.len());
}
