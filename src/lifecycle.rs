//! Hands the server's events to the parts that follow them.

use crate::host::events::{Event, Listener};
use crate::host::{Ctx, Open, ServerLocal, memo};
use crate::keyspace::{catalog, storage};
use crate::routing::transactions;
use crate::{commands, expiry, stats};
use std::cell::Cell;

static STARTED: ServerLocal<Cell<bool>> = ServerLocal::new(Cell::new(false));

pub struct Lifecycle;

impl Listener for Lifecycle {
    fn on(ctx: Ctx, event: Event) {
        match event {
            Event::Tick => tick(ctx),
            Event::RoleChanged => expiry::wake(),
            Event::Connected(client) => transactions::connected(client),
            Event::Disconnected(client) => transactions::disconnected(client),
            Event::Flushed { db, blocking: true } => drop(catalog::take(db)),
            Event::Flushed { db, blocking: false } => expiry::discard(catalog::take(db)),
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
            // A replica hides a key whose own TTL has passed, so the sweep may have forgotten
            // it, and yet the primary can still extend it.
            Event::Retimed(name) if stats::HASHES.get() > 0 && ctx.is_replica() => {
                catalog::verify(ctx, name, Open::WriteUntouched);
            }
            Event::Arrived(_) | Event::Left(_) | Event::Retimed(_) => {}
        }
        expiry::follow_catalog();
    }
}

fn tick(ctx: Ctx) {
    // Users are loaded after modules, so this cannot happen at load.
    if !STARTED.replace(true) {
        commands::log_problems(ctx);
    }
    memo::tick(ctx, || ctx.is_paused() || transactions::any_open());
    expiry::tick();
}
