//! Each server's file, converted for each server, has the same data there.

use super::snapshot::{self, Snapshot};
use super::{convert, data, saved, start_from, with_field_ttls};
use std::collections::BTreeMap;
use testkit::{Host, Server, on_each};

pub fn assert_each_pair_agrees(sources: impl Iterator<Item = Host>, targets: &[Host]) {
    on_each(sources.zip(1..), |(source, seed)| {
        let server = with_field_ttls(&source).start();
        data::fill(&server, seed, 500);
        data::add_ambiguous_entries(&server);
        data::add_odd_streams(&server);
        data::add_similar_items(&server);
        let expected = snapshot::take(&server);
        let file = saved(&server);
        on_each(targets, |host| {
            let (converted, summary) = convert(&file, host, "");
            assert_eq!(summary.contains("does not need the hashttl module"), host.has_field_ttls());
            let mut config = with_field_ttls(host);
            if host.version >= (6, 2) {
                config = config.with("sanitize-dump-payload yes");
            }
            let loaded = start_from(config, &converted);
            snapshot::assert_equal(&snapshot::take(&loaded), &expected);
            assert_as_small_as_its_own(&convert(&file, host, "--commands").0, &loaded, &expected);
        });
    });
}

/// Compares the payloads in `commands` with the server's DUMPs: each similar key, and the others by type.
fn assert_as_small_as_its_own(mut commands: &[u8], server: &Server, keys: &Snapshot) {
    let mut client = server.client();
    let mut parser = redis::Parser::new();
    let mut sizes = BTreeMap::<String, [usize; 2]>::new();
    let mut db = 0;
    while let Ok(command) = parser.parse_value(&mut commands) {
        let words: Vec<Vec<u8>> = redis::from_redis_value(command).unwrap();
        if words[0] == b"SELECT" {
            db = String::from_utf8_lossy(&words[1]).parse().unwrap();
            client.call(&words);
            continue;
        }
        let key = &words[1];
        let own: Vec<u8> = redis::from_redis_value(client.call(&[b"DUMP", &key[..]])).unwrap();
        let group = match key.split(|byte| *byte == b':').next().unwrap() {
            b"key" => keys[&(db, key.clone())].kind.clone(),
            b"similar" => key.escape_ascii().to_string(),
            _ => continue,
        };
        let sums = sizes.entry(group).or_default();
        sums[0] += words[3].len();
        sums[1] += own.len();
    }
    assert_eq!(sizes.len(), 12);
    for (group, [ours, own]) in sizes {
        assert!(ours * 10 <= own * 12, "{group}: {ours} bytes, and {own} of its own");
    }
}

#[test]
fn every_value_and_deadline_goes_from_each_server_to_each() {
    let targets: Vec<_> = Host::each_and_newer().collect();
    assert_each_pair_agrees(Host::each_and_newer(), &targets);
}

#[test]
fn a_server_with_field_ttls_expires_the_converted_fields_in_their_order() {
    let source = Host::named("redis-6.2").start();
    let clock = testkit::Clock::default();
    let soon = clock.later();
    for (key, len) in [("small", 5), ("large", 600)] {
        let mut client = source.client();
        client.ok(&format!("HSET {key} lasting v"));
        client
            .load((0..len).map(|n| format!("HSETEX {key} PXAT {} FIELDS 1 {n} v", super::FAR - n)));
        client.ok(&format!("HSETEX {key} PXAT {soon} FIELDS 1 soon v"));
    }
    let file = saved(&source);
    on_each(Host::newer(), |host| {
        let clock = testkit::Clock::default();
        let server =
            start_from(with_field_ttls(&host).with_clock(&clock), &convert(&file, &host, "").0);
        let mut client = server.client();
        client.check("HLEN small -> 7\n HLEN large -> 602");
        clock.step_to(soon + 2000);
        client.eventually("HLEN small", "6");
        client.eventually("HLEN large", "601");
    });
}
