//! Why a job has not fired: its field waits for the timer, or its entry for a worker.

use super::streams::STREAMS_SHOWN;
use crate::background::expiry;
use crate::host::streams::{self, Group, Id, Stream};
use crate::host::{Ctx, Db, OwnedStr, Str, authority, clock};
use crate::keyspace::catalog;
use crate::settings;
use hashttl_core::hash::Millis;
use std::collections::BTreeSet;

/// The alert in examples/prometheus has the same threshold.
const LONG_LAG: Millis = 5000;
/// A timer that is turned off will not catch up, so less is worth telling.
const LONG_LAG_WITHOUT_TIMER: Millis = 1000;

/// For how many seconds an entry may wait in a healthy deployment.
const LONG_WITHOUT_ANY_READ: u64 = 5;
const LONG_UNREAD: u64 = 60;
const LONG_PENDING: u64 = 3600;

/// DOCTOR asks no more streams than this, since each consumer group takes a few nested calls.
const STREAMS_ASKED: usize = 256;

pub fn findings(ctx: Ctx) -> Vec<String> {
    let mut lines = Vec::new();
    lines.extend(overdue_fields(ctx));
    // Opening a stream could expire its key.
    if authority::may_delete(ctx) {
        lines.extend(waiting_entries(ctx));
    }
    lines
}

fn overdue_fields(ctx: Ctx) -> Option<String> {
    let lag = expiry::lag();
    let remedy = if !settings::active_expire() && lag > LONG_LAG_WITHOUT_TIMER {
        "The setting active-expire is no. Set it to yes, by HASHTTL.CONFIG SET and in the configuration."
    } else if lag <= LONG_LAG {
        return None;
    } else if authority::may_delete(ctx) {
        "The timer is working off a backlog. Raise expire-cpu-percent to clear it sooner."
    } else {
        "The server may not delete now. End its pause, its failover or its import mode."
    };
    Some(format!("A due field has waited {} seconds to be deleted. {remedy}", lag / 1000))
}

fn waiting_entries(ctx: Ctx) -> Vec<String> {
    let mut lines = Vec::new();
    let names = known_streams(ctx);
    for (db, name) in names.iter().take(STREAMS_ASKED) {
        let stream = OwnedStr::new(name);
        ctx.in_db(*db, || {
            for group in streams::groups(ctx, &stream).unwrap_or_default() {
                let Some(delay) = delay_of(ctx, &stream, &group) else { continue };
                lines.push(format!(
                    "The consumer group \"{}\" of the stream \"{}\" in database {db} {delay}",
                    group.name.escape_ascii(),
                    name.escape_ascii()
                ));
            }
        });
    }
    lines.truncate(STREAMS_SHOWN);
    lines
}

/// The expiry streams that exist, as far as the rules or a sample of the TTL hashes give their names.
fn known_streams(ctx: Ctx) -> BTreeSet<(Db, Vec<u8>)> {
    let rules = settings::expiry_streams().clone();
    let mut names = BTreeSet::new();
    if rules.is_empty() {
        return names;
    }
    for db in ctx.databases_from(0) {
        if ctx.in_db(db, || ctx.is_db_empty()) == Some(true) {
            continue;
        }
        for name in rules.iter().filter_map(|rule| rule.only_stream()) {
            names.insert((db, name.to_vec()));
        }
    }
    for (db, key) in catalog::sample() {
        names.extend(rules.stream_for(key.bytes()).map(|name| (db, name)));
    }
    // Asking about a stream that is missing would count as an error of the server.
    names.retain(|(db, name)| {
        ctx.in_db(*db, || Stream::open(ctx, &OwnedStr::new(name)).len()).unwrap_or(0) > 0
    });
    names
}

/// The end of a sentence about the group, and the remedy.
fn delay_of(ctx: Ctx, stream: &Str, group: &Group) -> Option<String> {
    let seconds_since_first = |start: Id| {
        let Some(id) = Stream::open(ctx, stream).first_from(start) else { return 0 };
        (clock::wall_time() as u64).saturating_sub(id.time()) / 1000
    };
    let unread = seconds_since_first(group.first_unread);
    let pending = seconds_since_first(group.first_needed);
    let has_never_read = group.first_unread == Id::ZERO.next();
    if has_never_read && unread >= LONG_WITHOUT_ANY_READ {
        Some(format!(
            "has never read it, and an entry has waited {unread} seconds. Start that group's workers, \
            or remove it with XGROUP DESTROY."
        ))
    } else if unread >= LONG_UNREAD {
        Some(format!(
            "has left an entry unread for {unread} seconds. Start that group's workers, or add more."
        ))
    } else if pending >= LONG_PENDING {
        Some(format!(
            "has not acknowledged an entry of {pending} seconds ago. XPENDING names its worker. If that has \
            died, let another claim the entry."
        ))
    } else {
        None
    }
}
