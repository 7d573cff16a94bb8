//! Hands the server's events to the parts that follow them.

use crate::host::events::{Event, Listener};
use crate::host::{Ctx, Open, ServerLocal, audience, clock, memo};
use crate::keyspace::{catalog, moves, storage};
use crate::routing::transactions;
use crate::{commands, expiry, stats};
use std::cell::Cell;

static STARTED: ServerLocal<Cell<bool>> = ServerLocal::new(Cell::new(false));

pub struct Lifecycle;

impl Listener for Lifecycle {
    fn on(ctx: Ctx, event: Event) {
        match event {
            Event::Tick => tick(ctx),
            Event::RoleChanged => {
                audience::may_have_changed();
                expiry::wake();
            }
            Event::ModulesChanged => memo::suspend(),
            Event::Forked => audience::may_have_changed(),
            Event::Disconnected(client) => transactions::disconnected(client),
            Event::Flushed { db, blocking: true } => drop(catalog::take(db)),
            Event::Flushed { db, blocking: false } => expiry::discard(catalog::take(db)),
            Event::LoadEnded if moves::take_unseen() => expiry::search::run(ctx),
            Event::Swapped(first, second) => catalog::swap(first, second),
            Event::Loaded(name) => {
                if let Some(earliest) = storage::take_last_loaded() {
                    catalog::note(ctx.db(), name.bytes(), earliest);
                }
            }
            Event::Arrived(name) if stats::HASHES.get() > 0 => {
                catalog::verify(ctx, name, Open::WriteUntouched)
            }
            Event::Left(name) if catalog::may_hold(name.bytes()) => {
                catalog::verify(ctx, name, Open::WriteUntouched)
            }
            Event::Dropped(name) => catalog::forget(ctx.db(), name.bytes()),
            Event::Arrived(_) | Event::Left(_) | Event::LoadEnded => {}
        }
    }
}

fn tick(ctx: Ctx) {
    // Users are loaded after modules, so this cannot happen at load.
    if !STARTED.replace(true) {
        commands::log_problems(ctx);
    }
    audience::tick(ctx);
    clock::tick();
    transactions::tick(ctx);
    moves::tick(|client| ctx.is_paused() || transactions::is_open(client));
    memo::tick(ctx, || ctx.is_paused() || transactions::any_open());
    expiry::tick();
}
