//! Compares the catalog with the keyspace itself. That takes a visit to every key.

use super::streams::held;
use super::{catalog, moves};
use crate::host::{Ctx, Db, for_each_ttl_hash};
use hashttl_core::hash::Hash;

const MOST_FAULTS: usize = 100;

fn visit_from(ctx: Ctx, first: Db, mut visit: impl FnMut(Db, &[u8], &Hash)) {
    for db in ctx.databases_from(first) {
        ctx.in_db(db, || for_each_ttl_hash(ctx, |name, hash| visit(db, name, hash)));
    }
}

/// Lists the TTL hashes that a replayed RENAME or MOVE has taken to another key.
pub fn list_unseen(ctx: Ctx) {
    if moves::has_unseen() {
        visit_from(ctx, 0, |db, name, hash| catalog::note(db, name, hash.first_visit()));
        moves::all_seen();
    }
}

/// While they load beside their old data, Redis 7.0 and 7.2 say that every key is in database 0.
pub fn list_misplaced(ctx: Ctx) {
    if !catalog::is_empty() {
        visit_from(ctx, 1, |db, name, hash| catalog::note(db, name, hash.first_visit()));
    }
}

/// A line for each TTL hash that breaks the catalog's invariant, or one of its own.
pub fn faults(ctx: Ctx) -> Vec<String> {
    let mut faults = Vec::new();
    let held = held::all_names();
    visit_from(ctx, 0, |db, name, hash| {
        let fault = match catalog::time_of(db, name) {
            None => "is not in the catalog",
            Some(listed) if listed > hash.earliest() && !held.contains(&(db, name.into())) => {
                "is listed too late"
            }
            Some(_) if hash.is_empty() || !hash.is_sound() => "is damaged",
            Some(_) => return,
        };
        if faults.len() < MOST_FAULTS {
            faults.push(format!("\"{}\" in database {db} {fault}", name.escape_ascii()));
        }
    });
    faults
}
