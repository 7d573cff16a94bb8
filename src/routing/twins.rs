//! Which calls go to a twin. Routing too much costs only time; routing too little is a fault.

use super::guess::Guess;
use crate::commands::{self, Route, Spec, fits_arity};
use crate::host::filter::{Incoming, Redirect};
use crate::host::transactions::{self, key_command_may_wait};
use crate::host::{Builtin, OwnedStr, clock, other_modules};
use crate::keyspace::{activity, catalog, moves};
use crate::permissions::{self, connections};
use crate::state::stats::STATS;
use crate::{conversion, settings};
use hashttl_core::hash::is_own_cursor;
use hashttl_core::syntax::sort::Pattern;
use hashttl_core::syntax::{integer, is, listing};

pub struct Twin {
    name: Name,
    quiet_name: Option<Name>,
    route: Route,
    spec: &'static Spec,
    native_arity: i32,
    native_exists: bool,
    /// Whether its reply on a plain hash is always the native one.
    replies_as_native: bool,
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
    commands::routed().into_iter().map(|routed| {
        let twin = Twin {
            name: Name::of(routed.twin),
            quiet_name: routed.quiet_twin.map(Name::of),
            route: routed.route,
            spec: &routed.twin.command.spec,
            native_arity: routed.arity,
            native_exists: routed.exists,
            replies_as_native: routed.exists && !routed.twin.command.spec.vets_arguments,
        };
        (routed.name, twin)
    })
}

#[inline(always)]
pub fn is_clearly_plain(key: &[u8]) -> bool {
    catalog::is_unlike_all(key)
        && transactions::are_clearly_none_open()
        && !moves::has_unseen()
        && !transactions::may_wait_in_pause()
}

impl Twin {
    /// Whether the key alone decides where a call goes.
    pub fn goes_by_key(&self) -> bool {
        self.route == Route::ByKey && !self.spec.sets_ttls
    }

    /// As [`Self::route`] for a twin that [goes by key](Self::goes_by_key), but it may skip the lookup.
    #[inline(always)]
    pub fn route_or_guess(&self, command: Incoming, key: &[u8], guess: &Guess) -> Option<Redirect> {
        if catalog::is_unlike_all(key) {
            return self.route_unlisted(command, key);
        }
        if guess.is_sure(STATS.routed_plain.get()) && self.may_guess(key) {
            return self.redirect(command, &self.name);
        }
        let is_listed = catalog::may_hold(key);
        guess.looked(is_listed);
        if is_listed {
            self.redirect(command, &self.name)
        } else {
            self.route_unlisted(command, key)
        }
    }

    /// Whether nobody could tell a wrong guess, except in MONITOR and the statistics.
    #[inline(always)]
    fn may_guess(&self, key: &[u8]) -> bool {
        // Another module's users lack the twins, and a script's `set_repl` does not reach a twin.
        self.replies_as_native
            && permissions::have_all_their_twins()
            && other_modules::leave_users_alone()
            && !catalog::is_empty()
            && settings::covers(key)
            && !transactions::is_in_script()
    }

    pub fn route(&self, command: Incoming) -> Option<Redirect> {
        let is_wanted = match self.route {
            Route::Hsetex if !Builtin::FieldTtls.exists() => is_short_hsetex(command),
            Route::ByKey | Route::Hsetex | Route::Hscan => return self.route_by_key(command),
            Route::Scan => {
                listing::scan_wants_hashes(command.words_from(2))
                    && (!catalog::is_empty() || key_command_may_wait(command))
            }
            Route::Sort => may_sort_by_ttl_hash(command),
            Route::Info => settings::report_version().is_some(),
            Route::KeyExpire(form) => {
                let has_options = command.len() > 3;
                let amount = integer(command.word(2));
                has_options
                    || amount.is_ok_and(|amount| form.absolute(amount, clock::wall_time()).is_err())
            }
        };
        if is_wanted { self.redirect(command, &self.name) } else { None }
    }

    fn route_by_key(&self, command: Incoming) -> Option<Redirect> {
        let key = command.word(1);
        if catalog::may_hold(key) {
            return self.redirect(command, &self.name);
        }
        let needs_twin_on_any_key = match self.route {
            Route::Hscan => host_would_fail_hscan(command),
            _ => self.spec.must_take_over(key),
        };
        if needs_twin_on_any_key && !moves::has_unseen() {
            return self.redirect_plain(command, key);
        }
        self.route_unlisted(command, key)
    }

    /// For a key that the catalog does not list.
    #[inline(always)]
    fn route_unlisted(&self, command: Incoming, key: &[u8]) -> Option<Redirect> {
        if moves::has_unseen() {
            // A replayed RENAME may have put a TTL hash under any name.
            self.redirect(command, &self.name)
        } else if key_command_may_wait(command) || conversion::involves(key) {
            self.redirect_plain(command, key)
        } else {
            None
        }
    }

    /// For a key that is no TTL hash now, but may be one when the call runs.
    #[inline(always)]
    fn redirect_plain(&self, command: Incoming, key: &[u8]) -> Option<Redirect> {
        if !settings::covers(key) {
            return None;
        }
        match &self.quiet_name {
            // Those who manage the ACL rules themselves need not know of the quiet twins.
            Some(quiet_name) if settings::acl_sync() => self.redirect(command, quiet_name),
            _ => self.redirect(command, &self.name),
        }
    }

    #[inline(always)]
    fn redirect(&self, command: Incoming, name: &Name) -> Option<Redirect> {
        // A call of a disabled command, or with the wrong arity, stays native. The server refuses it at
        // once with its own error, which also aborts its transaction.
        let is_valid = fits_arity(self.native_arity, command.len())
            || (self.route == Route::Hsetex && is_short_hsetex(command));
        if !self.native_exists || !is_valid || !activity::is_active() {
            return None;
        }
        if permissions::has_unseen_users() {
            let number = Some(name.number);
            connections::grant_before_routing(
                command,
                &name.text,
                number,
                commands::acl_descriptions,
            );
        }
        Some(Redirect::to(name.text.clone()))
    }
}

/// The host knows neither a cursor that a TTL hash gave, nor on most versions NOVALUES.
fn host_would_fail_hscan(command: Incoming) -> bool {
    if listing::cursor(command.word(2)).is_ok_and(is_own_cursor) {
        return true;
    }
    !Builtin::Novalues.exists() && command.words_from(3).any(|word| is(word, "novalues"))
}

fn may_sort_by_ttl_hash(command: Incoming) -> bool {
    for word in command.words_from(2) {
        let Some(prefix) = Pattern::parse(word).hash_prefix() else { continue };
        if catalog::may_hold_some(prefix)
            || (key_command_may_wait(command) && settings::covers_some(prefix))
        {
            return true;
        }
    }
    false
}

/// Dragonfly's `HSETEX key seconds field value` is one word shorter than Redis allows.
fn is_short_hsetex(command: Incoming) -> bool {
    command.len() == 5 && integer(command.word(2)).is_ok()
}
