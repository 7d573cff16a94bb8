//! Getting a user's rules from the server, and changing them without changing what they mean.

use super::rules::{self, RuleSet, UserRules};
use super::{ADMIN_TWIN, ADMINISTRATION, CommandAcl};
use crate::host::{OwnedStr, c_string, caching, users};

/// `None` if there is no such user, or no way to read it.
pub fn read(name: &[u8]) -> Option<UserRules> {
    Some(UserRules::parse(&users::rules(name)?))
}

/// What asking shows of the module's commands, as if the user had one list of them. Unlike
/// [`read`], it cannot crash a server. It misses first words, and what keys a selector covers.
pub fn sketch(name: &[u8], rights: &[CommandAcl]) -> UserRules {
    let mut rules = RuleSet::parse("~* -@all");
    let mut note = |command: &str, words| {
        let is_allowed = users::has_command(name, command, b"", words)
            .or_else(|| may_run(name, command, b""))
            == Some(true);
        rules.commands.extend(is_allowed.then(|| format!("+{command}")));
        is_allowed
    };
    for right in rights.iter().filter(|right| !right.twins.is_empty()) {
        if note(right.name, right.words) {
            right.twins.iter().for_each(|twin| _ = note(twin, right.words));
        }
    }
    if ADMINISTRATION.iter().any(|native| note(&native.full_name(), native.words)) {
        note(ADMIN_TWIN.to_str().unwrap_or_default(), 2);
    }
    UserRules(vec![rules])
}

/// Whether the server's answers about this user tell nothing of its commands. They are about one
/// database, which the user's rules may bar.
pub fn is_beyond_asking(name: &[u8]) -> bool {
    users::have_database_rules() && users::has_command(name, "hlen", b"", 2).is_none()
}

/// Whether each first word in the text ends where it seems to. The server's verdicts show that.
pub fn is_exact(name: &[u8], text: &UserRules) -> bool {
    text.readings().iter().all(|(command, choices)| {
        let (seeming, others) = (rules::encode(&choices[0]), &choices[1..]);
        others.iter().map(|word| rules::encode(word)).all(|word| {
            // A call may also be refused for its key, so then the other one has to be allowed.
            let by_calls =
                || Some(may_run(name, command, &word)? || !may_run(name, command, &seeming)?);
            users::has_command(name, command, &word, 2).or_else(by_calls) == Some(false)
        })
    })
}

/// Whether a user with just the rules of `text` would be allowed the same commands. It tells where
/// [`is_exact`] cannot, because the command before the first word is allowed anyway. Selectors could
/// hide a difference.
fn means_the_same(name: &[u8], text: &UserRules) -> bool {
    let [own] = &text.0[..] else { return false };
    if users::names(c"acl").is_none() {
        return false;
    }
    let rules = ["~*", "&*"].into_iter().chain(own.commands.iter().map(String::as_str));
    let trial = users::User::trial(&rules.map(rules::encode).collect::<Vec<_>>());
    let (Some(trial), Some(commands)) = (trial, users::all_commands()) else { return false };

    let mut calls: Vec<_> = commands.into_iter().map(|command| (command, Vec::new())).collect();
    for (command, choices) in text.readings() {
        calls.push((command.into(), rules::encode(&choices[0])));
    }
    calls.iter().all(|(command, word)| {
        let words = command.split('|').count().max(if word.is_empty() { 1 } else { 2 });
        let is_allowed = users::has_command(name, command, word, words) == Some(true);
        // A container is no command without its subcommand.
        lets_run(&trial, command, word).is_none_or(|would_be| would_be == is_allowed)
    })
}

fn may_run(name: &[u8], command: &str, word: &[u8]) -> Option<bool> {
    lets_run(&users::User::named(name)?, command, word)
}

/// With `word` for all its arguments.
fn lets_run(user: &users::User, command: &str, word: &[u8]) -> Option<bool> {
    // No command has fixed places for more keys than this.
    const WORDS: usize = 8;
    let (command, word) =
        command.split_once('|').map_or((command, word), |(name, sub)| (name, sub.as_bytes()));
    let word = OwnedStr::new(word);
    user.may_run(&c_string(command), &[&*word; WORDS])
}

/// Makes the user what `after` says, as far as that is safe. True if it all was.
/// `was_seen` if every rule is known to have been given as one word without spaces.
pub fn change(name: &[u8], before: &UserRules, after: &UserRules, was_seen: bool) -> bool {
    if before == after {
        return true;
    }
    let is_reliable = || was_seen || is_exact(name, before) || means_the_same(name, before);
    let (rules, is_whole) = before.changes_to(after, users::keep_their_rules(), is_reliable);
    caching::users_may_change(false);
    (rules.is_empty() || users::change(name, &rules)) && is_whole
}
