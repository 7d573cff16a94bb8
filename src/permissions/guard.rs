//! Checks that the caller may run the native commands that a call stands for. Where it cannot
//! tell, it refuses.

use super::rules::UserRules;
use super::{CommandAcl, Native, sync, texts};
use crate::error::{Error, Result};
use crate::host::acl::{self, Connection, UserSnapshot, Verdict};
use crate::host::filter::Incoming;
use crate::host::{Ctx, OwnedStr, ServerLocal, Str, caching, import, users};
use std::cell::RefCell;
use std::ffi::CStr;

/// A call of the module's: the name that it came under, and the words after that.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub ctx: Ctx<'a>,
    pub running: &'static CStr,
    pub args: &'a [&'a Str],
}

impl Request<'_> {
    /// Fails if the caller may not make this very call as `native`.
    pub fn require_as(self, native: Native) -> Result<()> {
        if self.args.len() + 1 < native.words {
            self.require(native)
        } else {
            self.check(native, self.args)
        }
    }

    /// Fails if the caller may not run `native` on this call's key, or with its subcommand.
    pub fn require(self, native: Native) -> Result<()> {
        let Some(subcommand) = native.subcommand else {
            let no_key = OwnedStr::new(b"");
            let key = self.args.first().copied().unwrap_or(&no_key);
            return self.check(native, &vec![key; native.words - 1]);
        };
        let word = OwnedStr::new(subcommand.as_bytes());
        match acl::verdict_on_subcommand(self.ctx, self.running, self.args, native.name, &word) {
            Some(Verdict::Allowed) => Ok(()),
            Some(_) => Err(Error::Denied(native.label())),
            None => self.check(native, &vec![&*word; native.words - 1]),
        }
    }

    /// Fails if the caller may not make this very call as `native`, which goes by `name`.
    pub fn require_under(self, name: &CStr, native: Native, args: &[&Str]) -> Result<()> {
        let verdict = acl::verdict_under(self.ctx, self.running, name, native.name, args);
        (verdict == Verdict::Allowed).then_some(()).ok_or(Error::Denied(native.label()))
    }

    fn check(self, native: Native, args: &[&Str]) -> Result<()> {
        let known = with_connection(self.ctx.client_id(), |known| {
            known.user.as_ref()?.may_run(native.name, args)
        });
        if known == Some(Some(true)) {
            return Ok(());
        }
        let is_allowed = match acl::verdict(self.ctx, self.running, native.name, args) {
            Verdict::Allowed => true,
            Verdict::Denied => false,
            // The rules still cover a command that is renamed away.
            Verdict::Unknown => self
                .by_rules(|user| user.allows(&native.full_name(), &native.categories()))
                .ok_or(Error::RulesUnreadable(native.label()))?,
        };
        is_allowed.then_some(()).ok_or(Error::Denied(native.label()))
    }

    /// Fails unless the caller may read any key with `native`, on the hosts whose own check of that
    /// does not reach a nested call: 7.0.0 to 7.0.5.
    pub fn require_every_key(self, native: &'static str, categories: &[&str]) -> Result<()> {
        let reads_all = |user: &UserRules| {
            user.0.iter().any(|rules| {
                rules.allow(native, categories)
                    && rules.key_patterns().any(|pattern| ["~*", "%R~*"].contains(&pattern))
            })
        };
        // No glob matches the empty name, so only `~*` and the empty pattern allow that key.
        // SORT stands for SORT_RO too, whose key these hosts may not check.
        let has_all_keys = || {
            [&b""[..], b"\xff"].map(OwnedStr::new).iter().all(|key| {
                acl::verdict(self.ctx, self.running, c"sort", &[key]) == Verdict::Allowed
            })
        };
        let is_allowed =
            !acl::misses_nested_patterns() || self.by_rules(reads_all).unwrap_or_else(has_all_keys);
        is_allowed.then_some(()).ok_or(Error::Denied(native))
    }

    /// `None` if the caller's rules cannot be read.
    fn by_rules(self, allow: impl FnOnce(&UserRules) -> bool) -> Option<bool> {
        let Some(name) = acl::caller_name(self.ctx) else { return Some(true) };
        if sync::is_unprintable(name.bytes()) {
            return None;
        }
        Some(allow(&texts::read(name.bytes())?))
    }
}

/// What holds for one connection until a user, or the user of a connection, may have changed.
struct Known {
    client: u64,
    epoch: u64,
    /// The commands for which it has passed its checks, whatever the key, as a set of bits.
    cleared: u128,
    /// Those for which a check has turned out to depend on the key.
    checked_each_time: u128,
    /// Beside another module there is a snapshot, and no `user`.
    user: Option<users::User>,
    snapshot: Option<UserSnapshot>,
    /// Whether the user may still lack a twin.
    is_unseen: bool,
}

const SLOTS: usize = 1024;
const NOTHING: Known = Known {
    client: 0,
    epoch: 0,
    cleared: 0,
    checked_each_time: 0,
    user: None,
    snapshot: None,
    is_unseen: false,
};
static KNOWN: ServerLocal<RefCell<[Known; SLOTS]>> =
    ServerLocal::new(RefCell::new([NOTHING; SLOTS]));

/// `None` if nothing is known of the connection.
#[inline(always)]
fn with_connection<R>(client: u64, look: impl FnOnce(&Known) -> R) -> Option<R> {
    let (known, epoch) = (&KNOWN.borrow()[client as usize % SLOTS], caching::users_epoch()?);
    (known.client == client && known.epoch == epoch).then(|| look(known))
}

/// Whether the client needs no check for the command with this number, which is below 128.
#[inline(always)]
pub fn is_cleared(ctx: Ctx, command: usize) -> bool {
    let is_cleared = |known: &Known| known.cleared >> command & 1 == 1 && known.is_current(ctx);
    with_connection(ctx.client_id(), is_cleared) == Some(true)
}

impl Known {
    #[inline(always)]
    fn is_current(&self, ctx: Ctx) -> bool {
        self.snapshot.as_ref().is_none_or(|snapshot| snapshot.holds(ctx))
    }
}

/// Remembers a passed check, if it holds for every key and every call of this connection.
pub fn remember(request: Request, command: usize, mut natives: impl Iterator<Item = Native>) {
    let (ctx, client) = (request.ctx, request.ctx.client_id());
    let Some(epoch) = caching::users_epoch().filter(|_| users::have_rules_at_hand()) else {
        return;
    };
    if users::have_database_rules() {
        return;
    }
    if with_connection(client, |known| known.checked_each_time >> command & 1 == 1) == Some(true) {
        return;
    }
    let name = match acl::connection(ctx) {
        Connection::Of(name) => Some(name),
        Connection::WithoutUser => None,
        Connection::None => return,
    };
    let user = name.as_deref().and_then(users::User::called);
    if name.is_some() && user.is_none() {
        // Another module has made it.
        return;
    }
    if name.as_ref().is_some_and(|name| sync::is_unprintable(name.bytes())) {
        // A snapshot would print its rules.
        return;
    }
    let lasts = match name.as_deref().map(Str::bytes) {
        None => true,
        // Selectors and rules like `+hget|key` make a verdict depend on the key.
        Some(name) if sync::is_printable(name) => texts::read(name).is_some_and(|user| {
            let has_words = |native: Native| !user.0[0].first_words(native.label(), &[]).is_empty();
            user.0.len() == 1 && !natives.any(has_words)
        }),
        Some(_) => user.as_ref().is_some_and(|user| {
            let itself = Native::new(request.running, request.args.len() + 1, "");
            natives.chain([itself]).all(|native| has_all_keys(user, native))
        }),
    };
    let is_unseen = name.as_ref().is_some_and(|name| sync::is_unseen(name.bytes()));
    let known = &mut KNOWN.borrow_mut()[client as usize % SLOTS];
    if (known.client, known.epoch) != (client, epoch) || !known.is_current(ctx) {
        let snapshot = name.as_deref().and_then(UserSnapshot::new);
        let user = user.filter(|_| snapshot.is_none());
        *known = Known { client, epoch, user, snapshot, is_unseen, ..NOTHING };
    }
    *if lasts { &mut known.cleared } else { &mut known.checked_each_time } |= 1 << command;
}

/// No glob matches the empty name, and no first word is empty, so only `~*` allows both of these.
fn has_all_keys(user: &users::User, native: Native) -> bool {
    [&b""[..], b"\xff"].map(OwnedStr::new).iter().all(|key| {
        native.subcommand.is_none()
            && user.may_run(native.name, &vec![&**key; native.words - 1]) == Some(true)
    })
}

/// The filter is about to send a call to `twin`, and some users' rules have only been sketched.
/// `number` is that of [`is_cleared`].
#[inline(never)]
pub fn before_routing(
    command: Incoming,
    twin: &Str,
    number: Option<usize>,
    rights: impl FnOnce() -> Vec<CommandAcl>,
) {
    let Some(client) = command.client() else { return };
    let is_allowed = |user: &users::User| user.may_call(twin, &command.args()) == Some(true);
    let is_settled = |known: &Known| {
        !known.is_unseen
            || number.is_some_and(|number| known.cleared >> number & 1 == 1)
            || known.user.as_ref().is_some_and(is_allowed)
    };
    if with_connection(client, is_settled) == Some(true) {
        return;
    }
    let Some(name) = users::of_client(import::behind(client)) else { return };
    let user = users::User::called(&name).filter(|_| sync::is_unseen(name.bytes()));
    let Some(user) = user.filter(|user| !is_allowed(user)) else { return };
    if user.may_call(&OwnedStr::new(command.word(0)), &command.args()) == Some(true) {
        sync::grant_on_demand(name.bytes(), twin.bytes(), || is_allowed(&user), rights);
    }
}
