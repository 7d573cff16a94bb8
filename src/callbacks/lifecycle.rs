//! Hands the server's events to the parts that follow them.

use crate::background::{self, takeover, torn_aof};
use crate::callbacks::storage;
use crate::diagnostics::{files, resets};
use crate::host::events::{Event, Listener};
use crate::host::timer::{self, Timer};
use crate::host::{
    self, Ctx, caching, clock, consumers, datatype, import, other_modules, transactions,
};
use crate::keyspace::streams::{older_replicas, rules};
use crate::keyspace::{activity, audit, by_db, catalog, moves, resend, tracking};
use crate::permissions::{replay, sync};
use crate::state::server_local;
use crate::state::slow_path::Reason;
use crate::state::stats::STATS;
use crate::{commands, conversion, settings};
use hashttl_core::acl_rules::UserRules;
use hashttl_core::syntax::is;
use std::cell::Cell;

struct Startup {
    started: Cell<bool>,
    /// Whether all users have been brought up to date once. An inert module puts that off.
    reviewed: Cell<bool>,
    /// Whether the list of modules has been read since it last changed.
    knows_modules: Cell<bool>,
}

server_local! {
    static STARTUP: Startup = Startup {
        started: Cell::new(false),
        reviewed: Cell::new(false),
        knows_modules: Cell::new(false),
    };
    static TIMER: Timer = Timer::new(after_start);
}

pub fn start() {
    timer::tick();
    // After MODULE LOAD, the next command may come before any timer.
    sync::start(&commands::acl_descriptions());
    TIMER.fire_at_once();
}

/// After MODULE LOAD, the server may have data that the rules concern.
fn after_start(ctx: Ctx) {
    review_at_start(ctx);
    background::review();
}

/// A server that starts loads its users after its modules. It serves no client before it has begun
/// to load its data, or fired its timers.
fn review_at_start(ctx: Ctx) {
    if !STARTUP.started.get() {
        STARTUP.started.set(true);
        settings::take_change_of_twins();
        commands::log_problems(ctx, &review_once_active());
    }
}

/// Returns the users, if it has looked at them.
fn review_once_active() -> Vec<(Vec<u8>, UserRules)> {
    if !activity::is_active() || STARTUP.reviewed.get() {
        return Vec::new();
    }
    STARTUP.reviewed.set(true);
    sync::review(c"acl", &commands::acl_descriptions())
}

pub struct Lifecycle;

impl Listener for Lifecycle {
    fn on(ctx: Ctx, event: Event) {
        conversion::follow(ctx, &event);
        match event {
            Event::Tick => tick(ctx),
            Event::RoleChanged => {
                rules::role_changed();
                older_replicas::role_changed();
                consumers::may_have_changed();
                background::review();
                resend::wake();
            }
            Event::ModulesChanged => {
                other_modules::changed();
                caching::review(ctx, settings::trusts);
                STARTUP.knows_modules.set(false);
            }
            Event::Forked => consumers::may_have_changed(),
            Event::Disconnected(client) => {
                transactions::forget(client);
                import::disconnected(client);
            }
            Event::ReplayBegan => {
                review_at_start(ctx);
                rules::load_began(ctx);
                replay::begin(&commands::acl_descriptions());
                torn_aof::replay_began();
                if replay::is_lent() || torn_aof::is_panic_suspended() {
                    Reason::REPLAY.begin();
                }
            }
            Event::LoadBegan => {
                review_at_start(ctx);
                rules::load_began(ctx);
            }
            Event::ConfigChanged(names) => {
                if names.iter().any(|name| is(name.to_bytes(), "hashttl.expiry-streams")) {
                    rules::setting_was_set();
                }
                commands::follow_settings();
            }
            Event::LoadEnded { succeeded } => {
                if succeeded {
                    rules::load_succeeded();
                } else {
                    rules::load_failed();
                }
                replay::end();
                torn_aof::load_ended();
                Reason::REPLAY.end();
                audit::list_unseen(ctx);
                background::review();
            }
            Event::IncomingBegan => catalog::begin_incoming(),
            Event::IncomingEnded { succeeded } => {
                host::lazy_free::discard(catalog::end_incoming(succeeded));
                if succeeded {
                    audit::list_misplaced(ctx);
                }
            }
            Event::Flushed { db, blocking, certain: true } => by_db::flushed(db, blocking),
            Event::Swapped(first, second) => by_db::swapped(first, second),
            Event::Loaded(name) => {
                if let Some(earliest) = storage::take_last_loaded() {
                    catalog::note(ctx.db(), name.bytes(), earliest);
                }
            }
            Event::Arrived(name, how) => {
                takeover::expect(takeover::NOBODY, name.bytes());
                if STATS.hashes.get() > 0 {
                    tracking::arrived(ctx, name, how);
                }
            }
            Event::Left(name) => tracking::left(ctx, name),
            Event::Dropped(name) if !datatype::reports_unlinks() => {
                catalog::forget(ctx.db(), name.bytes())
            }
            Event::Flushed { .. } | Event::Dropped(_) => {}
        }
        background::notice_catalog();
    }
}

/// The order matters in three places, and the other calls are independent:
///
/// - `timer::tick` notices a step of the clock, before anything arms a timer.
/// - `transactions::tick` finds out who is still in a transaction, which `moves` and `caching` then ask.
/// - `background::tick` comes last, since it arms the timer for whatever work the others have left.
fn tick(ctx: Ctx) {
    timer::tick();
    if !STARTUP.knows_modules.get() {
        STARTUP.knows_modules.set(true);
        other_modules::read_list(ctx);
        caching::review(ctx, settings::trusts);
    }
    if STARTUP.started.get() {
        review_once_active();
    }
    rules::tick();
    consumers::tick(ctx);
    clock::tick();
    transactions::tick(ctx);
    moves::tick(|client| ctx.is_paused() || transactions::is_open(client));
    tracking::confirm_moves(ctx);
    caching::tick();
    files::observe();
    resets::check();
    resend::tick(ctx);
    background::tick();
}
