//! Checks that the caller may run the native commands that a call stands for. Where it cannot
//! tell, it refuses.

use super::request::{KEYS_THAT_NEED_ALL_KEYS, Request};
use super::user_states::{self, Text};
use super::{Native, connections, texts};
use crate::host::acl::{self, Verdict};
use crate::host::{OwnedStr, Str};
use hashttl_core::acl_rules::UserRules;
use hashttl_core::error::{Error, Result};
use std::ffi::CStr;

impl Request<'_> {
    /// Fails if the caller may not make this very call as `native`.
    pub fn require_as(self, native: Native) -> Result<()> {
        if self.args.len() + 1 < native.least_words {
            self.require(native)
        } else {
            self.check(native, self.args)
        }
    }

    /// Fails if the caller may not run `native` on this call's key, or with its subcommand.
    pub fn require(self, native: Native) -> Result<()> {
        // The server refuses to judge a call that is too short, so one word fills every place.
        let arg_count = native.least_words - 1;
        let Some(subcommand) = native.subcommand else {
            let no_key = OwnedStr::new(b"");
            let key = self.args.first().copied().unwrap_or(&no_key);
            return self.check(native, &vec![key; arg_count]);
        };
        let word = OwnedStr::new(subcommand.as_bytes());
        match acl::verdict_on_subcommand(self.ctx, self.running, self.args, native.name, &word) {
            Some(Verdict::Allowed) => Ok(()),
            Some(_) => Err(Error::Denied(native.label())),
            None => self.check(native, &vec![&*word; arg_count]),
        }
    }

    /// Fails if the caller may not run `native`, which goes by `name`, with these arguments.
    pub fn require_under(self, name: &CStr, native: Native, args: &[&Str]) -> Result<()> {
        match acl::verdict_under(self.ctx, self.running, name, native.name, args) {
            Verdict::Allowed => Ok(()),
            Verdict::Denied | Verdict::Unknown => Err(Error::Denied(native.label())),
        }
    }

    fn check(self, native: Native, args: &[&Str]) -> Result<()> {
        if connections::is_known_to_allow(self.ctx, native.name, args) {
            return Ok(());
        }
        let is_allowed = match acl::verdict(self.ctx, self.running, native.name, args) {
            Verdict::Allowed => true,
            Verdict::Denied => false,
            // The user's rules still cover a command that is renamed away.
            Verdict::Unknown => match self.callers_rules() {
                CallersRules::NoUser => true,
                CallersRules::Read(user) => user.allows(&native.full_name(), &native.categories()),
                CallersRules::Unreadable => return Err(Error::RulesUnreadable(native.label())),
            },
        };
        if is_allowed { Ok(()) } else { Err(Error::Denied(native.label())) }
    }

    /// Fails unless the caller may read every key with `native`. It does nothing except on 7.0.0 to
    /// 7.0.5, whose own check of that does not reach a nested call.
    pub fn require_every_key(self, native: &'static str, categories: &[&str]) -> Result<()> {
        if !acl::misses_nested_patterns() {
            return Ok(());
        }
        let is_allowed = match self.callers_rules() {
            CallersRules::NoUser => true,
            CallersRules::Read(user) => {
                user.0.iter().any(|rules| rules.allow(native, categories) && rules.reads_all_keys())
            }
            CallersRules::Unreadable => self.may_sort_every_key(),
        };
        if is_allowed { Ok(()) } else { Err(Error::Denied(native)) }
    }

    /// SORT stands for SORT_RO too, whose key those hosts may not check.
    fn may_sort_every_key(self) -> bool {
        for key in KEYS_THAT_NEED_ALL_KEYS {
            let key = OwnedStr::new(key);
            if acl::verdict(self.ctx, self.running, c"sort", &[&key]) != Verdict::Allowed {
                return false;
            }
        }
        true
    }

    fn callers_rules(self) -> CallersRules {
        let Some(name) = acl::caller_name(self.ctx) else { return CallersRules::NoUser };
        if user_states::text_of(name.bytes()) == Text::Unprintable {
            return CallersRules::Unreadable;
        }
        match texts::read(name.bytes()) {
            Some(user) => CallersRules::Read(user),
            None => CallersRules::Unreadable,
        }
    }
}

enum CallersRules {
    /// A caller without a user, such as the link to the primary, may run anything.
    NoUser,
    Read(UserRules),
    Unreadable,
}
