//! What there is to know about a command, and what follows from it on this host. Arities, flags
//! and key uses are those of Redis 8.2.

use crate::host::registration::{Arg, KeyUse};
use crate::host::{Builtin, acl, handover};
use crate::permissions::Native;
use crate::settings;
use hashttl_core::syntax::TimeForm;
use std::ffi::CStr;

pub const READ: &str = "readonly fast";
pub const READ_CLOCK: &str = "readonly fast random";
pub const LIST: &str = "readonly";
pub const LIST_RANDOM: &str = "readonly random";
pub const WRITE: &str = "write fast";
pub const GROW: &str = "write deny-oom fast";

pub const CONSTANT: &CStr = c"O(1)";
pub const PER_FIELD: &CStr = c"O(1) for each field given";
pub const PER_DEADLINE: &CStr = c"O(log N) for each field given, in a hash of N fields";
pub const FIRST_TTL: &CStr =
    c"O(log N) for each field given, in a hash of N fields; O(N) once, for its first TTL";
pub const PER_RESULT: &CStr = c"O(1) for each element returned";

pub const HSET: Native = Native::new(c"hset", 4, "write hash fast");
pub const HDEL: Native = Native::new(c"hdel", 3, "write hash fast");
pub const HGETALL: Native = Native::new(c"hgetall", 2, "read hash slow");
pub const HEXISTS: Native = Native::new(c"hexists", 3, "read hash fast");
pub const HPERSIST: Native = Native::new(c"hpersist", 5, "write hash fast");
pub const HPEXPIREAT: Native = Native::new(c"hpexpireat", 6, "write hash fast");

/// The names under which a command may be registered.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Name {
    Own,
    /// `hashttl.` and the name. Twins exist on every host, so that ACL files survive an upgrade.
    Twin,
    /// `hashttl.plain.` and the name: a twin that MONITOR and the slow log do not show, for keys
    /// that were no TTL hash when the call came in. The command that it calls is shown instead.
    QuietTwin,
}

/// On which hosts the module registers the command's own name.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Provided {
    Never,
    Always,
    Unless(Builtin),
}

/// When the filter sends a call to the twin.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Route {
    /// If the key may be a TTL hash.
    ByKey,
    /// Also for NOVALUES, and for a cursor that a TTL hash gave.
    Hscan,
    /// Also for the short form of Dragonfly.
    Hsetex,
    /// For TYPE hash.
    Scan,
    /// For a pattern that may name a field of a TTL hash.
    Sort,
    /// While `report-version` is set.
    Info,
    /// On 6.x, for options and for a time that overflows.
    KeyExpire(TimeForm),
}

/// When a twin makes a nested call of its native command, from 7.0 on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Nesting {
    /// The key API does all that it needs.
    Never,
    /// Such a command has a [`Name::QuietTwin`].
    OnPlainHashes,
    /// These flags keep the twin itself out of MONITOR, which shows the nested call instead.
    Always(&'static str),
}

#[derive(Clone, Copy)]
pub struct Spec {
    pub name: &'static CStr,
    pub arity: i32,
    pub provided: Provided,
    pub twin: Option<Route>,
    pub nesting: Nesting,
    /// Whether the twin must see the arguments before the native command may answer.
    pub vets_arguments: bool,
    /// Whether it may give a field a TTL.
    pub sets_ttls: bool,
    /// The server's command flags; the ACL categories follow from them and from `groups`.
    pub flags: &'static str,
    pub groups: &'static str,
    pub key: Option<KeyUse>,
    /// Native commands that take the place of the categories, where modules have none.
    pub stand_ins: &'static [Native],
    /// Native commands whose effect this one has.
    pub requires: &'static [Native],
    pub summary: &'static CStr,
    pub complexity: &'static CStr,
    pub syntax: &'static [Arg],
}

/// A hash command that every host has.
pub const fn classic(name: &'static CStr, arity: i32, flags: &'static str, key: KeyUse) -> Spec {
    Spec {
        name,
        arity,
        provided: Provided::Never,
        twin: Some(Route::ByKey),
        nesting: Nesting::Never,
        vets_arguments: false,
        sets_ttls: false,
        flags,
        groups: "hash",
        key: Some(key),
        stand_ins: &[],
        requires: &[],
        summary: c"",
        complexity: CONSTANT,
        syntax: &[],
    }
}

/// A hash command that the native one has to answer for a plain hash.
pub const fn nesting(name: &'static CStr, arity: i32, flags: &'static str, key: KeyUse) -> Spec {
    Spec { nesting: Nesting::OnPlainHashes, ..classic(name, arity, flags, key) }
}

/// A field-TTL command of Redis 8.
pub const fn backport(name: &'static CStr, arity: i32, flags: &'static str, key: KeyUse) -> Spec {
    let stand_ins: &[Native] = if matches!(key, KeyUse::Read) { &[HEXISTS] } else { &[HDEL] };
    Spec {
        provided: Provided::Unless(Builtin::FieldTtls),
        stand_ins,
        ..classic(name, arity, flags, key)
    }
}

/// A field-TTL command that may give a field a TTL.
pub const fn timing(name: &'static CStr, arity: i32, flags: &'static str, key: KeyUse) -> Spec {
    Spec { sets_ttls: true, ..backport(name, arity, flags, key) }
}

/// A command that no host has.
pub const fn own(
    name: &'static CStr,
    arity: i32,
    flags: &'static str,
    key: Option<KeyUse>,
) -> Spec {
    let groups = if key.is_some() { "hash" } else { "" };
    Spec {
        provided: Provided::Always,
        twin: None,
        groups,
        key,
        ..classic(name, arity, flags, KeyUse::Read)
    }
}

impl Spec {
    pub const fn doc(
        self,
        syntax: &'static [Arg],
        complexity: &'static CStr,
        summary: &'static CStr,
    ) -> Self {
        Self { syntax, complexity, summary, ..self }
    }

    pub fn label(&self) -> &'static str {
        self.name.to_str().unwrap_or_default()
    }

    pub fn is_provided(&self) -> bool {
        match self.provided {
            Provided::Never => false,
            Provided::Always => true,
            Provided::Unless(builtin) => !builtin.exists(),
        }
    }

    /// Whether the call must not be left to a host with field TTLs of its own, which would let the
    /// key's fields expire without their entries.
    pub fn must_take_over(&self, key: &[u8]) -> bool {
        self.sets_ttls
            && Builtin::FieldTtls.exists()
            && settings::has_stream(key)
            && settings::covers(key)
    }

    pub fn has(&self, name: Name) -> bool {
        match name {
            Name::Own => self.is_provided(),
            Name::Twin => self.twin.is_some(),
            Name::QuietTwin => self.nesting == Nesting::OnPlainHashes,
        }
    }

    /// `None` if the filter leaves the command alone on this host.
    pub fn route(&self) -> Option<Route> {
        let route = self.twin?;
        let is_routed = match route {
            Route::Hsetex => true,
            Route::KeyExpire(_) => !Builtin::KeyTtlConditions.exists(),
            _ => !self.is_provided(),
        };
        if is_routed { Some(route) } else { None }
    }

    /// Whether the call may name keys besides its first argument.
    pub fn has_more_keys(&self) -> bool {
        self.is("getkeys-api")
    }

    pub fn arity_of(&self, name: Name) -> i32 {
        // The twin of HSETEX also takes Dragonfly's form, which is one word shorter.
        if name == Name::Twin && self.twin == Some(Route::Hsetex) {
            self.arity + 1
        } else {
            self.arity
        }
    }

    pub fn flags_of(&self, name: Name) -> String {
        let quiet = match self.nesting {
            _ if name == Name::QuietTwin => "no-monitor no-slowlog",
            Nesting::Always(flags) if handover::is_nested() => flags,
            _ => "",
        };
        format!("{} {quiet}", self.flags).trim().into()
    }

    pub fn stand_ins_here(&self) -> &'static [Native] {
        if self.is_provided() { acl::in_place_of_categories(self.stand_ins) } else { &[] }
    }

    /// What a caller must be allowed, besides the command itself.
    pub fn also_needs(&self) -> impl Iterator<Item = Native> + use<> {
        self.stand_ins_here().iter().chain(self.requires).copied()
    }

    fn is(&self, flag: &str) -> bool {
        self.flags.split(' ').any(|own| own == flag)
    }

    /// The ACL categories that the command has on Redis 8.
    pub fn categories(&self) -> Vec<&'static str> {
        let mut categories = Vec::new();
        if self.is("write") {
            categories.push("write");
        }
        if self.is("readonly") {
            categories.push("read");
        }
        if self.is("admin") {
            categories.extend(["admin", "dangerous"]);
        }
        categories.extend(self.groups.split_whitespace());
        categories.push(if self.is("fast") { "fast" } else { "slow" });
        categories
    }
}

/// A negative arity is a least number of words.
pub fn fits_arity(arity: i32, words: usize) -> bool {
    let expected = arity.unsigned_abs() as usize;
    words == expected || (arity < 0 && words > expected)
}
