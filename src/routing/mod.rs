//! The filter, which sees every command. It sends a native command to its twin whenever its key
//! may be a TTL hash by the time that it runs, and watches the commands that bear on that.

mod census;
mod ledger;
mod names;
pub mod transactions;
mod twins;
mod watch;

pub use watch::{replay_changed, review_users};

use crate::host::filter::{self, Filter, Incoming};
use crate::host::{Ctx, ServerLocal};
use names::Names;

enum Action {
    Route(twins::Twin),
    Watch(watch::Watched),
}

static ACTIONS: ServerLocal<Names<Action>> = ServerLocal::new(Names::new());

pub fn start(ctx: Ctx) {
    let routed = twins::all().map(|(name, twin)| (name, Action::Route(twin)));
    ACTIONS.fill(routed.chain(watch::all().map(|(name, watched)| (name, Action::Watch(watched)))));
    transactions::start(ctx);
    watch::start(ctx);
    filter::register::<Router>(ctx);
}

struct Router;

impl Filter for Router {
    #[inline(always)]
    fn filter(command: Incoming) {
        // Every command pays for this function.
        let name = command.word(0);
        if watch::needs_attention() {
            examine_with_care(command, name);
        } else if ACTIONS.may_have(name) {
            examine(command, name);
        }
    }
}

#[inline(never)]
fn examine_with_care(command: Incoming, name: &[u8]) {
    watch::before_command();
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
