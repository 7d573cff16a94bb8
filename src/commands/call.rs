//! One call of a command, and the ways in which it reaches its key or the native command.

use super::spec::{Name, Spec};
use crate::conversion;
use crate::host::handover::{Handover, RunAs};
use crate::host::{Ctx, Open, Origin, Reply, Str, Successor, clock, scripts};
use crate::keyspace::{Opened, Reader, Writer, catalog, moves};
use crate::permissions::Request;
use crate::state::stats::STATS;
use hashttl_core::error::{Error, Result};
use hashttl_core::hash::Millis;
use std::{cell::Cell, ffi::CStr};

/// A description together with its code.
#[derive(Clone, Copy)]
pub struct Command {
    pub spec: Spec,
    pub run: fn(&Call) -> Result<()>,
}

impl Spec {
    pub const fn runs(self, run: fn(&Call) -> Result<()>) -> Command {
        Command { spec: self, run }
    }
}

/// One call of a command. Its arity has been checked.
pub struct Call<'a> {
    pub ctx: Ctx<'a>,
    pub spec: &'static Spec,
    pub name: Name,
    /// The name as it is registered.
    pub running: &'static CStr,
    /// The words after the command's name. The first is the key, if there is one.
    pub args: &'a [&'a Str],
    pub successor: Cell<Option<Successor>>,
}

impl<'a> Call<'a> {
    pub fn key(&self) -> &'a Str {
        self.args[0]
    }

    /// The words after the key.
    pub fn rest(&self) -> &'a [&'a Str] {
        &self.args[1..]
    }

    pub fn request(&self) -> Request<'a> {
        Request { ctx: self.ctx, running: self.running, args: self.args }
    }

    #[inline(always)]
    pub fn reader(&self) -> Result<Reader<'a>> {
        let reader = Reader::open(self.ctx, self.key(), Open::Read)?;
        self.count_if_needless(&reader);
        Ok(reader)
    }

    #[inline(always)]
    pub fn open(&self) -> Result<Opened<'a>> {
        self.open_at(Some(clock::now(self.ctx)))
    }

    /// For a command that may set a TTL, and whose arguments have been parsed into `request`. A bad
    /// call must not convert the key, but its error comes after WRONGTYPE.
    #[inline(always)]
    pub fn open_for<T>(&self, request: Result<T>, now: Millis) -> Result<(Opened<'a>, T)> {
        if request.is_ok() && self.must_take_over() {
            Writer::take_over(self.ctx, self.key())?;
        }
        Ok((self.open_at(Some(now))?, request?))
    }

    /// `now` is `None` for a command that has no time among its arguments.
    #[inline(always)]
    pub fn open_at(&self, now: Option<Millis>) -> Result<Opened<'a>> {
        let key = Opened::new(self.ctx, self.key(), now)?;
        self.count_if_needless(&key);
        Ok(key)
    }

    /// Counts a call that reached a twin, although its native command would have done.
    #[inline(always)]
    fn count_if_needless(&self, key: &Reader) {
        if key.ttl_hash().is_none() && self.name != Name::Own && !self.spec.is_provided() {
            STATS.routed_plain.add_on_main_thread(1);
        }
    }

    /// See [`Spec::must_take_over`]. What a primary has left to its host stays so on its replicas.
    #[inline(always)]
    pub fn must_take_over(&self) -> bool {
        self.spec.sets_ttls
            && self.spec.must_take_over(self.key().bytes())
            && self.ctx.caller().origin == Origin::Primary
    }

    /// False if the key is certainly no TTL hash. It leaves no trace, as opening the key would.
    pub fn key_is_listed(&self) -> bool {
        // After a replayed RENAME, the catalog is behind until the load ends.
        catalog::is_listed(self.ctx.db(), self.key().bytes()) || moves::has_unseen()
    }

    /// Lets the native command answer if the key is certainly no TTL hash. True if it answered.
    pub fn leave_unlisted_to_host(&self) -> bool {
        if self.key_is_listed() || self.ctx.is_replaying() || scripts::is_verbatim(self.ctx) {
            return false;
        }
        self.try_delegate()
    }

    /// Lets the native command answer, for a key that is no TTL hash. False if it cannot: a cluster
    /// refuses a nested call for a missing key in a migrating slot.
    pub fn try_delegate(&self) -> bool {
        if self.delegate().is_err() {
            return false;
        }
        STATS.routed_plain.add(1);
        true
    }

    /// Lets the native command answer. The caller must not reply or change anything afterwards.
    pub fn delegate(&self) -> Result<()> {
        self.delegate_to(self.spec.name, RunAs::Module)
    }

    pub fn delegate_to(&self, command: &'static CStr, run_as: RunAs) -> Result<()> {
        match self.ctx.hand_over(self.running, command, self.args, run_as) {
            Some(Handover::To(successor)) => self.successor.set(Some(successor)),
            Some(Handover::Answered) => {}
            None => return Err(self.unavailable()),
        }
        Ok(())
    }

    /// Blocks the caller until its key is converted. The call then runs again from its start.
    #[cold]
    pub fn wait_for_conversion(&self, key: Opened) -> Result<()> {
        drop(key);
        conversion::wait(self.ctx, self.running, self.args);
        Ok(())
    }

    /// Runs the native command with other arguments.
    pub fn ask_native(&self, args: &[&Str]) -> Result<Reply> {
        self.ctx.call(self.spec.name, args).ok_or_else(|| self.unavailable())
    }

    pub fn unavailable(&self) -> Error {
        Error::Unavailable(self.spec.label())
    }

    pub fn reply_scan(&self, cursor: &[u8], items: &[&[u8]]) {
        self.ctx.reply_array(2);
        self.ctx.reply_bytes(cursor);
        self.ctx.reply_list(items);
    }
}
