//! Keeps each user's right to a twin equal to the right to its native command. A wrong grant could
//! do no harm, since each twin checks the native permission itself.
//!
//! The commands that change users go to a twin of their own, which brings the users up to date
//! before it returns. So do those that save them: it takes the grants out for that time, since a
//! file that named a twin would keep the server from starting without the module.
//!
//! From 7.2 on, some rules crash a server that has to print them. So there the module only asks
//! the server about a user whose rules it has not seen being set, until a call needs more than that.
//!
//! A user's [`Text`] says how the module may learn its rules. A user starts as `Printable` before 7.2,
//! and as `Unseen` from 7.2 on.
//!
//! | From | Event | To | The rules are then |
//! |---|---|---|---|
//! | any | SETUSER makes the user, or has `reset` | `Printable` | printed |
//! | any | from 7.2 on, SETUSER has a rule that may crash the printing | `Unprintable` | asked for, and the user is stuck |
//! | any | any other SETUSER, or a refused one | the same | |
//! | `Unseen` | a call lacks a twin that one plain grant supplies | `Unseen` | asked for |
//! | `Unseen` | a call needs a twin in a selector, or asking tells nothing | `Needed` | printed |
//! | all but `Needed` | ACL LOAD | as at the start | |
//! | `Printable` | before 7.2, a command in its rules goes with its module | `Unprintable` while it is gone | asked for, and the user is stuck |
//!
//! Two more facts decide how rules that were printed may be changed. [`acl_rules::Storage`] is the
//! host's, and [`Trust`] is `Seen` for a `Printable` user whose every rule the module saw being set.
//!
//! | The change | `CommandSet`, before 7.2 | `AsGiven`, from 7.2 on |
//! |---|---|---|
//! | adds rules at the end | is made | is made |
//! | takes one of the user's own rules out | is made, by further rules | needs trust |
//! | alters a selector | needs trust | needs trust |
//!
//! With `MustVerify`, the server's verdicts must first show that the printed text is exact. If they do
//! not, the change is left out and the user is stuck.
//!
//! A parameter `acl` is the name that the ACL command goes by.

use super::texts::{self, Trust};
use super::user_states::{self, Text, UserState, text_of};
use super::{ADMIN_TWIN, ADMINISTRATION, CommandAcl, names_twin};
use crate::host::{self, Ctx, acl, c_string, other_modules, privacy, users};
use crate::keyspace::activity;
use crate::settings;
use hashttl_core::acl_rules::{self, UserRules};
use std::ffi::{CStr, CString};

/// A review that changes more users than this logs one line for them all.
const LOGGED_SINGLY: usize = 10;

/// How to get at the rules of a user that the module has not seen being set.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum UnseenUsers {
    Ask,
    Print,
}

/// Every user's name, with its rules or with what asking the server shows of them.
pub(super) fn all_users(
    acl: &CStr,
    commands: &[CommandAcl],
    unseen: UnseenUsers,
) -> Vec<(Vec<u8>, UserRules)> {
    let mut all = Vec::new();
    if user_states::are_all_printable() {
        if let Some(listing) = users::listing(acl) {
            for (name, text) in listing {
                all.push((name, UserRules::parse(&text)));
            }
            return all;
        }
    }

    let names = match users::names(acl) {
        Some(names) => names,
        None => [user_states::known_names(), users::names_in_sight()].concat(),
    };
    for name in names {
        if text_of(&name) == Text::Unseen && texts::is_beyond_asking(&name) {
            user_states::record(&name, UserState::new(Text::Needed));
        }
        let text = text_of(&name);
        if text.may_be_printed() || (text == Text::Unseen && unseen == UnseenUsers::Print) {
            if let Some(rules) = texts::read(&name) {
                all.push((name, rules));
            }
        } else {
            let rules = texts::ask(&name, commands);
            all.push((name, rules));
        }
    }
    all
}

/// Runs while the module loads. From 7.2 on the server applies the users' rules to our commands only
/// afterwards, so there the users get their twins on demand until the first review.
pub fn start(commands: &[CommandAcl]) {
    if users::keep_their_rules() {
        user_states::assume_unseen_users();
    } else {
        review(c"acl", commands);
    }
}

/// Brings all users up to date, and returns them as they are then.
pub fn review(acl: &CStr, commands: &[CommandAcl]) -> Vec<(Vec<u8>, UserRules)> {
    let mut all = all_users(acl, commands, UnseenUsers::Ask);
    user_states::begin_review();
    let mut log_lines = Vec::new();
    let mut changed_users = 0;
    for (name, user) in &mut all {
        let lines = update(name, user, text_of(name), commands);
        if !lines.is_empty() {
            changed_users += 1;
        }
        log_lines.extend(lines);
    }

    if changed_users > LOGGED_SINGLY {
        host::notice(&format!(
            "acl-sync: the twins of {changed_users} users were brought up to date"
        ));
    } else {
        for line in &log_lines {
            host::notice(line);
        }
    }
    all
}

/// ACL LOAD has replaced all users by those of a file.
pub fn after_load(acl: &CStr, commands: &[CommandAcl]) {
    user_states::forget_unless_needed();
    review(acl, commands);
}

/// What will hold for a user if the server accepts an ACL SETUSER.
pub struct Expected {
    /// `None` if the new rules make no difference to that.
    text: Option<Text>,
    are_all_rules_seen: bool,
}

/// Prepares for an ACL SETUSER with these rules.
pub fn before_setuser(name: &[u8], new_rules: &[&[u8]], commands: &[CommandAcl]) -> Expected {
    let last_reset = new_rules.iter().rposition(|rule| rule.eq_ignore_ascii_case(b"reset"));
    let lasting_rules = &new_rules[last_reset.unwrap_or(0)..];
    let may_become_unprintable = acl_rules::may_be_unprintable(lasting_rules.iter().copied());
    let is_printable = text_of(name).may_be_printed();
    // 6.x has no selectors that would need the trust, and lists all its users to tell whether one exists.
    let may_ask = acl::has_names() || !is_printable;
    let is_fresh = last_reset.is_some() || (may_ask && !users::exists(name));

    if may_become_unprintable && is_printable {
        // Taking the grants out needs the user's text, which may be out of reach afterwards.
        withdraw_grants(name, commands);
    }
    let are_all_rules_seen = !may_become_unprintable && (is_fresh || trust_in(name) == Trust::Seen);
    let text = if may_become_unprintable && users::keep_their_rules() {
        Some(Text::Unprintable)
    } else if is_fresh {
        Some(Text::Printable)
    } else {
        None
    };
    Expected { text, are_all_rules_seen }
}

/// `expected` is the result of [`before_setuser`], or `None` if the server refused the rules.
pub fn after_setuser(acl: &CStr, name: &[u8], expected: Option<Expected>, commands: &[CommandAcl]) {
    let mut text = text_of(name);
    if let Some(expected) = expected {
        text = expected.text.unwrap_or(text);
        if expected.are_all_rules_seen {
            user_states::note_seen(name);
        }
    }
    refresh(name, text, commands);
    user_states::prune(acl);
}

/// Runs `save`, which writes the users to a file, while no user has a grant of ours.
pub fn without_grants<R>(commands: &[CommandAcl], save: impl FnOnce() -> R) -> R {
    let mut withdrawals = Vec::new();
    for name in user_states::grant_holders() {
        if let Some(withdrawal) = withdraw_grants(&name, commands) {
            withdrawals.push((name, withdrawal));
        }
    }
    let result = save();
    for (name, Withdrawal { with_grants, without_grants }) in withdrawals {
        texts::change(&name, &without_grants, &with_grants, trust_in(&name));
    }
    result
}

struct Withdrawal {
    with_grants: UserRules,
    without_grants: UserRules,
}

/// `None` if the user's rules cannot be read.
fn withdraw_grants(name: &[u8], commands: &[CommandAcl]) -> Option<Withdrawal> {
    let with_grants = texts::read(name)?;
    let mut without_grants = with_grants.clone();
    for rules in &mut without_grants.0 {
        rules.commands.retain(|rule| !names_twin(rule, commands));
    }
    if !texts::change(name, &with_grants, &without_grants, trust_in(name)) {
        let name = privacy::shown(name);
        host::warn(&format!("acl-sync: cannot take the twins from user '{name}'"));
    }
    Some(Withdrawal { with_grants, without_grants })
}

fn trust_in(name: &[u8]) -> Trust {
    Trust::of(name, text_of(name))
}

/// Whether somebody logs in as a user that exists, and that the module has not looked at yet.
pub fn is_new_user(name: &[u8]) -> bool {
    !user_states::is_known(name) && users::User::named(name).is_some()
}

/// Brings one user up to date.
pub fn review_user(name: &[u8], commands: &[CommandAcl]) {
    refresh(name, text_of(name), commands);
}

/// Gives an unseen user one twin, without printing its rules.
pub(super) fn grant_unseen(name: &[u8], twin: &[u8]) {
    users::change(name, &[[b"+", twin].concat()]);
    user_states::record(name, UserState { holds_grants: true, ..UserState::new(Text::Unseen) });
}

/// Prints an unseen user's rules after all, to give it the twins in its selectors too.
pub(super) fn grant_by_printing(name: &[u8], commands: &[CommandAcl]) {
    refresh(name, Text::Needed, commands);
}

fn refresh(name: &[u8], text: Text, commands: &[CommandAcl]) {
    let mut user = if text.may_be_printed() {
        let Some(user) = texts::read(name) else { return };
        user
    } else {
        texts::ask(name, commands)
    };
    for line in update(name, &mut user, text, commands) {
        host::notice(&line);
    }
}

/// Gives the user the twins that its rules call for, on the server and in `user`. Returns the lines
/// for the log.
fn update(name: &[u8], user: &mut UserRules, text: Text, commands: &[CommandAcl]) -> Vec<String> {
    let mut state = UserState { commands: commands_named_by(user), ..UserState::new(text) };
    if !settings::acl_sync() || !activity::is_active() {
        user_states::record(name, state);
        return Vec::new();
    }

    let before = user.clone();
    add_twins(user, commands);
    let is_changed = texts::change(name, &before, user, Trust::of(name, text));
    state.is_stuck = !is_changed || text == Text::Unprintable;
    state.holds_grants = if text.may_be_printed() {
        // A change that failed may have left some of the old grants.
        has_grants(&before, commands) || has_grants(user, commands)
    } else {
        // Asking does not show which rule allows a twin, so only our own record tells.
        *user != before || user_states::holds_grants(name)
    };
    user_states::record(name, state);

    if !is_changed {
        let name = privacy::shown(name);
        return vec![format!("acl-sync: cannot rewrite user '{name}'; see HASHTTL.DOCTOR")];
    }
    let mut lines = Vec::new();
    for (verb, rules) in
        [("gets", added_rules(&before, user)), ("loses", added_rules(user, &before))]
    {
        if !rules.is_empty() {
            let name = privacy::shown(name);
            let rules = privacy::shown(&acl_rules::encode(&rules.join(" ")));
            lines.push(format!("acl-sync: user '{name}' {verb} {rules}"));
        }
    }
    lines
}

fn has_grants(user: &UserRules, commands: &[CommandAcl]) -> bool {
    user.command_rules().any(|rule| names_twin(rule, commands))
}

/// The command rules that `new` has and `old` lacks.
fn added_rules<'a>(old: &UserRules, new: &'a UserRules) -> Vec<&'a str> {
    let mut added = Vec::new();
    for (old, new) in old.0.iter().zip(&new.0) {
        for rule in &new.commands {
            if !old.commands.contains(rule) {
                added.push(rule.as_str());
            }
        }
    }
    added
}

/// The commands in a user's rules, where the unloading of another module could take one away.
fn commands_named_by(user: &UserRules) -> Vec<CString> {
    let mut names = Vec::new();
    if users::keep_their_rules() || other_modules::are_absent() {
        return names;
    }
    for rule in user.command_rules() {
        let name = c_string(acl_rules::subject(rule));
        if Ctx::detached().has_command(&name) {
            names.push(name);
        }
    }
    names
}

/// Makes each of the user's rule sets allow a twin exactly where it allows the native command.
fn add_twins(user: &mut UserRules, commands: &[CommandAcl]) {
    let administers =
        ADMINISTRATION.iter().any(|native| user.allows(&native.full_name(), &native.categories()));
    for (nth, rules) in user.0.iter_mut().enumerate() {
        for command in commands {
            let native = (command.name, command.own_categories());
            for twin in &command.twins {
                rules.follow(native, (twin, command.module_categories()));
            }
            // The twin for administration takes no key, so it needs no place in a selector.
            if nth == 0 && command.name.as_bytes() == ADMIN_TWIN.to_bytes() {
                let twin = (command.name, command.module_categories());
                if administers {
                    rules.grant_wholly(twin);
                } else {
                    rules.grant_only_for(twin, &[]);
                }
            }
        }
    }
}
