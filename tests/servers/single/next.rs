//! HASHTTL.NEXT.

use crate::single::acl::user;
use testkit::{Host, on_each, outlast};

const FAR: i64 = 9_000_000_000_000;

#[test]
fn it_lists_the_live_fields_with_a_ttl_soonest_first() {
    on_each(Host::each_and_newer(), |host| {
        let server = host.start_passive();
        let mut client = server.client();
        for (key, len) in [("small", 20), ("large", 3000)] {
            client.ok(&format!("HSET {key} lasting v; HSETEX {key} PX 1 FIELDS 1 due v"));
            client.load(
                (0..len).rev().map(|n| format!("HSETEX {key} PXAT {} FIELDS 1 f{n} v{n}", FAR + n)),
            );
            outlast(1);
            let changes = client.number("rdb_changes_since_last_save");
            client.check(&format!(
                "HASHTTL.NEXT {key} COUNT 2 -> [['f0', {FAR}], ['f1', {}]]
                 HASHTTL.NEXT {key} withvalues count 1 -> [['f0', {FAR}, 'v0']]
                 HASHTTL.NEXT {key} COUNT 0 -> []",
                FAR + 1
            ));
            let all: Vec<(String, i64)> =
                client.get(&format!("HASHTTL.NEXT {key} COUNT {}", i64::MAX));
            assert!(all.iter().map(|(_, time)| *time).eq(FAR..FAR + len));
            assert_eq!(client.get::<Vec<(String, i64)>>(&format!("HASHTTL.NEXT {key}")), all[..10]);
            if client.is_ttl_hash(key) {
                assert_eq!(client.number("rdb_changes_since_last_save"), changes);
            }
        }
        client.ok("HSET plain f v; SET text v");
        client.check("HASHTTL.NEXT plain -> []\n HASHTTL.NEXT missing -> []");
        for (call, error) in [
            ("text", "WRONGTYPE"),
            ("small COUNT", "syntax"),
            ("small COUNT -1", "out of range"),
            ("small COUNT few", "not an integer"),
            ("small VALUES", "syntax"),
        ] {
            client.expect_error(&format!("HASHTTL.NEXT {call}"), error);
        }
    });
}

#[test]
fn it_takes_the_rights_of_hgetall() {
    on_each(Host::each(), |host| {
        let server = host.start();
        server.client().ok(&format!("HSETEX h PXAT {FAR} FIELDS 1 f v"));
        user(&server, "~h +hgetall +hashttl.next")
            .expect("HASHTTL.NEXT h", &format!("[['f', {FAR}]]"));
        for rules in ["~* +@all -hgetall", "~* +@all -@read", "~other +@all"] {
            user(&server, rules).expect_error("HASHTTL.NEXT h", "NOPERM");
        }
    });
}
