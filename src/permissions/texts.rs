//! Getting a user's rules from the server, and changing them without changing what they mean.

use super::user_states::{self, Text};
use super::{ADMIN_TWIN, ADMINISTRATION, CommandAcl};
use crate::host::users::{self, User};
use crate::host::{OwnedStr, caching};
use hashttl_core::acl_rules::{self, Changes, RuleSet, Storage, UserRules};

/// `None` if there is no such user, or no way to read it.
pub fn read(name: &[u8]) -> Option<UserRules> {
    Some(UserRules::parse(&users::rules(name)?))
}

/// Asks the server which of the module's commands a user may run, and gives the answers as one list
/// of rules. Unlike [`read`], it cannot crash a server. It misses rules on first arguments, and which
/// keys a selector covers.
pub fn ask(name: &[u8], commands: &[CommandAcl]) -> UserRules {
    let mut rules = RuleSet::parse("~* -@all");
    for command in commands {
        if command.twins.is_empty() || !allows_command(name, command.name, command.least_words) {
            continue;
        }
        rules.commands.push(format!("+{}", command.name));
        for twin in &command.twins {
            if allows_command(name, twin, command.least_words) {
                rules.commands.push(format!("+{twin}"));
            }
        }
    }

    // These commands share one twin, so the first that is allowed settles the matter.
    for native in ADMINISTRATION {
        if allows_command(name, &native.full_name(), native.least_words) {
            rules.commands.push(format!("+{}", native.full_name()));
            let twin = ADMIN_TWIN.to_str().unwrap_or_default();
            if allows_command(name, twin, 2) {
                rules.commands.push(format!("+{twin}"));
            }
            break;
        }
    }
    UserRules(vec![rules])
}

fn allows_command(name: &[u8], command: &str, least_words: usize) -> bool {
    let answer = users::allows_command(name, command, b"", least_words);
    answer.or_else(|| listed_user_may_run(name, command, b"")).unwrap_or(false)
}

/// Whether the server's answers about this user tell nothing of its commands. The answers are about one
/// database, which the user's rules may bar.
pub fn is_beyond_asking(name: &[u8]) -> bool {
    users::have_database_rules() && users::allows_command(name, "hlen", b"", 2).is_none()
}

/// Whether each first argument in the text ends where it seems to. The server's verdicts show that.
fn is_exact(name: &[u8], text: &UserRules) -> bool {
    for (command, readings) in text.readings() {
        let seeming = acl_rules::encode(&readings[0]);
        for longer in &readings[1..] {
            if !is_ruled_out(name, command, &acl_rules::encode(longer), &seeming) {
                return false;
            }
        }
    }
    true
}

/// Whether the user's rule for `command` is certainly not about the first argument `longer`.
fn is_ruled_out(name: &[u8], command: &str, longer: &[u8], seeming: &[u8]) -> bool {
    if let Some(is_allowed) = users::allows_command(name, command, longer, 2) {
        return !is_allowed;
    }
    // A call may also be refused for its key, so the refusal counts only if the other call passes.
    let refuses_longer = matches!(listed_user_may_run(name, command, longer), Some(false));
    refuses_longer && listed_user_may_run(name, command, seeming).unwrap_or(false)
}

/// Whether a user with just the rules of `text` would be allowed the same commands. It tells where
/// [`is_exact`] cannot, because the command is allowed with any first argument anyway.
fn means_the_same(name: &[u8], text: &UserRules) -> bool {
    // Selectors could hide a difference.
    let [own_rules] = &text.0[..] else { return false };
    if users::names(c"acl").is_none() {
        return false;
    }
    let mut trial_rules = vec![b"~*".to_vec(), b"&*".to_vec()];
    trial_rules.extend(own_rules.commands.iter().map(|rule| acl_rules::encode(rule)));
    let Some(trial) = User::trial(&trial_rules) else { return false };
    let Some(commands) = users::all_commands() else { return false };

    let mut calls: Vec<_> = commands.into_iter().map(|command| (command, Vec::new())).collect();
    for (command, readings) in text.readings() {
        calls.push((command.into(), acl_rules::encode(&readings[0])));
    }
    for (command, first_argument) in &calls {
        // A container is no command without its subcommand, and so gets no verdict.
        let Some(trial_is_allowed) = may_run(&trial, command, first_argument) else { continue };
        let least_words = if first_argument.is_empty() && !command.contains('|') { 1 } else { 2 };
        let is_allowed = users::allows_command(name, command, first_argument, least_words);
        if is_allowed.unwrap_or(false) != trial_is_allowed {
            return false;
        }
    }
    true
}

fn listed_user_may_run(name: &[u8], command: &str, argument: &[u8]) -> Option<bool> {
    may_run(&User::named(name)?, command, argument)
}

/// The verdict on a call that has `argument` in every place. `None` if there is no such command.
fn may_run(user: &User, command: &str, argument: &[u8]) -> Option<bool> {
    // No command has fixed places for more keys than this.
    const ARGUMENTS: usize = 8;
    let (command, argument) = match command.split_once('|') {
        Some((container, subcommand)) => (container, subcommand.as_bytes()),
        None => (command, argument),
    };
    let argument = OwnedStr::new(argument);
    user.may_run(command.as_bytes(), &[&*argument; ARGUMENTS])
}

/// Whether a user's printed rules would mean the same if they were applied again.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Trust {
    /// The module has seen each rule being set, as one word without spaces.
    Seen,
    /// The server's verdicts have to show it.
    MustVerify,
}

impl Trust {
    pub fn of(name: &[u8], text: Text) -> Self {
        if user_states::has_seen_every_rule(name, text) { Self::Seen } else { Self::MustVerify }
    }
}

/// Makes the user what `after` says, as far as that is safe. True if all of it was done.
pub fn change(name: &[u8], before: &UserRules, after: &UserRules, trust: Trust) -> bool {
    if before == after {
        return true;
    }
    let storage = if users::keep_their_rules() { Storage::AsGiven } else { Storage::CommandSet };
    let Changes { rules, is_complete } = before.changes_to(after, storage, || {
        trust == Trust::Seen || is_exact(name, before) || means_the_same(name, before)
    });
    caching::users_changed();
    if !rules.is_empty() && !users::change(name, &rules) {
        return false;
    }
    if trust == Trust::Seen {
        user_states::note_seen(name);
    }
    is_complete
}
