//! The filter, which sees every command. It sends a native command to its twin whenever its key
//! may be a TTL hash by the time that it runs, and watches the commands that bear on that.

mod administration;
mod names;
mod twins;
mod watch;

use crate::attention::{self, Reason};
use crate::host::filter::{self, Filter, Incoming};
use crate::host::{Ctx, ServerLocal, transactions};
use crate::{conversion, resets};
use names::{Glance, Names};

enum Action {
    Route(twins::Twin),
    Watch(watch::Watched),
}

static ACTIONS: ServerLocal<Names<Action>> = ServerLocal::new(Names::new());

pub fn start(ctx: Ctx) {
    let routed = twins::all().map(|(name, twin)| (name, Action::Route(twin)));
    let watched = watch::all().map(|(name, watched)| (name, Action::Watch(watched)));
    ACTIONS.fill(
        routed.chain(watched),
        |action| matches!(action, Action::Route(twin) if twin.goes_by_key()),
    );
    transactions::start(ctx);
    watch::start(ctx);
    filter::register::<Router>(ctx);
}

struct Router;

impl Filter for Router {
    #[inline(always)]
    fn filter(command: Incoming) {
        // Every command pays for this function.
        if attention::is_needed() {
            return examine_with_care(command);
        }
        let name = command.word(0);
        match ACTIONS.glance(name) {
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
    if let Some(Action::Route(twin)) = ACTIONS.get(name) {
        twin.consider_key(command, key, false);
    }
}

#[inline(never)]
fn examine_with_care(command: Incoming) {
    if conversion::is_busy() {
        conversion::make_room();
    }
    if Reason::Reset.holds() {
        Reason::Reset.set(false);
        resets::check();
    }
    let name = command.word(0);
    if ACTIONS.get(name).is_some() { examine(command, name) } else { watch::unknown(command) }
}

#[inline(never)]
fn examine(command: Incoming, name: &[u8]) {
    match ACTIONS.get(name) {
        None => {}
        Some(Action::Route(twin)) => twin.consider(command),
        Some(Action::Watch(watched)) => watch::observe(command, *watched),
    }
}
