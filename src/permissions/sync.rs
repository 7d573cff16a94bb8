//! Keeps each user's right to a twin equal to the right to its native command. A wrong grant could
//! do no harm, since each twin checks the native permission itself.
//!
//! The commands that change users go to a twin of their own, which brings the users up to date
//! before it returns. So do those that save them: it takes the grants out for that time, since a
//! file that named a twin would keep the server from starting without the module.
//!
//! From 7.2 on, some rules crash a server that has to print them. So there a user whose rules the
//! module has not seen being set is only asked about, until a call shows that to be too little.

use super::rules::{self, UserRules};
use super::{ADMIN_TWIN, ADMINISTRATION, CommandAcl, names_twin, texts};
use crate::host::{self, Ctx, ServerLocal, c_string, other_modules, privacy, users};
use crate::slow_path::Reason;
use crate::{activity, settings};
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::ffi::{CStr, CString};

/// A review of more users than this logs one line for them all.
const LOGGED_SINGLY: usize = 10;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Text {
    Printable,
    /// It came from a file, or from before the module.
    Unseen,
    /// As `Unseen`, but a call has made us print it. We shall again after ACL LOAD.
    Needed,
    Unprintable,
}

impl Text {
    /// From 7.2 on, a text is printable only if the module has seen each of its rules being set.
    /// Another module could have added one unseen.
    fn was_seen(self) -> bool {
        self == Self::Printable && users::keep_their_rules() && other_modules::are_absent()
    }
}

#[derive(Clone)]
struct Standing {
    text: Text,
    /// Up to 7.0, and beside another module: the commands that the rules name.
    commands: Vec<CString>,
    holds_grants: bool,
    /// Whether a grant could not be made or taken back.
    is_stuck: bool,
}

impl Standing {
    fn of(text: Text) -> Self {
        Self { text, commands: Vec::new(), holds_grants: false, is_stuck: false }
    }

    /// Up to 7.0, a server panics when it prints a user whose rules name a command that has gone.
    fn text_now(&self) -> Text {
        let has_all = self.commands.iter().all(|command| Ctx::detached().has_command(command));
        if has_all { self.text } else { Text::Unprintable }
    }
}

struct Sync {
    /// Some of them may have been deleted.
    users: RefCell<BTreeMap<Vec<u8>, Standing>>,
    /// How many there were when the deleted ones were last removed.
    pruned_to: Cell<usize>,
    /// Whether any user is so, or was at some time since the last review.
    has_unseen: Cell<bool>,
    has_stuck: Cell<bool>,
}

static SYNC: ServerLocal<Sync> = ServerLocal::new(Sync {
    users: RefCell::new(BTreeMap::new()),
    pruned_to: Cell::new(0),
    has_unseen: Cell::new(false),
    has_stuck: Cell::new(false),
});

fn standing(name: &[u8]) -> Option<Standing> {
    SYNC.users.borrow().get(name).cloned()
}

fn text_of(name: &[u8]) -> Text {
    let unknown = if users::keep_their_rules() { Text::Unseen } else { Text::Printable };
    SYNC.users.borrow().get(name).map_or(unknown, Standing::text_now)
}

/// Whether the server can be trusted to print this user's rules.
pub(super) fn is_printable(name: &[u8]) -> bool {
    matches!(text_of(name), Text::Printable | Text::Needed)
}

/// Whether printing this user's rules is known to crash the server.
pub(super) fn is_unprintable(name: &[u8]) -> bool {
    text_of(name) == Text::Unprintable
}

/// Whether the filter has to watch the calls of some users, by [`grant_on_demand`].
pub fn has_unseen() -> bool {
    SYNC.has_unseen.get()
}

pub(super) fn is_unseen(name: &[u8]) -> bool {
    text_of(name) == Text::Unseen
}

/// Whether every user has the twins of all its commands.
pub fn is_complete() -> bool {
    settings::acl_sync() && !SYNC.has_stuck.get()
}

/// The users whose rules the module cannot read exactly.
pub(super) fn stuck() -> Vec<Vec<u8>> {
    let all = SYNC.users.borrow();
    let stuck = all.iter().filter(|(name, standing)| standing.is_stuck && users::exists(name));
    stuck.map(|(name, _)| name.clone()).collect()
}

/// Every user, with the rules or a sketch of them. `acl` is the name that ACL goes by.
pub(super) fn everybody(
    acl: &CStr,
    rights: &[CommandAcl],
    prints_unseen: bool,
) -> Vec<(Vec<u8>, UserRules)> {
    let prints_all = !users::keep_their_rules()
        && SYNC.users.borrow().values().all(|standing| standing.text_now() == Text::Printable);
    if let Some(listing) = prints_all.then(|| users::listing(acl)).flatten() {
        return listing.into_iter().map(|(name, text)| (name, UserRules::parse(&text))).collect();
    }
    let known = || SYNC.users.borrow().keys().cloned().chain(users::names_in_sight()).collect();
    let look = |name: Vec<u8>| {
        if is_unseen(&name) && texts::is_beyond_asking(&name) {
            record(&name, Standing::of(Text::Needed));
        }
        let is_printed = is_printable(&name) || prints_unseen && is_unseen(&name);
        let rules = if is_printed { texts::read(&name)? } else { texts::sketch(&name, rights) };
        Some((name, rules))
    };
    users::names(acl).unwrap_or_else(known).into_iter().filter_map(look).collect()
}

/// While the module loads. From 7.2 on the server applies the users' rules to our commands only
/// afterwards, so there the users get their twins on demand until the first review.
pub fn start(rights: &[CommandAcl]) {
    if users::keep_their_rules() {
        SYNC.has_unseen.set(settings::acl_sync());
    } else {
        review(c"acl", rights);
    }
}

/// Brings all users up to date, and returns them as they are then.
pub fn review(acl: &CStr, rights: &[CommandAcl]) -> Vec<(Vec<u8>, UserRules)> {
    let mut all = everybody(acl, rights, false);
    SYNC.has_unseen.set(false);
    SYNC.has_stuck.set(false);
    let lines: Vec<_> =
        all.iter_mut().map(|(name, user)| update(name, user, text_of(name), rights)).collect();
    match lines.iter().filter(|lines| !lines.is_empty()).count() {
        ..=LOGGED_SINGLY => lines.iter().flatten().for_each(|line| host::notice(line)),
        count => {
            host::notice(&format!("acl-sync: the twins of {count} users were brought up to date"))
        }
    }
    all
}

/// Those that could go with another module.
fn commands_named_by(user: &UserRules) -> Vec<CString> {
    if users::keep_their_rules() || other_modules::are_absent() {
        return Vec::new();
    }
    let rules = user.0.iter().flat_map(|rules| &rules.commands);
    let names = rules.map(|rule| c_string(rules::subject(rule)));
    names.filter(|name| Ctx::detached().has_command(name)).collect()
}

/// Runs `load`, which may replace all users by those of a file.
pub fn around_load<R>(acl: &CStr, rights: &[CommandAcl], load: impl FnOnce() -> (R, bool)) -> R {
    let (result, has_loaded) = load();
    if has_loaded {
        SYNC.users.borrow_mut().retain(|_, standing| standing.text == Text::Needed);
        review(acl, rights);
    }
    result
}

/// Runs `set`, which may apply `rules` to a user, and says whether it did.
pub fn around_setuser<R>(
    acl: &CStr,
    name: &[u8],
    rules: &[&[u8]],
    rights: &[CommandAcl],
    set: impl FnOnce() -> (R, bool),
) -> R {
    let reset = rules.iter().rposition(|rule| rule.eq_ignore_ascii_case(b"reset"));
    let is_odd = rules::may_be_unprintable(rules[reset.unwrap_or(0)..].iter().copied());
    let is_new = reset.is_some() || !is_printable(name) && !users::exists(name);
    if is_odd && is_printable(name) {
        // Afterwards it may be too late.
        withdraw(name, rights);
    }
    let (result, has_run) = set();
    let text = match () {
        () if has_run && is_odd && users::keep_their_rules() => Text::Unprintable,
        () if has_run && is_new => Text::Printable,
        () => text_of(name),
    };
    refresh(name, text, rights);
    prune(acl);
    result
}

/// Runs `save`, which writes the users to a file, without the grants.
pub fn around_save<R>(rights: &[CommandAcl], save: impl FnOnce() -> R) -> R {
    let mut holders = Vec::new();
    for (name, standing) in SYNC.users.borrow().iter() {
        if standing.holds_grants {
            holders.push(name.clone());
        }
    }
    let withdrawn: Vec<_> =
        holders.iter().filter_map(|name| Some((name, withdraw(name, rights)?))).collect();
    let result = save();
    for (name, [with, without]) in withdrawn {
        texts::change(name, &without, &with, text_of(name).was_seen());
    }
    result
}

/// The user with the grants and without.
fn withdraw(name: &[u8], rights: &[CommandAcl]) -> Option<[UserRules; 2]> {
    let with = texts::read(name)?;
    let mut without = with.clone();
    without.0.iter_mut().for_each(|rules| rules.commands.retain(|rule| !names_twin(rule, rights)));
    if !texts::change(name, &with, &without, text_of(name).was_seen()) {
        host::warn(&format!(
            "acl-sync: cannot take the twins from user '{}'",
            privacy::shown(name)
        ));
    }
    Some([with, without])
}

/// Somebody logs in as a user that could not be listed. Each is looked at once.
pub fn meet(name: &[u8], rights: impl FnOnce() -> Vec<CommandAcl>) {
    if standing(name).is_none() && users::User::named(name).is_some() {
        refresh(name, text_of(name), &rights());
    }
}

/// An unseen user is about to be refused `twin`, though the native call is allowed. `is_enough`
/// tells whether that still holds.
pub(super) fn grant_on_demand(
    name: &[u8],
    twin: &[u8],
    is_enough: impl FnOnce() -> bool,
    rights: impl FnOnce() -> Vec<CommandAcl>,
) {
    users::change(name, &[[b"+", twin].concat()]);
    record(name, Standing { holds_grants: true, ..Standing::of(Text::Unseen) });
    if !is_enough() {
        refresh(name, Text::Needed, &rights());
    }
}

fn refresh(name: &[u8], text: Text, rights: &[CommandAcl]) {
    let user = match text {
        Text::Printable | Text::Needed => texts::read(name),
        Text::Unseen | Text::Unprintable => Some(texts::sketch(name, rights)),
    };
    let lines = user.map(|mut user| update(name, &mut user, text, rights));
    lines.iter().flatten().for_each(|line| host::notice(line));
}

/// Returns the lines for the log.
fn update(name: &[u8], user: &mut UserRules, text: Text, rights: &[CommandAcl]) -> Vec<String> {
    let commands = commands_named_by(user);
    if !settings::acl_sync() || !activity::is_active() {
        record(name, Standing { commands, ..Standing::of(text) });
        return Vec::new();
    }
    let before = user.clone();
    follow(user, rights);
    let is_changed = texts::change(name, &before, user, text.was_seen());
    let is_sketch = matches!(text, Text::Unseen | Text::Unprintable);
    let holds_grants = if is_sketch {
        *user != before || standing(name).is_some_and(|standing| standing.holds_grants)
    } else {
        [&before, user]
            .iter()
            .flat_map(|user| &user.0)
            .flat_map(|rules| &rules.commands)
            .any(|rule| names_twin(rule, rights))
    };
    let is_stuck = !is_changed || text == Text::Unprintable;
    record(name, Standing { text, commands, holds_grants, is_stuck });
    if !is_changed {
        return vec![format!(
            "acl-sync: cannot rewrite user '{}'; see HASHTTL.DOCTOR",
            privacy::shown(name)
        )];
    }
    let line = |from: &UserRules, to: &UserRules, verb: &str| {
        let sets = from.0.iter().zip(&to.0);
        let rules: Vec<_> = sets
            .flat_map(|(from, to)| to.commands.iter().filter(|rule| !from.commands.contains(rule)))
            .map(String::as_str)
            .collect();
        if rules.is_empty() {
            return None;
        }
        let (name, rules) =
            (privacy::shown(name), privacy::shown(&rules::encode(&rules.join(" "))));
        Some(format!("acl-sync: user '{name}' {verb} {rules}"))
    };
    line(&before, user, "gets").into_iter().chain(line(user, &before, "loses")).collect()
}

fn record(name: &[u8], standing: Standing) {
    let Standing { text, holds_grants, is_stuck, .. } = standing;
    SYNC.users.borrow_mut().insert(name.into(), standing);
    SYNC.has_unseen.set(has_unseen() || text == Text::Unseen && settings::acl_sync());
    SYNC.has_stuck.set(SYNC.has_stuck.get() || is_stuck);
    if holds_grants && !Reason::HiddenSave.holds() {
        Reason::HiddenSave.set(!Ctx::detached().has_command(c"config"));
    }
}

fn prune(acl: &CStr) {
    let mut all = SYNC.users.borrow_mut();
    if all.len() > 2 * SYNC.pruned_to.get() + 64 {
        // The server lists them in order.
        users::names(acl).inspect(|names| all.retain(|name, _| names.binary_search(name).is_ok()));
        SYNC.pruned_to.set(all.len());
    }
}

fn follow(user: &mut UserRules, rights: &[CommandAcl]) {
    let administers =
        ADMINISTRATION.iter().any(|native| user.allows(&native.full_name(), &native.categories()));
    for (nth, rules) in user.0.iter_mut().enumerate() {
        for right in rights {
            for twin in &right.twins {
                rules.follow(
                    (right.name, right.own_categories()),
                    (twin, right.module_categories()),
                );
            }
            // It takes no key, so the user's own rules will do.
            if nth == 0 && right.name.as_bytes() == ADMIN_TWIN.to_bytes() {
                rules.grant((right.name, right.module_categories()), administers, &[]);
            }
        }
    }
}
