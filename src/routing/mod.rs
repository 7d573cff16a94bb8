//! The filter: sends a native command to its twin whenever its key may be a TTL hash by the
//! time that it runs. Routing too much costs only time; routing too little is a fault.

mod census;
mod names;
pub mod transactions;

use crate::commands::{self, Route, fits_arity};
use crate::hash::is_own_cursor;
use crate::host::filter::{self, Filter, Incoming};
use crate::host::{Ctx, OwnedStr, ServerLocal, audience, clock, features, memo};
use crate::keyspace::catalog;
use crate::keyspace::moves::{self, Target};
use crate::settings;
use crate::syntax::{integer, is, listing};
use names::Names;

enum Action {
    Route(Twin),
    OpenTransaction,
    RunTransaction,
    DropTransaction,
    Reset,
    RunScript,
    /// May change a user, the user of a connection, or a setting.
    Reconfigure,
    Sync,
    /// On hosts without key events only.
    Rename,
    Move,
}

struct Twin {
    name: OwnedStr,
    route: Route,
    native_arity: i32,
}

static ACTIONS: ServerLocal<Names<Action>> = ServerLocal::new(Names::new());

pub fn start(ctx: Ctx) {
    let twins = commands::routed().map(|(spec, route)| {
        let twin = Twin {
            name: OwnedStr::new(spec.twin_name().to_bytes()),
            route,
            native_arity: spec.arity,
        };
        (spec.label(), Action::Route(twin))
    });
    let scripts = ["eval", "evalsha", "eval_ro", "evalsha_ro", "fcall", "fcall_ro"]
        .map(|name| (name, Action::RunScript));
    let changes =
        ["acl", "auth", "hello", "config", "debug"].map(|name| (name, Action::Reconfigure));
    let others = [
        ("multi", Action::OpenTransaction),
        ("exec", Action::RunTransaction),
        ("discard", Action::DropTransaction),
        ("reset", Action::Reset),
        ("psync", Action::Sync),
        ("sync", Action::Sync),
    ];
    let moves = [("rename", Action::Rename), ("renamenx", Action::Rename), ("move", Action::Move)];
    let moves = moves.into_iter().filter(|_| !features().key_events);
    ACTIONS.fill(twins.chain(scripts).chain(changes).chain(others).chain(moves));
    transactions::start(ctx);
    filter::register::<Router>(ctx);
}

struct Router;

impl Filter for Router {
    #[inline(always)]
    fn filter(command: Incoming) {
        // Every command pays for this function, so it ends in a jump whenever there is more to do.
        match command.quick_word(0) {
            Some(name) if !ACTIONS.may_have(name) => {}
            Some(name) => examine(command, name),
            None => examine_by_api(command),
        }
    }
}

#[inline(never)]
fn examine_by_api(command: Incoming) {
    examine(command, command.word(0));
}

#[inline(never)]
fn examine(command: Incoming, name: &[u8]) {
    match ACTIONS.get(name) {
        None => {}
        Some(Action::Route(twin)) if twin.route == Route::ByKey && is_clearly_plain(command) => {}
        Some(Action::Route(twin)) if twin.route == Route::ByKey => route_by_key(command, twin),
        Some(action) => observe(command, action),
    }
}

/// The common case of `may_be_ttl_hash` being false, in the fewest instructions.
#[inline(always)]
fn is_clearly_plain(command: Incoming) -> bool {
    command.quick_word(1).is_some_and(catalog::is_unlike_all)
        && transactions::none_open()
        && !may_be_held()
}

#[inline(never)]
fn route_by_key(command: Incoming, twin: &Twin) {
    if may_be_ttl_hash(command) {
        reroute(command, twin);
    }
}

/// A call with the wrong arity stays native, to get the native error.
#[inline(never)]
fn reroute(command: Incoming, twin: &Twin) {
    if fits_arity(twin.native_arity, command.len()) || is_short_hsetex(command, twin.route) {
        command.rename(&twin.name);
    }
}

#[inline(always)]
fn may_be_ttl_hash(command: Incoming) -> bool {
    let key = command.word(1);
    catalog::may_hold(key) || may_run_later(command) && settings::covers(key)
}

/// A queued or paused command is not filtered again, and its key can change in between.
#[inline(always)]
fn may_run_later(command: Incoming) -> bool {
    transactions::may_be_queued(command) || may_be_held()
}

#[inline(always)]
fn may_be_held() -> bool {
    filter::sees_clients() && Ctx::detached().is_paused()
}

fn needs_twin(command: Incoming, route: Route) -> bool {
    let words = |from| (from..command.len()).map(|index| command.word(index));
    match route {
        Route::ByKey => may_be_ttl_hash(command),
        Route::Hscan => {
            let host_would_fail = || {
                listing::cursor(command.word(2)).is_ok_and(is_own_cursor)
                    || !features().field_ttls && words(3).any(|word| is(word, "novalues"))
            };
            may_be_ttl_hash(command) || host_would_fail() && settings::covers(command.word(1))
        }
        Route::Scan => {
            listing::scan_wants_hashes(words(2)) && (!catalog::is_empty() || may_run_later(command))
        }
        Route::Hsetex if features().field_ttls => may_be_ttl_hash(command),
        Route::Hsetex => is_short_hsetex(command, route),
        Route::KeyExpire(form) => {
            let overflows = |amount| form.absolute(amount, clock::wall_time()).is_err();
            command.len() > 3 || integer(command.word(2)).is_ok_and(overflows)
        }
    }
}

/// Dragonfly's `HSETEX key seconds field value` is one word shorter than Redis allows.
fn is_short_hsetex(command: Incoming, route: Route) -> bool {
    route == Route::Hsetex && command.len() == 5 && integer(command.word(2)).is_ok()
}

#[inline(never)]
fn observe(command: Incoming, action: &Action) {
    if matches!(action, Action::Reconfigure | Action::Reset) {
        if may_run_later(command) { memo::suspend() } else { memo::forget() }
    }
    if matches!(action, Action::RunTransaction | Action::RunScript) {
        clock::unit_starts();
    }
    match action {
        Action::OpenTransaction => transactions::opened(command),
        Action::RunTransaction | Action::DropTransaction | Action::Reset => {
            transactions::closed(command)
        }
        Action::Sync => audience::may_have_changed(),
        Action::Rename => expect_move(command, |name| Some(Target::Name(name.into()))),
        Action::Move => {
            expect_move(command, |db| Some(Target::Db(integer(db).ok()?.try_into().ok()?)))
        }
        Action::Route(twin) if needs_twin(command, twin.route) => reroute(command, twin),
        Action::Route(_) | Action::RunScript | Action::Reconfigure => {}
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
