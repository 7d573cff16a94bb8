//! ACLs. The server checks only the name that was called, which has three consequences:
//!
//! - a twin could get around a denial of its native command, so `guard` checks that too;
//! - a user could be refused a twin although the native command is allowed, so `sync` grants it;
//! - the AOF is replayed as the user `default`, so `replay` lends that user what it lacks.
//!
//! `connections` remembers the guard's verdicts, and `user_states` what the sync knows of each user.
//! `advice` words what is left for an operator to do. `texts` gets the server's rule texts and
//! changes them, and the core's `acl_rules` reads them.

pub mod advice;
pub mod connections;
mod guard;
pub mod replay;
mod request;
pub mod sync;
mod texts;
mod user_states;

pub use request::Request;
pub use user_states::{has_unseen as has_unseen_users, have_all_their_twins};

use crate::host::acl;
use hashttl_core::acl_rules;
use std::ffi::CStr;

/// The twin of the commands that change users or save them.
pub const ADMIN_TWIN: &CStr = c"hashttl.admin";
pub const ADMIN: &str = "admin slow dangerous";
/// The commands that go to [`ADMIN_TWIN`].
pub const ADMINISTRATION: [Native; 5] = [
    Native::new(c"acl", 3, ADMIN).sub("setuser"),
    Native::new(c"acl", 2, ADMIN).sub("load"),
    Native::new(c"acl", 2, ADMIN).sub("save"),
    Native::new(c"config", 2, ADMIN).sub("rewrite"),
    Native::new(c"debug", 2, ADMIN).sub("restart"),
];

/// A native command on whose permission a call depends.
#[derive(Clone, Copy)]
pub struct Native {
    pub name: &'static CStr,
    pub subcommand: Option<&'static str>,
    /// The length of its shortest call, its name included.
    pub least_words: usize,
    /// Its ACL categories, joined by spaces.
    pub categories: &'static str,
}

impl Native {
    pub const fn new(name: &'static CStr, least_words: usize, categories: &'static str) -> Self {
        Self { name, subcommand: None, least_words, categories }
    }

    pub const fn sub(self, subcommand: &'static str) -> Self {
        Self { subcommand: Some(subcommand), ..self }
    }

    pub fn label(&self) -> &'static str {
        self.name.to_str().unwrap_or_default()
    }

    /// The name that an ACL rule has for it.
    fn full_name(&self) -> String {
        match self.subcommand {
            Some(subcommand) => format!("{}|{subcommand}", self.label()),
            None => self.label().into(),
        }
    }

    fn categories(&self) -> Vec<&'static str> {
        self.categories.split(' ').collect()
    }
}

/// What the permissions need to know of one of the module's commands, on this host.
pub struct CommandAcl {
    pub name: &'static str,
    /// The length of its shortest call, its name included.
    pub least_words: usize,
    /// The ACL categories that it has on Redis 8.
    pub categories: Vec<&'static str>,
    /// Whether the module, and not the host, provides the command under `name`.
    pub is_provided: bool,
    /// The twins to which the filter sends its calls.
    pub twins: Vec<&'static str>,
    /// All of the module's names for it, in use or not.
    pub registered: Vec<&'static str>,
    /// The native commands that are checked in place of its categories.
    pub stand_ins: &'static [Native],
}

impl CommandAcl {
    /// The categories that the host gives the module's names for this command.
    fn module_categories(&self) -> &[&'static str] {
        acl::categories_given(&self.categories)
    }

    /// The categories that the host gives `name`.
    fn own_categories(&self) -> &[&'static str] {
        if self.is_provided { self.module_categories() } else { &self.categories }
    }
}

/// Whether a rule names one of the module's commands that the filter sends calls to.
fn names_twin(rule: &str, commands: &[CommandAcl]) -> bool {
    let name = acl_rules::subject(rule);
    if !name.starts_with("hashttl.") {
        return false;
    }
    name.as_bytes() == ADMIN_TWIN.to_bytes()
        || commands.iter().any(|command| name != command.name && command.registered.contains(&name))
}
