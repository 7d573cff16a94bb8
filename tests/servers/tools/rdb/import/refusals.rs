//! What stops an import before its first write.

use super::{Backups, stock};
use crate::tools::rdb::{FAR, saved};
use testkit::cluster::{node, start_alone};
use testkit::{Host, Server, on_each};

#[track_caller]
fn assert_refused(backups: &Backups, flags: &str, server: &Server, texts: &[&str]) {
    backups.expect(&format!("import {flags}"), server, 1, texts);
    assert_eq!(server.client().number("rdb_changes_since_last_save"), 0);
}

#[test]
fn no_database_goes_over_another() {
    let backups = Backups::after("SET user production; SELECT 1; SET user staging");
    on_each(Host::each_and_newer(), |host| {
        for server in [host.config().with("databases 1").start(), start_alone(node(&host))] {
            assert_refused(
                &backups,
                "--replace",
                &server,
                &["(\"user\") for the database 1", "--to-db"],
            );
            assert_refused(
                &backups,
                "--replace --to-db 0",
                &server,
                &["(\"user\") that the inputs have twice"],
            );
            backups.expect("import --db 1 --to-db 0", &server, 0, &[]);
            server.client().expect("GET user", "'staging'");
        }
    });
}

#[test]
fn a_server_without_the_module_gets_no_hash_of_the_modules() {
    let backups = Backups::after(&format!("SET first v; HSETEX h PXAT {FAR} FIELDS 1 f v"));
    on_each(Host::each(), |host| {
        let server = host.config().without_module().start();
        assert_refused(
            &backups,
            "",
            &server,
            &["1 hash (\"h\")", "hashttl module", "--drop field-ttls"],
        );
        backups.expect("import --drop field-ttls", &server, 0, &["Dropped field-ttls"]);
        backups.expect("verify --drop field-ttls", &server, 0, &[]);
        backups.expect("verify", &server, 1, &["its field \"f\" expires never"]);
    });
}

#[test]
fn a_loss_that_is_not_allowed_stops_it() {
    let source = Host::named("redis-7.0").config().module("expiry-streams job:=due").start();
    source.client().ok("SET first v; HSETEX job:h EX 900 FIELDS 1 f v");
    let backups = Backups::of(&[&source]);
    let server = stock("valkey-9.1").start();
    assert_refused(&backups, "", &server, &["\"job:h\"", "--drop stream-rules"]);
    assert_refused(&backups, "--keep-stream-rules", &server, &["needs the hashttl module"]);
}

#[test]
fn another_modules_key_needs_that_module() {
    // The type "ReJSON-RL" and one that nobody knows, each with one number.
    for id in [0x45e2_5238_df91_2c00_u64, 1 << 60] {
        let key = [&b"\x07\x03doc\x81"[..], &id.to_be_bytes(), b"\x02\x01\x00"].concat();
        let backups =
            Backups::from_files(&[[&b"REDIS0004\x00\x01k\x01v"[..], &key, b"\xff"].concat()]);
        let server = Host::named("redis-6.0").config().with_neighbour().start();
        assert_refused(&backups, "", &server, &["1 key (\"doc\") of the type", "--drop modules"]);
        backups.expect("import --drop modules", &server, 0, &[]);
        backups.expect("verify --drop modules", &server, 0, &["Left out 1 key"]);
    }
}

#[test]
fn a_key_that_is_too_large_is_named_even_where_config_is_disabled() {
    let source = stock("redis-7.0").start();
    let mut rng = fastrand::Rng::with_seed(1);
    for (key, size) in [("fits", 1_500_000), ("large", 2_500_000), ("larger", 3_000_000)] {
        let mut value = vec![0; size];
        rng.fill(&mut value);
        source.client().call(&[b"SET", key.as_bytes(), &value]);
    }
    let backups = Backups::of(&[&source]);
    on_each(Host::each_and_newer(), |host| {
        for disabled in ["KEYS", "CONFIG"] {
            let server = host.config().with("proto-max-bulk-len 2mb").disable(disabled).start();
            assert_refused(&backups, "", &server, &["2 keys (\"larger\", \"large\") too large"]);
            backups.expect("import --match fits", &server, 0, &[]);
        }
    });
}

#[test]
fn two_inputs_may_share_a_key_only_with_the_same_value() {
    let first = Host::named("redis-6.2").start();
    let second = stock("valkey-9.1").start();
    for source in [&first, &second] {
        source.client().ok(&format!("SADD same a b; HSETEX h PXAT {FAR} FIELDS 1 f v"));
    }
    second.client().ok(&format!("HPEXPIREAT h {} FIELDS 1 f", FAR + 1));
    let backups = Backups::of(&[&first, &second]);
    let server = stock("redis-8.2").start();
    assert_refused(&backups, "", &server, &["1 key (\"h\") that the inputs have twice"]);
    backups.expect("import --match same", &server, 0, &[]);
}

#[test]
fn damage_in_the_last_input_stops_it_even_without_a_checksum() {
    let source = stock("redis-7.0").with("rdbchecksum no\nrdbcompression no").start();
    source.client().ok("RPUSH list element");
    let good = saved(&source);
    let mut bad = good.clone();
    // The byte before an element has its length.
    bad[good.windows(7).position(|bytes| bytes == b"element").unwrap() - 1] += 9;
    let server = stock("redis-7.0").start();
    for damaged in [bad, good[..good.len() - 12].to_vec()] {
        let backups = Backups::from_files(&[good.clone(), damaged]);
        assert_refused(&backups, "", &server, &["1.rdb\": at byte", "\"list\""]);
    }
}

#[test]
fn a_replica_is_no_target() {
    let primary = stock("redis-7.0").start();
    assert_refused(&Backups::after("SET k v"), "", &primary.start_replica(), &["is a replica"]);
}
