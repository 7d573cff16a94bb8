//! Keeps each user's right to a twin equal to the right to its native command.
//!
//! The filter sees a command that changes users before it runs, and sees the next command before
//! the server checks that. So the users are brought up to date in between, and there is no window.
//! A wrong grant could do no harm, since each twin checks the native permission itself.
//!
//! The grants are taken out while ACL SAVE or CONFIG REWRITE runs. A file that named a twin would
//! keep the server from starting without the module.

use super::rules::{self, User};
use super::{Right, rights};
use crate::host::{self, ServerInfo, ServerLocal, memo, users};
use crate::settings;
use std::cell::{LazyCell, RefCell};
use std::collections::BTreeSet;

/// Some users, or with `None` among them, all.
type Users = BTreeSet<Option<Vec<u8>>>;

struct State {
    /// To look at before the next command.
    due: Users,
    /// Named by the last command, which may have run or may be waiting to.
    fresh: Users,
    /// Named by commands that did not run at once. They may be queued, or held by a pause.
    awaited: Users,
    /// How often the server had been called to change users, when we last asked.
    calls: i64,
    quiet_ticks: u8,
    /// The users whose rules name a twin.
    holders: BTreeSet<Vec<u8>>,
    /// Whether their grants are out, for a file.
    withdrawn: bool,
}

static STATE: ServerLocal<RefCell<State>> = ServerLocal::new(RefCell::new(State {
    due: Users::new(),
    fresh: Users::new(),
    awaited: Users::new(),
    calls: 0,
    quiet_ticks: 0,
    holders: BTreeSet::new(),
    withdrawn: false,
}));

/// The filter saw a command that changes this user, or all, and that may run `later`.
/// [`catch_up`] must follow before the next command.
pub fn expect(user: Option<&[u8]>, later: bool) {
    let mut state = STATE.borrow_mut();
    state.due.insert(user.map(Vec::from));
    if later {
        state.fresh.insert(user.map(Vec::from));
        state.calls = calls_so_far();
    }
}

/// Whether a change may still be waiting, so that [`catch_up`] must follow whatever could run it.
pub fn is_waiting() -> bool {
    !STATE.borrow().awaited.is_empty()
}

/// Counts those that ran and those that were refused.
fn calls_so_far() -> i64 {
    let (info, fields) = (
        ServerInfo::new(c"commandstats"),
        [c"cmdstat_acl", c"cmdstat_acl|setuser", c"cmdstat_acl|load"],
    );
    fields
        .iter()
        .flat_map(|field| ["calls", "rejected_calls"].map(|count| info.part(field, count)))
        .sum()
}

pub fn catch_up() {
    let mut state = STATE.borrow_mut();
    let (mut due, fresh) = (std::mem::take(&mut state.due), std::mem::take(&mut state.fresh));
    if !fresh.is_empty() || !state.awaited.is_empty() {
        let calls = calls_so_far();
        let has_moved = std::mem::replace(&mut state.calls, calls) != calls;
        if has_moved {
            due.extend(state.awaited.iter().cloned());
        }
        // If others were awaited, it may have been one of those that ran.
        if !fresh.is_empty() && (!has_moved || !state.awaited.is_empty()) {
            state.awaited.extend(fresh);
            state.quiet_ticks = 0;
        }
    }
    let rights = LazyCell::new(rights);
    if std::mem::take(&mut state.withdrawn) {
        state.holders.iter().for_each(|name| _ = change(name, |user| follow(user, &rights)));
    }
    if due.is_empty() || !settings::acl_sync() {
        return;
    }
    let mut names: BTreeSet<_> = due.iter().flatten().cloned().collect();
    if due.contains(&None) {
        names.extend(users::names().unwrap_or_else(users::names_in_sight));
        names.append(&mut state.holders);
    }
    for name in names {
        if update(&name, &rights) {
            state.holders.insert(name)
        } else {
            state.holders.remove(&name)
        };
    }
}

/// `pending` tells whether a command may be waiting to run.
pub fn tick(pending: impl FnOnce() -> bool) {
    if is_waiting() {
        let is_quiet = !pending();
        let mut state = STATE.borrow_mut();
        state.quiet_ticks = if is_quiet { state.quiet_ticks + 1 } else { 0 };
        if state.quiet_ticks == 2 {
            let awaited = std::mem::take(&mut state.awaited);
            state.due.extend(awaited);
        }
    }
    catch_up();
}

/// The users are about to be written to a file. [`catch_up`] must follow before the next command.
pub fn withdraw() {
    let mut state = STATE.borrow_mut();
    if settings::acl_sync() && !state.holders.is_empty() {
        let rights = rights();
        let strip = |user: &mut User| {
            user.0
                .iter_mut()
                .for_each(|rules| rules.commands.retain(|rule| !names_twin(rule, &rights)))
        };
        state.holders.iter().for_each(|name| _ = change(name, strip));
        state.withdrawn = true;
    }
}

fn names_twin(rule: &str, rights: &[Right]) -> bool {
    rights
        .iter()
        .flat_map(|right| &right.twins)
        .any(|twin| rules::subject(rule).eq_ignore_ascii_case(twin))
}

fn follow(user: &mut User, rights: &[Right]) {
    for (rules, right) in
        (0..user.0.len()).flat_map(|nth| rights.iter().map(move |right| (nth, right)))
    {
        for twin in &right.twins {
            user.0[rules]
                .follow((right.name, right.own_categories()), (twin, right.module_categories()));
        }
    }
}

/// True if the user's rules then name a twin.
fn update(name: &[u8], rights: &[Right]) -> bool {
    let Some([before, after]) = change(name, |user| follow(user, rights)) else { return false };
    let differences = |from: &User, to: &User, verb: &str| {
        let sets = from.0.iter().zip(&to.0);
        let rules: Vec<_> = sets
            .flat_map(|(from, to)| to.commands.iter().filter(|rule| !from.commands.contains(rule)))
            .map(|rule| rules::encode(rule).escape_ascii().to_string())
            .collect();
        if !rules.is_empty() {
            host::notice(&format!(
                "acl-sync: user '{}' {verb} {}",
                name.escape_ascii(),
                rules.join(" ")
            ));
        }
    };
    differences(&before, &after, "gets");
    differences(&after, &before, "loses");
    after.0.iter().flat_map(|rules| &rules.commands).any(|rule| names_twin(rule, rights))
}

/// Returns the user before and after. `None` if there is no such user, or no way to read it.
pub(super) fn change(name: &[u8], edit: impl FnOnce(&mut User)) -> Option<[User; 2]> {
    let before = User::parse(&users::rules(name)?);
    let mut after = before.clone();
    edit(&mut after);
    if after == before {
        return Some([before, after]);
    }
    memo::users_may_change(false);
    if before.changes_to(&after).is_some_and(|rules| users::change(name, &rules)) {
        return Some([before, after]);
    }
    host::warn(&format!(
        "cannot rewrite the rules of user '{}'; see HASHTTL.DOCTOR",
        name.escape_ascii()
    ));
    Some([before.clone(), before])
}
