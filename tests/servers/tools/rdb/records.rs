//! Records that our own servers do not write, in files that are put together here.

use super::{FAR, assert_refused, convert, snapshot, start_from};
use testkit::{Host, on_each};

fn text(bytes: &str) -> Vec<u8> {
    assert!(bytes.len() < 64);
    [&[bytes.len() as u8], bytes.as_bytes()].concat()
}

fn aux(name: &str, value: &str) -> Vec<u8> {
    [vec![250], text(name), text(value)].concat()
}

fn expiry(time: i64) -> Vec<u8> {
    [&[252], &time.to_le_bytes()[..]].concat()
}

fn string_key(name: &str) -> Vec<u8> {
    [vec![0], text(name), text("v")].concat()
}

/// A checksum of 0 is not checked.
fn file(header: &str, records: &[Vec<u8>]) -> Vec<u8> {
    [header.as_bytes(), &records.concat(), &[255], &[0; 8]].concat()
}

#[test]
fn a_converted_file_loads_as_the_file_itself_does() {
    let stamp = aux("mvcc-tstamp", "1");
    let empty_list = [vec![1], text("empty"), vec![0]].concat();
    let file = file(
        "REDIS0009",
        &[
            [expiry(FAR), stamp.clone(), string_key("lasting")].concat(),
            [expiry(1), stamp, string_key("expired")].concat(),
            [expiry(FAR), vec![254, 2], string_key("across a select")].concat(),
            [expiry(-1), string_key("minus one")].concat(),
            [expiry(FAR), empty_list, string_key("after an empty key")].concat(),
        ],
    );
    let expected = snapshot::take(&start_from(Host::named("redis-7.0").config(), &file));
    assert_eq!(expected.values().map(|key| key.deadline).collect::<Vec<_>>(), [FAR, FAR, -1, -1]);
    on_each(Host::each(), |host| {
        let server = start_from(host.config(), &convert(&file, &host, "").0);
        snapshot::assert_equal(&snapshot::take(&server), &expected);
        let server = host.start();
        assert!(super::restore::pipe(&server, &convert(&file, &host, "--commands").0));
        snapshot::assert_equal(&snapshot::take(&server), &expected);
    });
}

#[test]
fn keydbs_ttls_of_fields_are_a_loss_and_an_unknown_aux_field_is_named() {
    let hash = [vec![4], text("session"), vec![1], text("f"), text("v")].concat();
    let ttl = [aux("keydb-subexpire-key", "f"), aux("keydb-subexpire-when", &FAR.to_string())];
    let file = file("REDIS0009", &[aux("novelty", "1"), hash, ttl.concat(), string_key("other")]);
    assert_refused(&file, "--to redis-8.2", &["1 TTL", "(\"session\")", "--drop keydb-ttls"]);

    let host = Host::named("redis-7.0");
    convert(&file, &host, "--match other");
    let (converted, summary) = convert(&file, &host, "--drop keydb-ttls");
    assert!(summary.contains("Dropped keydb-ttls") && summary.contains("novelty"), "{summary}");
    assert!(!converted.escape_ascii().to_string().contains("novelty"));
    start_from(host.config(), &converted).client().expect("HGET session f", "'v'");
}

#[test]
fn a_slot_import_is_dropped_for_valkey_too_when_asked() {
    let import = [vec![243], text("job"), vec![1, 0, 9]].concat();
    let file = file("VALKEY080", &[import, string_key("k")]);
    let host = Host::named("valkey-9.1");
    assert!(convert(&file, &host, "").1.contains("--drop slot-imports"));
    let (converted, _) = convert(&file, &host, "--drop slot-imports");
    start_from(host.config().without_module(), &converted).client().expect("GET k", "'v'");
}
