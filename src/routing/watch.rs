//! What the filter learns from the commands that it does not route.
//!
//! It sees a command before the server has checked it. So it only takes note here, and the parts
//! that care find out afterwards what really happened.

use super::administration;
use crate::background::takeover;
use crate::commands;
use crate::host::filter::Incoming;
use crate::host::transactions::{self, may_run_later};
use crate::host::{Builtin, Ctx, ServerLocal, caching, clock, consumers, events, import};
use crate::keyspace::catalog;
use crate::keyspace::moves::{self, Target};
use crate::permissions::sync;
use crate::resets;
use crate::slow_path::Reason;
use crate::syntax::{integer, is};
use std::cell::Cell;
use std::ffi::CStr;

#[derive(Clone, Copy)]
pub enum Watched {
    Multi,
    Exec,
    Discard,
    Reset,
    Script,
    Login,
    /// ACL, CONFIG and CLIENT, whose subcommands matter.
    Administration,
    Debug,
    Sync,
    /// On hosts without key events only.
    Rename,
    Move,
    /// On those of them that have field TTLs of their own.
    Copy,
    Restore,
}

/// Which of the commands that the filter has to see go by other names.
#[derive(Clone, Copy)]
struct Renamed {
    acl: bool,
    moves: bool,
}

static RENAMED: ServerLocal<Cell<Renamed>> =
    ServerLocal::new(Cell::new(Renamed { acl: false, moves: false }));

pub fn all() -> impl Iterator<Item = (&'static str, Watched)> {
    let sees_no_arrivals = !events::announce_moves() && Builtin::FieldTtls.exists();
    let groups: [(&[_], _); 13] = [
        (&["multi"], Watched::Multi),
        (&["exec"], Watched::Exec),
        (&["discard"], Watched::Discard),
        (&["reset"], Watched::Reset),
        (&["eval", "evalsha", "eval_ro", "evalsha_ro", "fcall", "fcall_ro"], Watched::Script),
        (&["auth", "hello"], Watched::Login),
        (&["acl", "config", "client"], Watched::Administration),
        (&["debug"], Watched::Debug),
        (&["psync", "sync"], Watched::Sync),
        (if events::announce_moves() { &[] } else { &["rename", "renamenx"] }, Watched::Rename),
        (if events::announce_moves() { &[] } else { &["move"] }, Watched::Move),
        (if sees_no_arrivals { &["copy"] } else { &[] }, Watched::Copy),
        (if sees_no_arrivals { &["restore", "restore-asking"] } else { &[] }, Watched::Restore),
    ];
    groups.into_iter().flat_map(|(names, watched)| names.iter().map(move |name| (*name, watched)))
}

pub fn start(ctx: Ctx) {
    let lacks = |names: &[&CStr]| !names.iter().all(|name| ctx.has_command(name));
    let (acl, moves) =
        (lacks(&[c"acl"]), !events::announce_moves() && lacks(&[c"rename", c"renamenx", c"move"]));
    RENAMED.set(Renamed { acl, moves });
    if acl || moves || import::is_announced_in_secret(ctx) {
        Reason::Renamed.begin();
    }
}

/// A command that is neither routed nor watched under its name.
pub fn unknown(command: Incoming) {
    if RENAMED.get().moves && command.len() == 3 {
        observe(command, Watched::Rename);
        observe(command, Watched::Move);
    }
    if Reason::Replay.holds() && is(command.word(0), "select") {
        administration::guard_select(command);
    } else if [Reason::Renamed, Reason::HiddenSave, Reason::Replay].into_iter().any(Reason::holds) {
        observe(command, Watched::Administration);
    }
}

#[inline(never)]
pub fn observe(command: Incoming, watched: Watched) {
    if matches!(watched, Watched::Exec | Watched::Script) {
        clock::exec_or_script_starts();
        transactions::exec_or_script_starts();
        command.client().into_iter().for_each(import::exec_or_script_starts);
    }
    if matches!(watched, Watched::Login | Watched::Reset | Watched::Debug) {
        caching::users_may_change(command);
    }
    match (watched, command.client()) {
        (Watched::Rename | Watched::Copy, Some(client)) => {
            takeover::expect(client, command.word(2))
        }
        (Watched::Move | Watched::Restore, Some(client)) => {
            takeover::expect(client, command.word(1))
        }
        (Watched::Exec, _) => takeover::wake(),
        _ => {}
    }
    match watched {
        Watched::Multi => transactions::opened(command),
        Watched::Exec | Watched::Discard | Watched::Reset => transactions::closed(command),
        Watched::Login if RENAMED.get().acl => {
            // The users cannot be listed, so each is looked at when somebody first logs in as it.
            let name = command.words_from(0).skip_while(|word| !is(word, "auth")).nth(1);
            if let Some(name) = name.filter(|name| sync::is_new_user(name)) {
                sync::review_user(name, &commands::acl_descriptions());
            }
        }
        Watched::Administration => {
            note_changes(command);
            administration::route(command);
        }
        Watched::Debug => {
            caching::settings_may_change(command);
            administration::route(command);
        }
        Watched::Sync => consumers::may_have_changed(),
        Watched::Rename => expect_move(command, |name| Some(Target::Name(name.into()))),
        Watched::Move => {
            expect_move(command, |db| Some(Target::Db(integer(db).ok()?.try_into().ok()?)))
        }
        Watched::Login | Watched::Script | Watched::Copy | Watched::Restore => {}
    }
}

fn note_changes(command: Incoming) {
    // The server compares a subcommand as a C string.
    let word = command.word(1).split(|&byte| byte == 0).next().unwrap_or_default();
    if is(word, "setuser") || is(word, "deluser") || is(word, "load") && command.len() == 2 {
        caching::users_may_change(command);
    } else if is(word, "resetstat") {
        resets::check();
        Reason::Reset.begin();
    } else if is(word, "set") || is(word, "import-source") {
        caching::settings_may_change(command);
        command.client().filter(|_| !is(word, "set")).into_iter().for_each(import::candidate);
    }
}

fn expect_move(command: Incoming, target: impl FnOnce(&[u8]) -> Option<Target>) {
    let source = command.word(1);
    if catalog::may_hold(source) || may_run_later(command) {
        if let Some((client, target)) = command.client().zip(target(command.word(2))) {
            moves::expect(client, source, target);
        }
    }
}
