//! Sends the commands that change or save users to their twin, which works only once the server has
//! let the call through.

use crate::commands::{self, acl_twins};
use crate::host::filter::{Incoming, Redirect};
use crate::host::{NOOP, OwnedStr, acl, c_string, users};
use crate::keyspace::activity;
use crate::permissions::{self, ADMIN, ADMIN_TWIN, Native, connections, replay};
use crate::settings;
use crate::state::slow_path::Reason;
use hashttl_core::syntax::{is, until_nul};

const ACL_DELUSER: Native = Native::new(c"acl", 3, ADMIN).sub("deluser");

/// `command` is ACL, CONFIG or DEBUG, or has a name that one of them may have been given.
pub fn route(command: Incoming) -> Option<Redirect> {
    let word = command.word(1);
    let native = match acl_twins::administration(word, command.len()) {
        Some(native) => native,
        None if Reason::REPLAY.holds() && is(until_nul(word), "deluser") => ACL_DELUSER,
        None => return None,
    };
    let name = c_string(command.word(0));
    if !acl_twins::goes_by(native, &name) {
        return None;
    }
    if Reason::REPLAY.holds() {
        // No user may be changed or saved now, and the server refuses this command with LOADING.
        return Some(Redirect::to(OwnedStr::new(NOOP.to_bytes())));
    }
    let needs_twin = settings::acl_sync()
        && activity::is_active()
        && (native.label() != "debug" || acl::lets_debug(None))
        && users::can_be_read();
    if !needs_twin {
        return None;
    }

    let mut redirect = Redirect::to(OwnedStr::new(ADMIN_TWIN.to_bytes()));
    if permissions::has_unseen_users() {
        connections::grant_before_routing(
            command,
            &redirect.name,
            None,
            commands::acl_descriptions,
        );
    }
    // The twin finds the name of a renamed command behind a NUL in its first argument. Whatever the
    // client has put there is overwritten.
    let subcommand = until_nul(word);
    if !is(name.as_bytes(), native.label()) || subcommand.len() < word.len() {
        redirect.first_argument =
            Some(OwnedStr::new(&[subcommand, b"\0", name.as_bytes()].concat()));
    }
    Some(redirect)
}

/// SELECT is the one command in the lent selector that a loading server would run.
pub fn route_select(command: Incoming) -> Option<Redirect> {
    if command.len() == 2 && replay::lends_select(command.word(1)) {
        return Some(Redirect::to(OwnedStr::new(acl_twins::SELECT_TWIN.to_bytes())));
    }
    None
}
