//! Whether a server's key is what a file has. It knows no server, and converts nothing.

mod fingerprint;

pub use fingerprint::{Fingerprint, View, digest};

use crate::Result;
use crate::convert::Kind;
use crate::format::value::Value;
use crate::text::quoted;
use hashttl_core::hash::Millis;
use std::collections::{BTreeMap, HashSet};
use std::ops::RangeInclusive;

/// Up to this many bytes, two hashes are unpacked to name a field in which they differ.
const MOST_UNPACKED: usize = 4 << 20;

/// A key as a file has it.
pub struct Wanted {
    pub value: Value,
    pub expiry: Option<Millis>,
}

impl Wanted {
    /// Whether it is a hash under a stream rule.
    pub fn has_timers(&self) -> Result<bool> {
        Ok(self.value.hash()?.is_some_and(|hash| hash.rule.is_some()))
    }
}

/// A key as a server has it.
pub struct Found {
    pub value: Value,
    /// Redis 6 tells the time only roughly.
    pub expiry: Option<RangeInclusive<Millis>>,
}

pub struct Difference {
    /// As in "keys that are missing".
    pub kind: &'static str,
    /// As in "the key is missing".
    pub detail: String,
}

fn differs(kind: &'static str, detail: impl Into<String>) -> Result<Option<Difference>> {
    Ok(Some(Difference { kind, detail: detail.into() }))
}

/// What has expired by `now` is no difference, and neither is a loss that is `dropped`.
pub fn compare(
    wanted: &Wanted,
    found: Option<&Found>,
    now: Millis,
    dropped: &[Kind],
) -> Result<Option<Difference>> {
    if wanted.expiry.is_some_and(|time| time <= now) {
        return Ok(None);
    }
    let view = View { now, dropped, left_out: maybe_kept_fields(&wanted.value, now, dropped)? };
    let expected = Fingerprint::of(&wanted.value, &view)?;
    // Overdue timers are still to be delivered, which another value under their name would prevent.
    let has_timers = wanted.has_timers()?;
    if expected.is_nothing() && (found.is_none() || !has_timers) {
        return Ok(None);
    }
    let Some(found) = found else { return differs("missing", "it is missing") };
    let actual = Fingerprint::of(&found.value, &view)?;

    if actual.kind != expected.kind {
        let detail = format!("its type is {}, and should be {}", actual.kind, expected.kind);
        return differs("with another type", detail);
    }
    let has_other_value = (actual.count, actual.elements) != (expected.count, expected.elements);
    if has_other_value || actual.deadlines != expected.deadlines {
        let (kind, in_general) = if has_other_value {
            ("with another value", "its value differs")
        } else {
            ("with other deadlines of fields", "the deadline of a field differs")
        };
        let about_field = first_odd_field(&wanted.value, &found.value, &view)?;
        return differs(kind, about_field.unwrap_or(in_general.into()));
    }
    if actual.groups != expected.groups {
        return differs("with other consumer groups", "its groups or their consumers differ");
    }
    if actual.pending != expected.pending {
        return differs("with other pending entries", "its pending entries differ");
    }
    let is_same_expiry = match (wanted.expiry, &found.expiry) {
        (Some(time), Some(times)) => times.contains(&time),
        (wanted, found) => wanted.is_none() && found.is_none(),
    };
    if !is_same_expiry {
        let actual = found.expiry.as_ref().map(|times| *times.start());
        let detail = format!("it expires {}, and should {}", when(actual), when(wanted.expiry));
        return differs("with another TTL", detail);
    }
    Ok(None)
}

fn when(time: Option<Millis>) -> String {
    time.map_or("never".into(), |time| format!("at {time}"))
}

/// Where the TTLs were dropped, a field that is due now has stayed if it was still live then.
fn maybe_kept_fields(
    value: &Value,
    now: Millis,
    dropped: &[Kind],
) -> Result<HashSet<fingerprint::Sum>> {
    let mut names = HashSet::new();
    if !dropped.contains(&Kind::FieldTtls) {
        return Ok(names);
    }
    if let Some(hash) = value.hash()? {
        hash.for_each(|field| {
            if field.is_due(now) {
                names.insert(digest(field.name));
            }
        })?;
    }
    Ok(names)
}

type Fields = BTreeMap<Vec<u8>, (Vec<u8>, Option<Millis>)>;

/// `None` for anything but a hash of a moderate size.
fn fields_of(value: &Value, view: &View) -> Result<Option<Fields>> {
    let Some(hash) = value.hash()?.filter(|_| value.body().len() <= MOST_UNPACKED) else {
        return Ok(None);
    };
    let mut fields = Fields::new();
    view.for_each_field(&hash, |field| {
        fields.insert(field.name.into(), (field.value.into(), field.deadline));
    })?;
    Ok(Some(fields))
}

fn first_odd_field(wanted: &Value, found: &Value, view: &View) -> Result<Option<String>> {
    let (Some(wanted), Some(mut found)) = (fields_of(wanted, view)?, fields_of(found, view)?)
    else {
        return Ok(None);
    };
    for (name, (value, deadline)) in wanted {
        let what = match found.remove(&name) {
            None => "is missing".into(),
            Some((other, _)) if other != value => "has another value".into(),
            Some((_, other)) if other != deadline => {
                format!("expires {}, and should {}", when(other), when(deadline))
            }
            Some(_) => continue,
        };
        return Ok(Some(format!("its field {} {what}", quoted(&name))));
    }
    Ok(found.keys().next().map(|name| format!("it has a field {} too many", quoted(name))))
}
