//! `INFO hashttl`.

use crate::background;
use crate::host::{self, info_section::Report};
use crate::keyspace::{catalog, files, streams::held};
use crate::{conversion, resets, stats::STATS};

pub struct Info;

impl Report for Info {
    fn fields() -> Vec<(&'static str, String)> {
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
        ];
        let version = ("version", env!("CARGO_PKG_VERSION").to_string());
        let numbers = numbers.map(|(name, value)| (name, value.to_string()));
        [version]
            .into_iter()
            .chain(numbers)
            .chain([("server_version", host::server_version())])
            .collect()
    }
}
