//! Checks that the caller may run the native commands that a call stands for. Where it cannot
//! tell, it refuses.

use super::Native;
use super::rules::User;
use crate::error::{Error, Result};
use crate::host::acl::{self, Connection, Verdict};
use crate::host::{Ctx, OwnedStr, ServerLocal, Str, features, memo, users};
use std::cell::Cell;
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

    /// Fails if the caller may not run `native` on this call's key.
    pub fn require(self, native: Native) -> Result<()> {
        let first = OwnedStr::new(native.subcommand.unwrap_or_default().as_bytes());
        let key = self.args.first().filter(|_| native.subcommand.is_none());
        self.check(native, &vec![key.copied().unwrap_or(&first); native.words - 1])
    }

    fn check(self, native: Native, args: &[&Str]) -> Result<()> {
        let is_allowed = match acl::verdict(self.ctx, self.running, native.name, args) {
            Verdict::Allowed => true,
            Verdict::Denied => false,
            // The rules still cover a command that is renamed away.
            Verdict::Unknown => self
                .by_rules(|user| user.allows(&full_name(native), &native.categories()))
                .ok_or(Error::RulesUnreadable(native.label()))?,
        };
        is_allowed.then_some(()).ok_or(Error::Denied(native.label()))
    }

    /// Fails unless the caller may read any key with `native`, on the hosts whose own check of that
    /// does not reach a nested call: 7.0.0 to 7.0.5.
    pub fn require_every_key(self, native: &'static str, categories: &[&str]) -> Result<()> {
        let reads_all = |user: &User| {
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
        let is_allowed = features().legacy
            || features().calls_as_user
            || self.by_rules(reads_all).unwrap_or_else(has_all_keys);
        is_allowed.then_some(()).ok_or(Error::Denied(native))
    }

    /// `None` if the caller's rules cannot be read.
    fn by_rules(self, allow: impl FnOnce(&User) -> bool) -> Option<bool> {
        let Some(name) = acl::caller_name(self.ctx) else { return Some(true) };
        Some(allow(&User::parse(&users::rules(name.bytes())?)))
    }
}

fn full_name(native: Native) -> String {
    native.subcommand.map_or(native.label().into(), |word| format!("{}|{word}", native.label()))
}

/// The commands for which one connection has passed its checks, as a set of bits.
#[derive(Clone, Copy)]
struct Clearance {
    client: u64,
    epoch: u64,
    commands: u128,
}

const SLOTS: usize = 1024;
const NOTHING: Clearance = Clearance { client: 0, epoch: 0, commands: 0 };
static CLEARED: ServerLocal<[Cell<Clearance>; SLOTS]> =
    ServerLocal::new([const { Cell::new(NOTHING) }; SLOTS]);

#[inline(always)]
fn clearance(client: u64) -> Option<(&'static Cell<Clearance>, Clearance)> {
    let (slot, epoch) = (&CLEARED[client as usize % SLOTS], memo::users_epoch()?);
    let known = slot.get();
    let current = known.client == client && known.epoch == epoch;
    Some((slot, if current { known } else { Clearance { client, epoch, commands: 0 } }))
}

/// Whether the caller needs no check for the command with this number, which is below 128.
#[inline(always)]
pub fn is_cleared(ctx: Ctx, command: usize) -> bool {
    clearance(ctx.client_id()).is_some_and(|(_, known)| known.commands >> command & 1 == 1)
}

/// Remembers a passed check, if it holds for every key and every call of this connection.
pub fn remember(ctx: Ctx, command: usize, mut natives: impl Iterator<Item = Native>) {
    let known = clearance(ctx.client_id()).filter(|_| users::have_rules_at_hand());
    let Some((slot, mut known)) = known else { return };
    // Selectors and rules like `+hget|key` make a verdict depend on the key.
    let treats_keys_alike = |rules: Vec<u8>| match &User::parse(&rules).0[..] {
        [own] => natives.all(|native| own.first_words(native.label()).next().is_none()),
        _ => false,
    };
    let lasts = match acl::connection(ctx) {
        Connection::Of(name) => users::rules(name.bytes()).is_some_and(treats_keys_alike),
        Connection::WithoutUser => true,
        Connection::None => false,
    };
    if lasts {
        known.commands |= 1 << command;
        slot.set(known);
    }
}
