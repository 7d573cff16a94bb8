//! Reading CLUSTER NODES.

use crate::node::{Address, ClusterView, Member};

const SLOTS: u32 = 16_384;

impl ClusterView {
    /// Here the cluster counts as up if each slot has a primary that is not failing.
    pub fn parse(text: &str) -> Option<Self> {
        let mut view = Self::default();
        let mut served_slots = 0;
        for line in text.lines() {
            let words: Vec<&str> = line.split(' ').collect();
            let [id, address, flags, primary_id, _, _, _, _, slots @ ..] = &words[..] else {
                return None;
            };
            let flags: Vec<&str> = flags.split(',').collect();
            let is_failing = flags.contains(&"fail") || flags.contains(&"fail?");
            if !is_failing {
                served_slots += count_slots(slots)?;
            }
            if !flags.contains(&"myself") {
                let address = parse_address(address)?;
                view.others.push(Member { id: id.to_string(), address, is_failing });
                continue;
            }
            view.id = id.to_string();
            if *primary_id != "-" {
                view.primary_id = Some(primary_id.to_string());
            }
        }
        if view.id.is_empty() {
            return None;
        }
        view.is_up = served_slots == u64::from(SLOTS);
        Some(view)
    }
}

/// From `host:port@bus-port,name`.
fn parse_address(text: &str) -> Option<Address> {
    let (host, port) = text.split('@').next()?.rsplit_once(':')?;
    Some(Address::Tcp(host.into(), port.parse().ok()?))
}

fn count_slots(ranges: &[&str]) -> Option<u64> {
    let mut count = 0;
    // A slot in brackets is on its way between two nodes, and has a range at its owner too.
    for range in ranges.iter().filter(|range| !range.starts_with('[')) {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        let first: u32 = first.parse().ok()?;
        let last: u32 = last.parse().ok()?;
        count += u64::from(last.checked_sub(first)?) + 1;
    }
    Some(count)
}

#[cfg(test)]
mod tests {
    use super::*;

    const NODES: &str = "a :7000@17000 myself,slave b 0 0 1 connected\n\
        b ::1:7001@17001,name master - 0 0 1 connected 0-99 100 [5->-c]\n\
        c db:7002@17002 master,nofailover - 0 0 2 connected 101-16383\n";

    #[test]
    fn it_has_the_ids_and_the_addresses_of_the_others() {
        let view = ClusterView::parse(NODES).unwrap();
        assert_eq!((view.id.as_str(), view.primary_id.as_deref()), ("a", Some("b")));
        let others: Vec<_> = view.others.iter().map(|other| other.address.to_string()).collect();
        assert_eq!(others, ["[::1]:7001", "db:7002"]);
        assert!(view.is_up && !view.others[1].is_failing);
    }

    #[test]
    fn a_slot_without_a_working_primary_takes_the_cluster_down() {
        assert!(!ClusterView::parse(&NODES.replace(" 100 ", " ")).unwrap().is_up);
        let view = ClusterView::parse(&NODES.replace("nofailover", "fail?")).unwrap();
        assert!(!view.is_up && view.others[1].is_failing);
    }

    #[test]
    fn a_line_that_makes_no_sense_is_not_skipped() {
        for (sound, garbled) in
            [("db:7002", "db"), ("0-99", "99-0"), ("myself,", ""), ("\nc", "\n\nc")]
        {
            assert!(ClusterView::parse(&NODES.replace(sound, garbled)).is_none(), "{garbled}");
        }
    }
}
