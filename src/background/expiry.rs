//! Active expiry: which key the timer takes next.

use super::rule_scan::RuleScan;
use crate::host::{Ctx, OwnedStr, clock};
use crate::keyspace::catalog::{self, DueKey};
use crate::keyspace::streams::run::{self, Run};
use crate::keyspace::streams::{delivery::ExpiryStream, held, older_replicas, trim};
use crate::keyspace::{Expiry, Unlinks, Writer, debt};
use crate::settings;
use hashttl_core::hash::Millis;

/// When the timer next has something to do for expiry.
pub fn next_time() -> Option<Millis> {
    if !settings::active_expire() || Ctx::detached().is_replica() {
        None
    } else if held::has_work() || trim::has_work() {
        Some(0)
    } else {
        catalog::earliest().time()
    }
}

/// False if there was nothing to do. The caller must have checked `authority::may_delete`.
pub(super) fn step(ctx: Ctx, now: Millis, rule_scan: &RuleScan) -> bool {
    // These hashes are likely to be the earliest, so nothing may overtake them.
    if held::list_resumed() {
        return true;
    }
    let ctx = ctx.unqueued();
    let has_expired = expire_first(ctx, now, rule_scan);
    let has_retried = retry_held(ctx, now);
    let has_trimmed = trim::step(ctx);
    has_expired || has_retried || has_trimmed
}

/// Deletes as many due fields as the writers owe, however long that takes. The caller must have checked
/// `authority::may_delete`.
pub(super) fn pay_debt(ctx: Ctx, now: Millis, rule_scan: &RuleScan) {
    while debt::owed() > 0 {
        let owed_before = debt::owed();
        if !held::list_resumed() && !expire_first(ctx.unqueued(), now, rule_scan) {
            return;
        }
        // A step that has deleted nothing is work too.
        if debt::owed() == owed_before {
            debt::pay_fields(1);
        }
    }
}

fn expire_first(ctx: Ctx, now: Millis, rule_scan: &RuleScan) -> bool {
    let Some(first) = catalog::first_due(now) else { return false };
    ctx.in_db(first.db, || match ExpiryStream::of(&first.name) {
        Some(stream) if older_replicas::may_make_runs(now) => deliver_run(ctx, first, &stream, now),
        Some(stream) => {
            let mut run = Run::for_one_hash(ctx, &stream);
            Writer::expire_batch_into(Some(&mut run), ctx, &first.name, now, first.next);
        }
        None => delete_run(ctx, first, now, rule_scan),
    });
    true
}

/// Takes `key`, and then the next ones for as long as they go whole and can share one UNLINK.
fn delete_run(ctx: Ctx, mut key: DueKey, now: Millis, rule_scan: &RuleScan) {
    let Some(mut unlinks) = Unlinks::new(ctx) else {
        rule_scan.report_rule_if_gone(ctx, &key.name);
        Writer::expire_batch_into(None, ctx, &key.name, now, key.next);
        return;
    };
    for _ in 0..Unlinks::MOST_KEYS {
        rule_scan.report_rule_if_gone(ctx, &key.name);
        Writer::expire_batch_among(&mut unlinks, ctx, &key.name, now);
        if !unlinks.has_room() {
            return;
        }
        match catalog::first_due(now) {
            Some(next) if next.db == key.db => key = next,
            _ => return,
        }
    }
}

/// Takes `key`, and then the next ones for as long as their fields go to the same stream.
fn deliver_run(ctx: Ctx, mut key: DueKey, stream: &ExpiryStream, now: Millis) {
    let mut run = Run::for_many_hashes(ctx, stream);
    // A key that was listed too early adds no timer to the run, so the keys are counted too.
    for _ in 0..run::MOST_TIMERS {
        Writer::expire_batch_into(Some(&mut run), ctx, &key.name, now, key.next);
        // Hashes that were held must be listed again before any other has its turn.
        if !run.has_room() || held::has_resumed() {
            return;
        }
        match catalog::first_due(now) {
            Some(next) if next.db == key.db && run.is_stream_of(next.name.bytes()) => key = next,
            _ => return,
        }
    }
}

fn retry_held(ctx: Ctx, now: Millis) -> bool {
    let Some(retry) = held::next_retry() else { return false };
    ctx.in_db(retry.db, || {
        if expire_held(ctx, &retry.first, now) == Expiry::Held {
            for name in retry.failed() {
                // Once one has got through, the rest must wait until they are listed in their order.
                if held::has_resumed() {
                    break;
                }
                expire_held(ctx, &name, now);
            }
        }
    });
    true
}

fn expire_held(ctx: Ctx, name: &[u8], now: Millis) -> Expiry {
    Writer::expire_batch(ctx, &OwnedStr::new(name), now, catalog::earliest())
}

/// For how many milliseconds the oldest due field has waited. It is 0 on a replica.
pub fn lag() -> Millis {
    match catalog::earliest().time() {
        // A key is listed for the time 0 if its deadlines are not known yet.
        Some(time @ 1..) if !Ctx::detached().is_replica() => (clock::wall_time() - time).max(0),
        _ => 0,
    }
}
