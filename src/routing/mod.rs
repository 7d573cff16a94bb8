//! The filter, which sees every command. It sends a native command to its twin whenever its key
//! may be a TTL hash by the time that it runs, and watches the commands that bear on that.

mod administration;
mod guess;
mod names;
mod twins;
mod watch;

use crate::host::filter::{self, Filter, Incoming};
use crate::host::{Ctx, ServerLocal, transactions};
use crate::slow_path::{self, Reason};
use crate::{conversion, resets};
use guess::Guess;
use names::{Glance, Names};

enum Action {
    Route(twins::Twin),
    Watch(watch::Watched),
}

struct Router {
    actions: Names<Action>,
    guess: Guess,
}

static ROUTER: ServerLocal<Router> =
    ServerLocal::new(Router { actions: Names::new(), guess: Guess::new() });

pub fn start(ctx: Ctx) {
    let routed = twins::all().map(|(name, twin)| (name, Action::Route(twin)));
    let watched = watch::all().map(|(name, watched)| (name, Action::Watch(watched)));
    ROUTER.actions.fill(
        routed.chain(watched),
        |action| matches!(action, Action::Route(twin) if twin.goes_by_key()),
    );
    transactions::start(ctx);
    watch::start(ctx);
    filter::register::<Router>(ctx);
}

impl Filter for Router {
    #[inline(always)]
    fn filter(command: Incoming) {
        // Every command pays for this function.
        if slow_path::is_needed() {
            return examine_slowly(command);
        }
        let name = command.word(0);
        match ROUTER.actions.glance(name) {
            Glance::Absent => {}
            Glance::CommonAtMost => examine_key(command, name),
            Glance::Unsure => examine(command, name),
        }
    }
}

/// The commonest case, a plain hash in quiet times, does not even need the whole name.
#[inline(always)]
fn examine_key(command: Incoming, name: &[u8]) {
    let key = command.word(1);
    if !twins::is_clearly_plain(key) {
        route_by_key(command, name, key);
    }
}

#[inline(never)]
fn route_by_key(command: Incoming, name: &[u8], key: &[u8]) {
    if let Some(Action::Route(twin)) = ROUTER.actions.get(name) {
        twin.consider_or_guess(command, key, &ROUTER.guess);
    }
}

#[inline(never)]
fn examine_slowly(command: Incoming) {
    if conversion::is_busy() {
        conversion::make_room();
    }
    if Reason::Reset.holds() {
        Reason::Reset.end();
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
fn examine(command: Incoming, name: &[u8]) {
    match ROUTER.actions.get(name) {
        None => {}
        Some(Action::Route(twin)) => twin.consider(command),
        Some(Action::Watch(watched)) => watch::observe(command, *watched),
    }
}
