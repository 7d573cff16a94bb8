//! Every way in which a converting key can lose its value, or get another.

use super::{FIELDS, FIRST_TTL, assert_copies_agree, begin, begin_as, fill, start};
use testkit::{Host, on_each, outlast, show};

#[test]
fn whatever_happens_to_the_key_the_call_meets_what_is_there() {
    let cases = [
        ("DEL h", 1),
        ("DEL h; HSET h new 1", 2),
        ("PEXPIRE h 1; DEBUG SLEEP 0.01; HSET h new 1", 2),
        ("RENAME h away", 1),
        ("RENAME other h", 5001),
        ("MOVE h 1", 1),
        ("SWAPDB 0 1", 1),
        ("FLUSHALL ASYNC; HSET h new 1", 2),
        ("FLUSHDB", 1),
        ("SET h text; DEL h; HSET h new 1", 2),
        ("DEBUG RELOAD; HSET h new 1", FIELDS + 2),
        ("MULTI; HSET h new 1; HEXPIRE h 900 FIELDS 1 new; EXEC", FIELDS + 2),
        ("CLIENT PAUSE 50", FIELDS + 1),
    ];
    on_each(Host::waiting(), |host| {
        let (primary, replica) = start(&host);
        let mut client = primary.client();
        for (meanwhile, len) in cases {
            client.ok("FLUSHALL");
            fill(&mut client, "h", FIELDS);
            fill(&mut client, "other", 5000);
            let mut caller = begin(&primary, FIRST_TTL, meanwhile).unwrap();
            assert_eq!(
                (show(&caller.receive()), client.get("HLEN h")),
                ("1".into(), len),
                "{meanwhile}"
            );
            assert_copies_agree(&primary, &replica);
        }
        client.ok("FLUSHALL");
        fill(&mut client, "h", FIELDS);
        let mut caller = begin(&primary, FIRST_TTL, "SET h text").unwrap();
        assert!(show(&caller.receive()).starts_with("-WRONGTYPE"));
    });
}

#[test]
fn keys_can_be_deleted_after_a_conversion_whose_key_was_replaced() {
    on_each(Host::waiting(), |host| {
        let (primary, _replica) = start(&host);
        let mut client = primary.client();
        for meanwhile in [
            "DEL h; HSET h f1 new",
            "HSET other f1 new; RENAME other h",
            "PEXPIRE h 1; DEBUG SLEEP 0.01; HINCRBY h f1 1",
        ] {
            client.ok("DEL h");
            fill(&mut client, "h", FIELDS);
            let mut caller = begin(&primary, "HEXPIRE h 900 FIELDS 1 f1", meanwhile).unwrap();
            assert_eq!(show(&caller.receive()), "[1]");
            outlast(10);
            client.check("SET a 1 -> +OK\n DEL a -> 1\n HLEN h -> 1");
        }
    });
}

#[test]
fn a_restored_or_migrated_key() {
    on_each(Host::waiting(), |host| {
        let ((primary, replica), target) = (start(&host), host.start());
        let mut client = primary.client();
        fill(&mut client, "h", FIELDS);
        let mut caller =
            begin(&primary, FIRST_TTL, &format!("MIGRATE 127.0.0.1 {} h 0 9000", target.port))
                .unwrap();
        assert_eq!((show(&caller.receive()), client.get("HLEN h")), ("1".into(), 1));
        client.ok("DEL h");
        fill(&mut client, "h", 4 * FIELDS);
        let mut caller = begin(&primary, FIRST_TTL, "").unwrap();
        target.client().ok(&format!("MIGRATE 127.0.0.1 {} h 0 9000 REPLACE", primary.port));
        assert_eq!(show(&caller.receive()), "1");
        client.check("HEXISTS h f39999 -> 1\n HEXISTS h f40000 -> 0");
        assert_copies_agree(&primary, &replica);
    });
}

/// Each replacement has as many fields as the original, so that its length does not give it away.
#[test]
fn no_field_of_a_replaced_hash_comes_back() {
    const LEN: usize = 3000;
    let pairs: String = (0..LEN).map(|n| format!(" f{n} new")).collect();
    let removals = [
        "DEL h",
        "UNLINK h",
        "SINTERSTORE h missing",
        "SUNIONSTORE h missing",
        "SDIFFSTORE h missing",
        "ZUNIONSTORE h 1 missing",
        "ZINTERSTORE h 1 missing",
        "SORT missing STORE h",
        "BITOP AND h missing",
        "GEORADIUS missing 0 0 1 km STORE h;DEL h",
        "SET h text;DEL h",
        "MSET h text;GETSET h other;UNLINK h",
        "EXPIRE h -1",
        "PEXPIRE h 1;DEBUG SLEEP 0.005",
        "RENAME h away",
        "MOVE h 1",
        "FLUSHDB",
        "FLUSHALL ASYNC",
    ];
    let arrivals = [
        "RENAME other h",
        "DEL h;RENAMENX other h",
        "COPY other h REPLACE",
        "DEL h;SELECT 2;MOVE h 0",
        "SWAPDB 0 2",
        "EVAL \"redis.call('RESTORE', 'h', 0, redis.call('DUMP', 'other'), 'REPLACE')\" 0",
    ];
    on_each(Host::each(), |host| {
        let (primary, replica) = start(&host);
        let mut client = primary.client();
        let cases = removals.iter().map(|removal| format!("{removal};EVAL \"{REFILL}\" 0 {LEN}"));
        for meanwhile in cases.chain(arrivals.map(String::from)) {
            if host.version < (6, 2) && meanwhile.starts_with("COPY") {
                continue;
            }
            client.ok(&format!("FLUSHALL; HSET other{pairs}; SELECT 2; HSET h{pairs}; SELECT 0"));
            fill(&mut client, "h", LEN);
            let call = "HEXPIRE h 900 FIELDS 1 f1";
            let (mut caller, waited) = begin_as(primary.client(), &primary, call, &meanwhile);
            assert_eq!((show(&caller.receive()), waited), ("[1]".into(), host.lets_calls_wait()));
            let values: Vec<String> = client.get("HVALS h");
            assert!(values == ["new"; LEN], "{meanwhile:.60}");
            assert_copies_agree(&primary, &replica);
        }
    });
}

const REFILL: &str = "for n = 0, ARGV[1] - 1 do redis.call('HSET', 'h', 'f' .. n, 'new') end";

#[test]
fn a_release_or_a_flush_leaves_nothing_behind() {
    on_each(Host::waiting(), |host| {
        let (primary, replica) = start(&host);
        let mut client = primary.client();
        for ending in ["HASHTTL.RELEASE DROPTTL", "FLUSHALL"] {
            fill(&mut client, "h", FIELDS);
            drop(begin(&primary, FIRST_TTL, &format!("CLIENT KILL ID CALLER;{ending}")).unwrap());
            client.await_number("hashttl_release_in_progress", 0);
            assert_copies_agree(&primary, &replica);
            assert_eq!(client.number("hashttl_hashes"), 0, "{ending}");
        }
    });
}
