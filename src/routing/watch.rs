//! What the filter learns from the commands that it does not route.
//!
//! It sees a command before the server has checked it. So it only takes note here, and the parts
//! that care find out afterwards what really happened.

use super::administration;
use crate::background::takeover;
use crate::commands;
use crate::diagnostics::resets;
use crate::host::filter::{Incoming, Redirect};
use crate::host::transactions::{self, key_command_may_wait};
use crate::host::{Builtin, Ctx, caching, clock, consumers, events, import};
use crate::keyspace::catalog;
use crate::keyspace::moves::{self, Target};
use crate::permissions::sync;
use crate::propagation;
use crate::state::server_local;
use crate::state::slow_path::Reason;
use hashttl_core::syntax::{integer, is, until_nul};
use std::cell::Cell;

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

server_local! {
    static RENAMED: Cell<Renamed> = Cell::new(Renamed { acl: false, moves: false });
}

pub fn all() -> Vec<(&'static str, Watched)> {
    let mut all = vec![
        ("multi", Watched::Multi),
        ("exec", Watched::Exec),
        ("discard", Watched::Discard),
        ("reset", Watched::Reset),
        ("eval", Watched::Script),
        ("evalsha", Watched::Script),
        ("eval_ro", Watched::Script),
        ("evalsha_ro", Watched::Script),
        ("fcall", Watched::Script),
        ("fcall_ro", Watched::Script),
        ("auth", Watched::Login),
        ("hello", Watched::Login),
        ("acl", Watched::Administration),
        ("config", Watched::Administration),
        ("client", Watched::Administration),
        ("debug", Watched::Debug),
        ("psync", Watched::Sync),
        ("sync", Watched::Sync),
    ];
    if !events::announce_moves() {
        all.push(("rename", Watched::Rename));
        all.push(("renamenx", Watched::Rename));
        all.push(("move", Watched::Move));
        if Builtin::FieldTtls.exists() {
            all.push(("copy", Watched::Copy));
            all.push(("restore", Watched::Restore));
            all.push(("restore-asking", Watched::Restore));
        }
    }
    all
}

pub fn start(ctx: Ctx) {
    let acl = !ctx.has_command(c"acl");
    let has_all_moves = [c"rename", c"renamenx", c"move"].iter().all(|name| ctx.has_command(name));
    let moves = !events::announce_moves() && !has_all_moves;
    RENAMED.set(Renamed { acl, moves });
    if acl || moves || import::is_announced_in_secret(ctx) {
        Reason::RENAMED.begin();
    }
}

/// Where RENAME or MOVE is renamed, any unknown command of three words is taken for one of them. These
/// two commands of ours can have three words, and would put the names of fields into a replica's catalog.
fn is_propagated_by_us(name: &[u8]) -> bool {
    name == propagation::DEL.to_bytes() || name == propagation::RULE.to_bytes()
}

/// For a command that is neither routed nor watched under its name. It may be a renamed one.
pub fn unknown(command: Incoming) -> Option<Redirect> {
    if RENAMED.get().moves && command.len() == 3 && !is_propagated_by_us(command.word(0)) {
        note_rename(command);
        note_move(command);
    }
    if Reason::REPLAY.holds() && is(command.word(0), "select") {
        return administration::route_select(command);
    }
    if Reason::RENAMED.holds() || Reason::HIDDEN_SAVE.holds() || Reason::REPLAY.holds() {
        return observe(command, Watched::Administration);
    }
    None
}

#[inline(never)]
pub fn observe(command: Incoming, watched: Watched) -> Option<Redirect> {
    match watched {
        Watched::Multi => transactions::opened(command),
        Watched::Exec => {
            note_exec_or_script(command);
            takeover::wake();
            transactions::closed(command);
        }
        Watched::Discard => transactions::closed(command),
        Watched::Reset => {
            caching::users_may_change(command);
            transactions::closed(command);
        }
        Watched::Script => note_exec_or_script(command),
        Watched::Login => note_login(command),
        Watched::Administration => {
            note_subcommand(command);
            return administration::route(command);
        }
        Watched::Debug => {
            caching::users_may_change(command);
            caching::settings_may_change(command);
            return administration::route(command);
        }
        Watched::Sync => consumers::may_have_changed(),
        Watched::Rename => note_rename(command),
        Watched::Move => note_move(command),
        Watched::Copy => note_arrival(command, command.word(2)),
        Watched::Restore => note_arrival(command, command.word(1)),
    }
    None
}

fn note_exec_or_script(command: Incoming) {
    clock::exec_or_script_starts();
    transactions::exec_or_script_starts();
    if let Some(client) = command.client() {
        import::exec_or_script_starts(client);
    }
}

fn note_login(command: Incoming) {
    caching::users_may_change(command);
    if !RENAMED.get().acl {
        return;
    }
    // The users cannot be listed, so each is looked at when somebody first logs in as it. Its name
    // follows the word AUTH in HELLO too.
    let name = command.words_from(0).skip_while(|word| !is(word, "auth")).nth(1);
    if let Some(name) = name {
        if sync::is_new_user(name) {
            sync::review_user(name, &commands::acl_descriptions());
        }
    }
}

fn note_subcommand(command: Incoming) {
    // The server compares a subcommand as a C string.
    let word = until_nul(command.word(1));
    if is(word, "setuser") || is(word, "deluser") || (is(word, "load") && command.len() == 2) {
        caching::users_may_change(command);
    } else if is(word, "resetstat") {
        resets::check();
        Reason::RESET.begin();
    } else if is(word, "set") {
        caching::settings_may_change(command);
    } else if is(word, "import-source") {
        caching::settings_may_change(command);
        if let Some(client) = command.client() {
            import::candidate(client);
        }
    }
}

/// The command may bring a native hash with TTLs to `name`.
fn note_arrival(command: Incoming, name: &[u8]) {
    if let Some(client) = command.client() {
        takeover::expect(client, name);
    }
}

fn note_rename(command: Incoming) {
    let new_name = command.word(2);
    note_arrival(command, new_name);
    if let Some(client) = mover_of_ttl_hash(command) {
        moves::expect(client, command.word(1), Target::Name(new_name.into()));
    }
}

fn note_move(command: Incoming) {
    note_arrival(command, command.word(1));
    let Ok(db) = integer(command.word(2)) else { return };
    if let (Some(client), Ok(db)) = (mover_of_ttl_hash(command), db.try_into()) {
        moves::expect(client, command.word(1), Target::Db(db));
    }
}

/// The client, if the command's key may be a TTL hash by the time that it runs.
fn mover_of_ttl_hash(command: Incoming) -> Option<u64> {
    if catalog::may_hold(command.word(1)) || key_command_may_wait(command) {
        command.client()
    } else {
        None
    }
}
