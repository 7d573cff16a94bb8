//! Hands the server's events to the parts that follow them.

use crate::background::{self, torn_aof};
use crate::host::events::{Event, Listener};
use crate::host::{self, Ctx, ServerLocal, audience, clock, features, import, memo, neighbours};
use crate::keyspace::{audit, catalog, moves, restatement, storage, tracking};
use crate::permissions::{replay, sync};
use crate::routing::{self, transactions};
use crate::{commands, conversion, resets, stats};
use std::cell::Cell;

static STARTED: ServerLocal<Cell<bool>> = ServerLocal::new(Cell::new(false));
static KNOWS_MODULES: ServerLocal<Cell<bool>> = ServerLocal::new(Cell::new(false));

pub struct Lifecycle;

impl Listener for Lifecycle {
    fn on(ctx: Ctx, event: Event) {
        conversion::follow(ctx, &event);
        match event {
            Event::Tick => tick(ctx),
            Event::RoleChanged => {
                audience::may_have_changed();
                background::wake();
                restatement::wake();
            }
            Event::ModulesChanged => {
                neighbours::changed();
                memo::review(ctx);
                KNOWS_MODULES.set(false);
            }
            Event::Forked => audience::may_have_changed(),
            Event::Disconnected(client) => {
                transactions::disconnected(client);
                import::disconnected(client);
            }
            Event::ReplayBegan => {
                replay::begin();
                torn_aof::replay_began();
                routing::replay_changed();
            }
            Event::LoadEnded => {
                replay::end();
                torn_aof::load_ended();
                routing::replay_changed();
                audit::list_unseen(ctx);
            }
            Event::IncomingBegan => catalog::begin_incoming(),
            Event::IncomingEnded { succeeded } => {
                host::background::discard(catalog::end_incoming(succeeded));
                if succeeded {
                    audit::list_misplaced(ctx);
                }
            }
            Event::Flushed { db, blocking, certain: true } => tracking::flushed(db, blocking),
            Event::Swapped(first, second) => {
                catalog::swap(first, second);
                restatement::swap(first, second);
            }
            Event::Loaded(name) => {
                if let Some(earliest) = storage::take_last_loaded() {
                    catalog::note(ctx.db(), name.bytes(), earliest);
                }
            }
            Event::Arrived(name, how) if stats::HASHES.get() > 0 => {
                tracking::arrived(ctx, name, how)
            }
            Event::Left(name) => tracking::left(ctx, name),
            Event::Dropped(name) if features().legacy => catalog::forget(ctx.db(), name.bytes()),
            Event::ConfigChanged
            | Event::Flushed { .. }
            | Event::Arrived(..)
            | Event::Dropped(_) => {}
        }
    }
}

fn tick(ctx: Ctx) {
    if !KNOWS_MODULES.replace(true) {
        neighbours::review(ctx);
        memo::review(ctx);
    }
    audience::tick(ctx);
    clock::tick();
    transactions::tick(ctx);
    moves::tick(|client| ctx.is_paused() || transactions::is_open(client));
    memo::tick(transactions::any_waiting);
    sync::tick(transactions::any_waiting);
    resets::check();
    restatement::tick(ctx);
    background::tick();
    // Users are loaded after modules, so this cannot happen at load.
    if !STARTED.replace(true) {
        commands::log_problems(ctx);
    }
}
