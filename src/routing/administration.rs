//! Sends the commands that change or save users to their twin, which works only once the server has
//! let the call through.

use crate::commands::{self, acl_twins};
use crate::host::filter::Incoming;
use crate::host::{NOOP, OwnedStr, acl, c_string, users};
use crate::permissions::{self, ADMIN, ADMIN_TWIN, Native, connections, replay};
use crate::slow_path::Reason;
use crate::syntax::is;
use crate::{activity, settings};

const ACL_DELUSER: Native = Native::new(c"acl", 3, ADMIN).sub("deluser");

/// `command` is ACL, CONFIG or DEBUG, or has a name that one of them may have been given.
pub fn route(command: Incoming) {
    let word = command.word(1);
    let is_deletion = Reason::Replay.holds() && is(c_string(word).as_bytes(), "deluser");
    let deletion = is_deletion.then_some(ACL_DELUSER);
    let Some(native) = acl_twins::administration(word, command.len()).or(deletion) else { return };
    let name = c_string(command.word(0));
    if !acl_twins::goes_by(native, &name) {
        return;
    }
    if Reason::Replay.holds() {
        // The server refuses that one with LOADING.
        return command.rename(&OwnedStr::new(NOOP.to_bytes()));
    }
    let is_served = settings::acl_sync()
        && activity::is_active()
        && (native.label() != "debug" || acl::lets_debug(None))
        && users::can_be_read();
    if !is_served {
        return;
    }
    let twin = OwnedStr::new(ADMIN_TWIN.to_bytes());
    if permissions::has_unseen_users() {
        connections::grant_before_routing(command, &twin, None, commands::acl_descriptions);
    }
    let subcommand = &word[..native.subcommand.unwrap_or_default().len()];
    if !is(name.as_bytes(), native.label()) || subcommand.len() < word.len() {
        command.replace(1, &OwnedStr::new(&[subcommand, b"\0", name.as_bytes()].concat()));
    }
    command.rename(&twin);
}

/// SELECT is the one command in the lent selector that a loading server would run.
pub fn guard_select(command: Incoming) {
    if command.len() == 2 && replay::lends_select(command.word(1)) {
        command.rename(&OwnedStr::new(acl_twins::SELECT_TWIN.to_bytes()));
    }
}
