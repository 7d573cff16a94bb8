//! Compares a replica's counts with those that its primary had at the same place in the stream.
//!
//! Both are looked at again and again. A replica that lags reaches the offset of an early look at the
//! primary some time later. Two looks at one offset must have equal counts. If the writes are so dense
//! that no offsets meet, a look at the replica must lie within what the primary added and removed
//! between its own two nearest looks.

use crate::access::{Access, Connection, Kind};
use crate::info::Info;
use crate::node::{Address, Comparison, Counts, Failure};
use std::time::{Duration, Instant};

const PAUSE_BETWEEN_LOOKS: Duration = Duration::from_millis(2);
/// A difference leads to a full sync, so it has to show more than once.
const LOOKS_TO_DIFFER: usize = 10;

#[derive(Clone, Copy)]
struct Look {
    offset: i64,
    counts: Counts,
    /// The hashes and the field TTLs that were ever added. Versions before 0.4 do not count them.
    added: Option<Counts>,
}

/// What the looks so far have shown.
#[derive(Default)]
struct Evidence {
    /// In the order of their offsets.
    primary_looks: Vec<Look>,
    has_met_exactly: bool,
    has_been_within_bounds: bool,
    /// The counts of the replica and of the primary, for each look that did not agree.
    differences: Vec<(Counts, Counts)>,
}

pub fn compare(
    access: &Access,
    replica: &Address,
    primary: &Address,
) -> Result<Comparison, Failure> {
    let mut replica = access.connect(replica, Kind::Server)?;
    let mut primary = access.connect(primary, Kind::Server)?;
    // Offsets mean the same only within one stream.
    let stream = Info::parse(&primary.ask::<Vec<u8>>(&["INFO", "replication"])?);
    let stream = stream.text("master_replid")?;

    let mut evidence = Evidence::default();
    let start = Instant::now();
    while !evidence.is_conclusive() && start.elapsed() < access.timeout() {
        evidence.primary_looks.extend(look(&mut primary, stream)?);
        let replica_look = look(&mut replica, stream)?;
        // A replica that keeps up may be ahead of the look before.
        evidence.primary_looks.extend(look(&mut primary, stream)?);
        if let Some(replica_look) = replica_look {
            evidence.weigh(replica_look);
        }
        std::thread::sleep(PAUSE_BETWEEN_LOOKS);
    }
    Ok(evidence.conclusion())
}

/// `None` if the counts do not belong to one offset of this stream.
fn look(connection: &mut Connection, stream: &str) -> Result<Option<Look>, Failure> {
    // Redis 6 gives one section at a time.
    let replication = ["INFO", "replication"];
    connection.send(&[&replication, &["INFO", "memory"], &["INFO", "hashttl"], &replication])?;
    let before = Info::parse(&connection.receive::<Vec<u8>>("INFO")?);
    let memory = Info::parse(&connection.receive::<Vec<u8>>("INFO")?);
    let module = Info::parse(&connection.receive::<Vec<u8>>("INFO")?);
    let after = Info::parse(&connection.receive::<Vec<u8>>("INFO")?);

    let offset = before.number("master_repl_offset")?;
    let is_steady = after.number::<i64>("master_repl_offset")? == offset;
    let is_linked = after.get("master_link_status").is_none_or(|status| status == "up");
    // A deleted hash still counts until the server's thread has freed it.
    let is_freeing = memory.number::<u64>("lazyfree_pending_objects")? > 0;
    if !is_steady || !is_linked || is_freeing || after.text("master_replid")? != stream {
        return Ok(None);
    }
    let mut added = None;
    if module.get("hashttl_hashes_added").is_some() {
        added = Some(Counts {
            hashes: module.number("hashttl_hashes_added")?,
            fields_with_ttl: module.number("hashttl_field_ttls_added")?,
        });
    }
    Ok(Some(Look { offset, counts: module.counts()?, added }))
}

impl Evidence {
    fn weigh(&mut self, replica: Look) {
        let next = self.primary_looks.partition_point(|look| look.offset <= replica.offset);
        if next == 0 {
            // The replica has not reached the primary's first look yet.
            return;
        }
        let before = self.primary_looks[next - 1];
        if before.offset == replica.offset {
            if before.counts == replica.counts {
                self.has_met_exactly = true;
            } else {
                self.differences.push((replica.counts, before.counts));
            }
            return;
        }
        let Some(after) = self.primary_looks.get(next) else { return };
        let Some((least, most)) = bounds(&before, after) else { return };
        let nearest = Counts {
            hashes: replica.counts.hashes.max(least.hashes).min(most.hashes),
            fields_with_ttl: (replica.counts.fields_with_ttl)
                .max(least.fields_with_ttl)
                .min(most.fields_with_ttl),
        };
        if nearest == replica.counts {
            self.has_been_within_bounds = true;
        } else {
            self.differences.push((replica.counts, nearest));
        }
    }

    /// Bounds are wider than an exact count, so they decide only when the time is up.
    fn is_conclusive(&self) -> bool {
        self.has_met_exactly || self.differences.len() >= LOOKS_TO_DIFFER
    }

    fn conclusion(&self) -> Comparison {
        if self.has_met_exactly {
            return Comparison::Equal;
        }
        match self.differences.last() {
            Some(&(replica, primary)) if self.differences.len() >= LOOKS_TO_DIFFER => {
                Comparison::Differs { replica, primary }
            }
            None if self.has_been_within_bounds => Comparison::Equal,
            _ => Comparison::Unproved,
        }
    }
}

/// The least and the most that the primary can have had between two looks. The count was highest if
/// all that was added came first, and lowest if all that was added came last.
fn bounds(before: &Look, after: &Look) -> Option<(Counts, Counts)> {
    let hashes = after.added?.hashes.checked_sub(before.added?.hashes)?;
    let fields = after.added?.fields_with_ttl.checked_sub(before.added?.fields_with_ttl)?;
    let least = Counts {
        hashes: after.counts.hashes.checked_sub(hashes)?,
        fields_with_ttl: after.counts.fields_with_ttl.checked_sub(fields)?,
    };
    let most = Counts {
        hashes: before.counts.hashes.checked_add(hashes)?,
        fields_with_ttl: before.counts.fields_with_ttl.checked_add(fields)?,
    };
    Some((least, most))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn counts(hashes: i64, fields_with_ttl: i64) -> Counts {
        Counts { hashes, fields_with_ttl }
    }

    /// Between its two looks the primary adds 30 fields and removes 20.
    fn primary() -> Vec<Look> {
        vec![
            Look { offset: 5000, counts: counts(200, 400), added: Some(counts(200, 900)) },
            Look { offset: 9000, counts: counts(200, 410), added: Some(counts(200, 930)) },
        ]
    }

    fn conclusion(primary_looks: Vec<Look>, offset: i64, counts: Counts) -> Comparison {
        let mut evidence = Evidence { primary_looks, ..Evidence::default() };
        for _ in 0..LOOKS_TO_DIFFER {
            evidence.weigh(Look { offset, counts, added: None });
        }
        evidence.conclusion()
    }

    #[test]
    fn at_one_offset_both_counts_must_be_equal() {
        assert_eq!(conclusion(primary(), 5000, counts(200, 400)), Comparison::Equal);
        for replica in [counts(199, 400), counts(200, 399), counts(200, 401)] {
            let expected = Comparison::Differs { replica, primary: counts(200, 400) };
            assert_eq!(conclusion(primary(), 5000, replica), expected);
        }
    }

    #[test]
    fn between_two_looks_only_the_primarys_own_changes_excuse_a_difference() {
        for fields in [380, 430] {
            assert_eq!(conclusion(primary(), 7000, counts(200, fields)), Comparison::Equal);
        }
        for replica in [counts(200, 379), counts(200, 431), counts(199, 405)] {
            assert!(matches!(conclusion(primary(), 7000, replica), Comparison::Differs { .. }));
        }
    }

    #[test]
    fn lag_proves_nothing() {
        for offset in [4999, 9001] {
            assert_eq!(conclusion(primary(), offset, counts(200, 400)), Comparison::Unproved);
        }
        let old_version = primary().into_iter().map(|look| Look { added: None, ..look }).collect();
        assert_eq!(conclusion(old_version, 7000, counts(200, 405)), Comparison::Unproved);
    }

    #[test]
    fn one_look_out_of_bounds_spoils_those_within() {
        let mut evidence = Evidence { primary_looks: primary(), ..Evidence::default() };
        for fields in [400, 379, 400] {
            evidence.weigh(Look { offset: 7000, counts: counts(200, fields), added: None });
        }
        assert_eq!(evidence.conclusion(), Comparison::Unproved);
    }
}
