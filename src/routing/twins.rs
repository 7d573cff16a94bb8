//! Which calls go to a twin. Routing too much costs only time; routing too little is a fault.

use super::guess::Guess;
use crate::commands::{self, Route, Spec, fits_arity};
use crate::hash::is_own_cursor;
use crate::host::filter::Incoming;
use crate::host::transactions::{self, may_run_later};
use crate::host::{Builtin, OwnedStr, clock, other_modules};
use crate::keyspace::{catalog, moves};
use crate::permissions::{self, connections};
use crate::stats::STATS;
use crate::syntax::{integer, is, listing, sort::Pattern};
use crate::{activity, conversion, settings};

pub struct Twin {
    name: Name,
    quiet_name: Option<Name>,
    route: Route,
    spec: &'static Spec,
    native_arity: i32,
    native_exists: bool,
    /// Whether its reply on a plain hash is always the native one.
    is_faithful: bool,
}

struct Name {
    text: OwnedStr,
    number: usize,
}

impl Name {
    fn of(entry: &commands::Registered) -> Self {
        Self { text: OwnedStr::new(entry.registered.to_bytes()), number: entry.number }
    }
}

/// By the names of their native commands.
pub fn all() -> impl Iterator<Item = (&'static str, Twin)> {
    commands::routed().map(|routed| {
        let twin = Twin {
            name: Name::of(routed.twin),
            quiet_name: routed.quiet_twin.map(Name::of),
            route: routed.route,
            spec: &routed.twin.command.spec,
            native_arity: routed.arity,
            native_exists: routed.exists,
            is_faithful: routed.exists && !routed.twin.command.spec.vets_arguments,
        };
        (routed.name, twin)
    })
}

#[inline(always)]
pub fn is_clearly_plain(key: &[u8]) -> bool {
    catalog::is_unlike_all(key)
        && transactions::are_clearly_none_open()
        && !moves::has_unseen()
        && !transactions::may_be_held()
}

impl Twin {
    /// Whether [`Self::consider_key`] is all that there is to consider.
    pub fn goes_by_key(&self) -> bool {
        self.route == Route::ByKey && !self.spec.sets_ttls
    }

    /// As [`Self::consider_key`]. A guess is made only where nobody could tell a wrong one.
    #[inline(always)]
    pub fn consider_or_guess(&self, command: Incoming, key: &[u8], guess: &Guess) {
        let may_guess = || {
            // Another module's users lack the twins, and a script's `set_repl` misses them.
            self.is_faithful
                && permissions::have_all_their_twins()
                && other_modules::are_absent()
                && !catalog::is_empty()
                && settings::covers(key)
                && !transactions::is_in_script()
        };
        if catalog::is_unlike_all(key) {
            self.route_key(command, key, false, false);
        } else if guess.is_sure(STATS.routed_plain.get()) && may_guess() {
            self.send(command, &self.name);
        } else {
            let is_listed = catalog::may_hold(key);
            guess.looked(is_listed);
            self.route_key(command, key, is_listed, false);
        }
    }

    /// `anyway` if the twin is wanted whatever the key holds.
    fn consider_key(&self, command: Incoming, key: &[u8], anyway: bool) {
        self.route_key(command, key, catalog::may_hold(key), anyway);
    }

    #[inline(always)]
    fn route_key(&self, command: Incoming, key: &[u8], is_listed: bool, anyway: bool) {
        if !self.native_exists {
            // The server refuses it at once, which also aborts its transaction.
            return;
        }
        if is_listed || moves::has_unseen() {
            self.send(command, &self.name);
        } else if (anyway || may_run_later(command) || conversion::involves(key))
            && settings::covers(key)
        {
            // Those who manage the rules themselves need not know of the quiet twins.
            self.send(
                command,
                self.quiet_name.as_ref().filter(|_| settings::acl_sync()).unwrap_or(&self.name),
            );
        }
    }

    pub fn consider(&self, command: Incoming) {
        let is_wanted = match self.route {
            Route::Hscan => {
                let host_would_fail = listing::cursor(command.word(2)).is_ok_and(is_own_cursor)
                    || !Builtin::Novalues.exists()
                        && command.words_from(3).any(|word| is(word, "novalues"));
                return self.consider_key(command, command.word(1), host_would_fail);
            }
            Route::Hsetex if !Builtin::FieldTtls.exists() => is_short_hsetex(command),
            Route::ByKey | Route::Hsetex => {
                return self.consider_key(
                    command,
                    command.word(1),
                    self.spec.must_take_over(command.word(1)),
                );
            }
            Route::Scan => {
                listing::scan_wants_hashes(command.words_from(2))
                    && (!catalog::is_empty() || may_run_later(command))
            }
            Route::Sort => {
                let mut prefixes =
                    command.words_from(2).filter_map(|word| Pattern::parse(word).hash_prefix());
                prefixes.any(|prefix| {
                    catalog::may_hold_some(prefix)
                        || may_run_later(command) && settings::covers_some(prefix)
                })
            }
            Route::Info => settings::report_version().is_some(),
            Route::KeyExpire(form) => {
                let overflows = |amount| form.absolute(amount, clock::wall_time()).is_err();
                command.len() > 3 || integer(command.word(2)).is_ok_and(overflows)
            }
        };
        if is_wanted && self.native_exists {
            self.send(command, &self.name);
        }
    }

    /// A call with the wrong arity stays native, to get the native error.
    #[inline(always)]
    fn send(&self, command: Incoming, name: &Name) {
        if !activity::is_active() {
            return;
        }
        if fits_arity(self.native_arity, command.len())
            || self.route == Route::Hsetex && is_short_hsetex(command)
        {
            if permissions::has_unseen_users() {
                connections::grant_before_routing(
                    command,
                    &name.text,
                    Some(name.number),
                    commands::acl_descriptions,
                );
            }
            command.rename(&name.text);
        }
    }
}

/// Dragonfly's `HSETEX key seconds field value` is one word shorter than Redis allows.
fn is_short_hsetex(command: Incoming) -> bool {
    command.len() == 5 && integer(command.word(2)).is_ok()
}
