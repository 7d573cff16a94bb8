//! `INFO hashttl`.

use crate::diagnostics::streams::STREAMS_SHOWN;
use crate::diagnostics::{files, resets};
use crate::host::{self, aof, info_section::Report};
use crate::keyspace::catalog;
use crate::keyspace::streams::{held, trim};
use crate::state::stats::STATS;
use crate::{background, conversion};

pub struct Info;

impl Report for Info {
    fn fields() -> Vec<(String, String)> {
        resets::check();
        files::observe();
        let numbers = [
            ("hashes", STATS.hashes.get()),
            ("fields_with_ttl", STATS.timed_fields.get()),
            ("expired_fields", STATS.expired_fields.get()),
            ("expiry_lag_ms", background::expiry::lag()),
            ("timer_cpu_ms", STATS.timer_micros.get() / 1000),
            ("conversions", STATS.conversions.get()),
            ("slowest_conversion_us", STATS.slowest_conversion.get()),
            ("routed_plain_calls", STATS.routed_plain.get()),
            ("scheduled_keys", catalog::len() as i64),
            ("release_in_progress", background::release().is_running().into()),
            ("released_hashes", STATS.released.get()),
            ("conversions_in_progress", conversion::count() as i64),
            ("stream_entries_added", STATS.entries_added.get()),
            ("stream_entries_trimmed", STATS.entries_trimmed.get()),
            ("stream_entries_held", held::fields() as i64),
            ("stream_entries_trimmed_unacked", STATS.entries_trimmed_unacked.get()),
            ("stream_entries_mismatched", STATS.entries_mismatched.get()),
            ("streams_over_bound", trim::count_over_bound() as i64),
            ("hashes_added", STATS.hashes_made.get()),
            ("field_ttls_added", STATS.timed_fields_added.get()),
            ("timer_runs", STATS.timer_runs.get()),
            ("failed_commands", aof::failed_commands()),
        ];
        let mut fields = vec![("version".into(), env!("CARGO_PKG_VERSION").into())];
        for (name, number) in numbers {
            fields.push((name.into(), number.to_string()));
        }
        fields.push(("server_version".into(), host::server_version()));
        for (nth, over_bound) in trim::over_bound(STREAMS_SHOWN).into_iter().enumerate() {
            let trim::OverBound { db, name, len, keeper } = over_bound;
            let group = match keeper {
                trim::Keeper::Group(group) => escaped(&group),
                trim::Keeper::UnreadableGroups => String::new(),
            };
            let value = format!("db={db},stream={},group={group},length={len}", escaped(&name));
            fields.push((format!("over_bound_{nth}"), value));
        }
        fields
    }
}

/// A name with `\xNN` for each byte that would confuse a reader of INFO.
fn escaped(name: &[u8]) -> String {
    name.escape_ascii().to_string().replace(',', "\\x2c").replace('=', "\\x3d")
}
