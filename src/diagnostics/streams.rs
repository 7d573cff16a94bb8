//! What HASHTTL.DOCTOR says about expiry streams.

use crate::host::memory;
use crate::keyspace::catalog;
use crate::keyspace::streams::{held, rules, trim};
use crate::settings;
use crate::state::stats::STATS;
use hashttl_core::error::Obstacle;
use hashttl_core::syntax::stream_rules::Rule;

/// How many streams of each kind are named.
pub const STREAMS_SHOWN: usize = 10;

pub fn all() -> Vec<String> {
    let mut lines = Vec::new();
    lines.extend(held_back());
    lines.extend(gone_with_timers());
    lines.extend(over_bound());
    lines.extend(lost_by_trimming());
    lines.extend(mismatched());
    lines.extend(eviction());
    lines.extend(stream_for_each_key());
    lines.extend(outside_key_prefixes());
    lines
}

fn held_back() -> Vec<String> {
    let mut lines = Vec::new();
    for queue in held::summaries(STREAMS_SHOWN) {
        let held::Summary { db, obstacle, fields, hashes, .. } = queue;
        if obstacle == Obstacle::NoRule {
            lines.push(format!(
                "{hashes} hashes in database {db}, such as \"{}\", were restored from under a rule that \
                this server lacks, so their expired fields are held back. Add the rule to expiry-streams.",
                queue.first_hash.escape_ascii()
            ));
        } else if queue.stream == held::NO_STREAM {
            lines.push(format!(
                "{fields} expired fields are hidden but not deleted yet: their slot is being imported \
                or the cluster is down."
            ));
        } else {
            lines.push(format!(
                "{fields} expired fields are held back from \"{}\" in database {db}: {}.",
                queue.stream.escape_ascii(),
                obstacle.cause()
            ));
        }
    }
    lines
}

fn gone_with_timers() -> Option<String> {
    let gone = rules::gone_with_timers().filter(|rule| !settings::has_stream(rule.prefix()));
    if gone.is_empty() {
        return None;
    }
    Some(format!(
        "\"{}\" was taken out of expiry-streams while it had timers, which now expire without entries. \
        Set it again beside the other rules, or run CONFIG RESETSTAT if you meant that.",
        gone.text().escape_ascii()
    ))
}

fn over_bound() -> Vec<String> {
    let mut lines = Vec::new();
    for trim::OverBound { db, name, len, keeper } in trim::over_bound(STREAMS_SHOWN) {
        let cause = match keeper {
            trim::Keeper::Group(group) => format!(
                "The consumer group \"{}\" has not acknowledged its oldest entries. Start that \
                group's workers, claim what a dead one holds, or remove the group with XGROUP DESTROY.",
                group.escape_ascii()
            ),
            trim::Keeper::UnreadableGroups => {
                "Its consumer groups cannot be read, so it is not trimmed. That takes XINFO and \
                XPENDING under their own names, and a slot that this server serves."
                    .into()
            }
        };
        lines.push(format!(
            "The stream \"{}\" in database {db} has {len} entries, more than expiry-stream-maxlen. {cause}",
            name.escape_ascii()
        ));
    }
    lines
}

fn lost_by_trimming() -> Option<String> {
    let trimmed = STATS.entries_trimmed_unacked.get();
    if trimmed == 0 {
        return None;
    }
    Some(format!(
        "{trimmed} entries were trimmed from expiry streams, read or not. Read them through a consumer \
        group with expiry-stream-trim set to acknowledged, or raise expiry-stream-maxlen."
    ))
}

fn mismatched() -> Option<String> {
    let count = STATS.entries_mismatched.get();
    if count == 0 {
        return None;
    }
    Some(format!(
        "{count} entries from the primary or the AOF could not be added as they were there, so this server's \
        expiry streams differ. If it is a replica, make it do a full sync. Then run CONFIG RESETSTAT."
    ))
}

pub fn eviction() -> Option<String> {
    let policy = memory::eviction_policy()?;
    if settings::expiry_streams().is_empty() || !policy.starts_with("allkeys-") {
        return None;
    }
    Some(format!(
        "The maxmemory-policy {policy} can evict an expiry stream with its unread entries and its \
        consumer groups, and hashes with their timers. Set it to noeviction or a volatile- policy, by CONFIG SET \
        and in the config file."
    ))
}

/// It looks at some of the TTL hashes, and at the deliveries so far.
fn stream_for_each_key() -> Option<String> {
    let mut is_found = STATS.deliveries_to_own_stream.get() > 0;
    for (_, name) in catalog::sample() {
        is_found |= settings::expiry_streams().gives_own_stream(name.bytes());
    }
    if !is_found {
        return None;
    }
    Some(
        "A rule of expiry-streams has {} in its stream's name, and keys without a hash tag. Each such key \
        gets a stream of its own, which takes up to 4 KB and is never deleted. Give the keys a fixed \
        number of tags, as in job:{7}:mail."
            .into(),
    )
}

fn outside_key_prefixes() -> Vec<String> {
    let mut lines = Vec::new();
    for prefix in settings::expiry_streams().iter().map(Rule::prefix) {
        if !settings::covers_some(prefix) {
            lines.push(format!(
                "The rule for \"{}\" in expiry-streams is outside key-prefixes, so it gets no fields.",
                prefix.escape_ascii()
            ));
        }
    }
    lines
}
