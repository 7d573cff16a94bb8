//! What there is to know about a command, and what follows from it on this host.

use super::{Call, table::COMMANDS};
use crate::error::Result;
use crate::host::acl::Native;
use crate::host::command::{Arg, KeyUse, Registration};
use crate::host::{c_string, features};
use crate::syntax::TimeForm;
use lazy_static::lazy_static;
use std::collections::BTreeMap;
use std::ffi::{CStr, CString};

lazy_static! {
    static ref TWIN_NAMES: BTreeMap<&'static CStr, CString> = COMMANDS
        .iter()
        .map(|spec| (spec.name, c_string(format!("hashttl.{}", spec.label()))))
        .collect();
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Name {
    Own,
    /// `hashttl.` and the name. Twins exist on every host, so that ACL files survive an upgrade.
    Twin,
}

/// On which hosts the module registers the command's own name.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Provided {
    Never,
    Always,
    WithoutFieldTtls,
    WithoutHrandfield,
    OnLegacy,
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
    /// On 6.x, for options and for a time that overflows.
    KeyExpire(TimeForm),
}

pub struct Spec {
    pub name: &'static CStr,
    pub arity: i32,
    pub run: fn(&Call) -> Result<()>,
    pub provided: Provided,
    pub twin: Option<Route>,
    /// The server's command flags; the ACL categories follow from them and from `group`.
    pub flags: &'static str,
    pub group: &'static str,
    pub key: Option<KeyUse>,
    /// Native commands that take the place of the categories, where modules have none.
    pub stand_ins: &'static [Native],
    /// Native commands whose effect this one has.
    pub requires: &'static [Native],
    pub summary: &'static CStr,
    pub complexity: &'static CStr,
    pub syntax: &'static [Arg],
}

impl Spec {
    pub fn label(&self) -> &'static str {
        self.name.to_str().unwrap_or_default()
    }

    pub fn twin_name(&self) -> &'static CStr {
        &TWIN_NAMES[self.name]
    }

    pub fn registered_name(&self, name: Name) -> &'static CStr {
        match name {
            Name::Own => self.name,
            Name::Twin => self.twin_name(),
        }
    }

    #[inline]
    pub fn is_provided(&self) -> bool {
        match self.provided {
            Provided::Never => false,
            Provided::Always => true,
            Provided::WithoutFieldTtls => !features().field_ttls,
            Provided::WithoutHrandfield => !features().hrandfield,
            Provided::OnLegacy => features().legacy,
        }
    }

    pub fn has(&self, name: Name) -> bool {
        match name {
            Name::Own => self.is_provided(),
            Name::Twin => self.twin.is_some(),
        }
    }

    pub fn route(&self) -> Option<Route> {
        self.twin.filter(|route| match route {
            Route::Hsetex => true,
            Route::KeyExpire(_) => features().legacy,
            _ => !self.is_provided(),
        })
    }

    #[inline]
    fn arity_of(&self, name: Name) -> i32 {
        self.arity + i32::from(name == Name::Twin && self.twin == Some(Route::Hsetex))
    }

    #[inline]
    pub fn accepts(&self, name: Name, words: usize) -> bool {
        fits_arity(self.arity_of(name), words)
    }

    pub fn as_native(&self) -> Native {
        Native { name: self.name, subcommand: None, words: self.arity.unsigned_abs() as usize }
    }

    pub fn stand_ins_here(&self) -> &'static [Native] {
        if self.is_provided() && !features().categories { self.stand_ins } else { &[] }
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
        let speed = if self.is("fast") { "fast" } else { "slow" };
        match () {
            () if self.is("admin") => vec!["admin", "dangerous", speed],
            () if self.is("write") => vec!["write", self.group, speed],
            () if self.is("readonly") => vec!["read", self.group, speed],
            () => vec![speed],
        }
    }

    pub fn with_registration<R>(&self, name: Name, register: impl FnOnce(&Registration) -> R) -> R {
        register(&Registration {
            name: self.registered_name(name),
            arity: self.arity_of(name),
            flags: &c_string(self.flags),
            categories: &c_string(self.categories().join(" ")),
            key: self.key,
            summary: self.summary,
            complexity: self.complexity,
            tips: self.is("random").then_some(c"nondeterministic_output"),
            syntax: self.syntax,
        })
    }
}

/// A negative arity is a least number of words.
#[inline]
pub fn fits_arity(arity: i32, words: usize) -> bool {
    let expected = arity.unsigned_abs() as usize;
    words == expected || arity < 0 && words > expected
}
