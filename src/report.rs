//! `INFO hashttl`.

use crate::background::{self, release};
use crate::host::{self, info_section::Report};
use crate::keyspace::{catalog, files};
use crate::{conversion, resets, stats};

pub struct Info;

impl Report for Info {
    fn fields() -> Vec<(&'static str, String)> {
        resets::check();
        files::observe();
        let numbers = [
            ("hashes", stats::HASHES.get()),
            ("fields_with_ttl", stats::TIMED_FIELDS.get()),
            ("expired_fields", stats::EXPIRED_FIELDS.get()),
            ("expiry_lag_ms", background::lag()),
            ("timer_cpu_ms", stats::TIMER_MICROS.get() / 1000),
            ("conversions", stats::CONVERSIONS.get()),
            ("slowest_conversion_us", stats::SLOWEST_CONVERSION.get()),
            ("routed_plain_calls", stats::ROUTED_PLAIN.get()),
            ("scheduled_keys", catalog::len() as i64),
            ("release_in_progress", release::is_running().into()),
            ("released_hashes", stats::RELEASED.get()),
            ("conversions_in_progress", conversion::count() as i64),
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
