//! Each kind of difference is found, and nothing else is one.

use super::Backups;
use crate::tools::rdb::{FAR, convert, saved, start_from, with_field_ttls};
use testkit::{Clock, Host, on_each};

#[test]
fn each_change_is_named() {
    let backups = Backups::after(&format!(
        "SET text v PXAT {FAR}; RPUSH list a b; SADD set a b; ZADD zset 1 a; HSETEX h PXAT {FAR} FIELDS 2 a 1 b 2;
        XADD s 1 f v; XADD s 2 f v; XGROUP CREATE s g 0; XREADGROUP GROUP g c STREAMS s >"
    ));
    let changes = [
        ("DEL text".into(), "\"text\": it is missing"),
        ("DEL list; SADD list a b".into(), "its type is set, and should be list"),
        ("SET text w KEEPTTL".into(), "1 key with another value (\"text\")"),
        (
            format!("PEXPIREAT text {}", FAR + 1),
            "it expires at 9000000000001, and should at 9000000000000",
        ),
        ("PERSIST text".into(), "it expires never"),
        ("EXPIRE set 900".into(), "and should never"),
        ("RPOPLPUSH list list".into(), "another value (\"list\")"),
        ("SADD set c".into(), "another value (\"set\")"),
        ("ZINCRBY zset 0.001 a".into(), "another value (\"zset\")"),
        ("HINCRBY h b 1".into(), "its field \"b\" has another value"),
        ("HSET h c 3".into(), "a field \"c\" too many"),
        (
            format!("HPEXPIREAT h {} FIELDS 1 b", FAR + 1),
            "its field \"b\" expires at 9000000000001",
        ),
        ("XDEL s 2".into(), "another value (\"s\")"),
        ("XSETID s 3".into(), "another value (\"s\")"),
        ("XGROUP SETID s g 1".into(), "other consumer groups"),
        ("XACK s g 1".into(), "other pending entries"),
    ];
    on_each(["redis-6.0", "redis-8.2", "valkey-9.1"], |name| {
        let server = with_field_ttls(&Host::named(name)).start();
        let mut client = server.client();
        for (change, text) in &changes {
            backups.expect("import --replace", &server, 0, &[]);
            client.ok(change);
            let writes = client.number("rdb_changes_since_last_save");
            backups.expect("verify", &server, 1, &[text, "Compared 6 keys", ": 1 differs."]);
            assert_eq!(client.number("rdb_changes_since_last_save"), writes);
        }
    });
}

#[test]
fn it_names_the_first_differences_and_counts_the_rest() {
    let sets: Vec<_> = (0..50).map(|n| format!("SET {n} v")).collect();
    let server = Host::named("redis-7.0").start();
    let said = Backups::after(&sets.join(";")).expect(
        "verify",
        &server,
        1,
        &["50 keys missing", "50 differ"],
    );
    assert_eq!(said.matches("it is missing").count(), 10);
}

#[test]
fn a_keys_ttl_is_compared_on_a_stock_redis_6_too() {
    let backups = Backups::after(&format!("SET k v PXAT {FAR}"));
    let server = Host::named("redis-6.2").config().without_module().start();
    backups.expect("import", &server, 0, &[]);
    backups.expect("verify", &server, 0, &[]);
    server.client().ok(&format!("PEXPIREAT k {}", FAR + 1000));
    backups.expect("verify", &server, 1, &["another TTL"]);
}

#[test]
fn what_has_expired_since_a_file_was_loaded_is_no_difference() {
    let soon = Clock::default().later();
    let source = Host::named("redis-6.2").start();
    source.client().ok(&format!(
        "SET k v PXAT {soon}; HSETEX whole PXAT {soon} FIELDS 1 f v; HSET part a 1 b 2; HPEXPIREAT part {soon} FIELDS 1 a"
    ));
    let backups = Backups::of(&[&source]);
    on_each(Host::each_and_newer(), |host| {
        for flags in ["", "--drop field-ttls"] {
            let clock = Clock::default();
            let config = with_field_ttls(&host).with_clock(&clock);
            let server = start_from(config, &convert(&saved(&source), &host, flags).0);
            backups.expect(&format!("verify {flags}"), &server, 0, &[]);
            clock.step_to(soon + 1);
            backups.expect(&format!("verify {flags}"), &server, 0, &[]);
            server.client().ok("HDEL part b");
            backups.expect(&format!("verify {flags}"), &server, 1, &["1 differs"]);
        }
    });
}
