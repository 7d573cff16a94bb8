//! What the filter learns from the commands that it does not route.
//!
//! It sees a command before the server has checked it. So it only takes note here, and the parts
//! that care find out afterwards what really happened.

use super::transactions::{self, may_be_held, may_run_later};
use crate::background::torn_aof;
use crate::host::filter::Incoming;
use crate::host::{Ctx, NOOP, OwnedStr, ServerLocal, audience, clock, features, import, memo};
use crate::keyspace::catalog;
use crate::keyspace::moves::{self, Target};
use crate::permissions::{replay, sync};
use crate::resets;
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
}

/// Something has to be done before the next command.
const AFTERMATH: u8 = 1;
/// A change of users is held by a pause, and will not pass the filter again.
const HELD: u8 = 2;
/// A command that matters is renamed, so that any unknown name may be it.
const RENAMED: u8 = 4;
/// The AOF is being replayed, with rules that must not be saved.
const REPLAY: u8 = 8;

static ATTENTION: ServerLocal<Cell<u8>> = ServerLocal::new(Cell::new(0));
static ACL_IS_RENAMED: ServerLocal<Cell<bool>> = ServerLocal::new(Cell::new(false));
static MOVES_ARE_RENAMED: ServerLocal<Cell<bool>> = ServerLocal::new(Cell::new(false));

fn set_attention(reason: u8, on: bool) {
    ATTENTION.set(ATTENTION.get() & !reason | if on { reason } else { 0 });
}

pub fn all() -> impl Iterator<Item = (&'static str, Watched)> {
    let groups: [(&[_], _); 11] = [
        (&["multi"], Watched::Multi),
        (&["exec"], Watched::Exec),
        (&["discard"], Watched::Discard),
        (&["reset"], Watched::Reset),
        (&["eval", "evalsha", "eval_ro", "evalsha_ro", "fcall", "fcall_ro"], Watched::Script),
        (&["auth", "hello"], Watched::Login),
        (&["acl", "config", "client"], Watched::Administration),
        (&["debug"], Watched::Debug),
        (&["psync", "sync"], Watched::Sync),
        (if features().key_events { &[] } else { &["rename", "renamenx"] }, Watched::Rename),
        (if features().key_events { &[] } else { &["move"] }, Watched::Move),
    ];
    groups.into_iter().flat_map(|(names, watched)| names.iter().map(move |name| (*name, watched)))
}

pub fn start(ctx: Ctx) {
    let lacks = |names: &[&CStr]| !names.iter().all(|name| ctx.has_command(name));
    ACL_IS_RENAMED.set(lacks(&[c"acl"]));
    MOVES_ARE_RENAMED.set(!features().key_events && lacks(&[c"rename", c"renamenx", c"move"]));
    let hides_import = features().import_mode && lacks(&[c"client"]);
    set_attention(RENAMED, ACL_IS_RENAMED.get() || MOVES_ARE_RENAMED.get() || hides_import);
    review_users();
}

/// Has every user's twins checked before the next command.
pub fn review_users() {
    sync::expect(None, false);
    set_attention(AFTERMATH, true);
}

pub fn replay_changed() {
    set_attention(REPLAY, is_on_loan());
}

fn is_on_loan() -> bool {
    replay::is_lent() || torn_aof::is_lenient()
}

/// Whether the filter has to call [`before_command`] and [`unknown`].
#[inline(always)]
pub fn needs_attention() -> bool {
    ATTENTION.get() != 0
}

pub fn before_command() {
    if ATTENTION.get() & (AFTERMATH | HELD) != 0 {
        sync::catch_up();
        if ATTENTION.get() & AFTERMATH != 0 {
            resets::check();
        }
        set_attention(AFTERMATH, false);
        set_attention(HELD, ATTENTION.get() & HELD != 0 && sync::is_waiting());
    }
}

/// A command that is neither routed nor watched under its name.
pub fn unknown(command: Incoming) {
    if ATTENTION.get() & (RENAMED | REPLAY) != 0 {
        administration(command);
    }
    if MOVES_ARE_RENAMED.get() && command.len() == 3 {
        observe(command, Watched::Rename);
        observe(command, Watched::Move);
    }
}

#[inline(never)]
pub fn observe(command: Incoming, watched: Watched) {
    if matches!(watched, Watched::Exec | Watched::Script) {
        clock::unit_starts();
        command.client().into_iter().for_each(import::unit_starts);
    }
    if matches!(watched, Watched::Login | Watched::Reset | Watched::Debug) {
        memo::users_may_change(may_run_later(command));
    }
    match watched {
        Watched::Multi => transactions::opened(command),
        Watched::Exec | Watched::Discard | Watched::Reset => {
            transactions::closed(command);
            if sync::is_waiting() {
                set_attention(AFTERMATH, true);
            }
        }
        Watched::Login if ACL_IS_RENAMED.get() => {
            // The users cannot be listed, so each is looked at when somebody logs in as it.
            let name = command.words_from(0).skip_while(|word| !is(word, "auth")).nth(1);
            name.into_iter().for_each(|name| sync::expect(Some(name), false));
            sync::catch_up();
        }
        Watched::Administration => administration(command),
        Watched::Debug => memo::settings_may_change(may_run_later(command)),
        Watched::Sync => audience::may_have_changed(),
        Watched::Rename => expect_move(command, |name| Some(Target::Name(name.into()))),
        Watched::Move => {
            expect_move(command, |db| Some(Target::Db(integer(db).ok()?.try_into().ok()?)))
        }
        Watched::Login | Watched::Script => {}
    }
}

fn administration(command: Incoming) {
    // The server compares a subcommand as a C string.
    let word = command.word(1).split(|&byte| byte == 0).next().unwrap_or_default();
    let changes_users =
        is(word, "setuser") || is(word, "deluser") || is(word, "load") && command.len() == 2;
    let saves_users = (is(word, "save") || is(word, "rewrite")) && command.len() == 2;
    if (changes_users || saves_users) && is_on_loan() {
        // The server refuses that one with LOADING.
        command.rename(&OwnedStr::new(NOOP.to_bytes()));
    } else if changes_users {
        let later = may_run_later(command);
        memo::users_may_change(later);
        if !is(word, "deluser") {
            sync::expect(is(word, "setuser").then(|| command.word(2)), later);
            set_attention(AFTERMATH | if may_be_held() { HELD } else { 0 }, true);
        }
    } else if saves_users && !may_be_held() {
        sync::withdraw();
        set_attention(AFTERMATH, true);
    } else if is(word, "resetstat") {
        resets::check();
        set_attention(AFTERMATH, true);
    } else if is(word, "set") || is(word, "import-source") {
        memo::settings_may_change(may_run_later(command));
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
