//! The filter, which sees every command. It sends a native command to its twin whenever its key
//! may be a TTL hash by the time that it runs, and watches the commands that bear on that.

mod administration;
mod guess;
mod names;
mod twins;
mod watch;

use crate::diagnostics::resets;
use crate::host::filter::{self, Filter, Incoming, Redirect};
use crate::host::{Ctx, transactions};
use crate::state::server_local;
use crate::state::slow_path::{self, Reason};
use crate::{background, conversion};
use guess::Guess;
use names::{Hint, Names};

enum Action {
    Route(twins::Twin),
    Watch(watch::Watched),
}

struct Router {
    actions: Names<Action>,
    guess: Guess,
}

server_local! {
    static ROUTER: Router = Router { actions: Names::new(), guess: Guess::new() };
}

pub fn start(ctx: Ctx) {
    let mut actions = Vec::new();
    for (name, twin) in twins::all() {
        actions.push((name, Action::Route(twin)));
    }
    for (name, watched) in watch::all() {
        actions.push((name, Action::Watch(watched)));
    }
    ROUTER
        .actions
        .fill(actions, |action| matches!(action, Action::Route(twin) if twin.goes_by_key()));
    transactions::start(ctx);
    watch::start(ctx);
    filter::register::<Router>(ctx);
}

impl Filter for Router {
    #[inline(always)]
    fn filter(command: Incoming) -> Option<Redirect> {
        // Every command pays for this function, so all that is rare is in other ones.
        if slow_path::is_needed() {
            return examine_slowly(command);
        }
        let name = command.word(0);
        match ROUTER.actions.hint(name) {
            Hint::Absent => None,
            Hint::CommonOrAbsent => {
                // The commonest case, a plain hash in quiet times, does not even need the whole name.
                let key = command.word(1);
                if twins::is_clearly_plain(key) { None } else { route_by_key(command, name, key) }
            }
            Hint::Unsure => examine(command, name),
        }
    }
}

#[inline(never)]
fn route_by_key(command: Incoming, name: &[u8], key: &[u8]) -> Option<Redirect> {
    let Some(Action::Route(twin)) = ROUTER.actions.get(name) else { return None };
    twin.route_or_guess(command, key, &ROUTER.guess)
}

#[inline(never)]
fn examine_slowly(command: Incoming) -> Option<Redirect> {
    if conversion::is_busy() {
        conversion::make_room();
    }
    if Reason::FIRST_COMMAND.holds() {
        background::note_first_command();
    }
    if Reason::RESET.holds() {
        Reason::RESET.end();
        resets::check();
    }
    let name = command.word(0);
    if ROUTER.actions.get(name).is_some() {
        examine(command, name)
    } else {
        watch::unknown(command)
    }
}

#[inline(never)]
fn examine(command: Incoming, name: &[u8]) -> Option<Redirect> {
    match ROUTER.actions.get(name)? {
        Action::Route(twin) => twin.route(command),
        Action::Watch(watched) => watch::observe(command, *watched),
    }
}
