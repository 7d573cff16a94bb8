//! On a host with field TTLs of its own, only the keys under a rule are TTL hashes.

use super::{assert_copies_agree, start};
use crate::harness::{Host, outlast};

#[test]
fn a_native_hash_keeps_its_ttls_when_a_rule_claims_it() {
    for host in ["redis-8.2", "valkey-9.1"].map(Host::named) {
        let (mut primary, replica) = start(host.config(), "");
        let mut client = primary.client();
        client.ok("DEBUG SET-ACTIVE-EXPIRE 0; HSETEX other EX 900 FIELDS 1 f v; HSETEX job:h EX 900 FIELDS 1 f v");
        assert!(!client.is_ttl_hash("other") && client.is_ttl_hash("job:h"));

        for (key, filler) in [("late:small", 1), ("late:large", 2000)] {
            client.load((0..filler).map(|n| format!("HSET {key} {n} v")));
            client.ok(&format!(
                "HSETEX {key} PXAT 9000000000000 FIELDS 1 far v; HSETEX {key} PX 1 FIELDS 1 gone v"
            ));
            client.ok(&format!("EXPIREAT {key} 9000000001"));
        }
        client.ok("HSETEX late:gone PX 1 FIELDS 1 f v; HSETEX late:ahead EX 900 FIELDS 1 f v");
        outlast(1);
        client.ok("HASHTTL.CONFIG SET expiry-streams late:=due; HASHTTL.CONVERT late:ahead");
        client.expect("HEXPIRE late:gone 9 FIELDS 1 f", "[-2]");
        for key in ["late:small", "late:large"] {
            client.check(&format!(
                "HPEXPIRE {key} 1 NX FIELDS 3 0 far gone -> [1, 0, -2]
                 HPEXPIRETIME {key} FIELDS 1 far -> [9000000000000]
                 EXPIRETIME {key} -> 9000000001"
            ));
        }
        client.eventually("XLEN due", "2");
        client.check("HTTL late:ahead FIELDS 1 f -> [900]\n DEL other -> 1");

        assert!(client.run("HASHTTL.RELEASE").contains("stay TTL hashes"));
        client.await_number("hashttl_release_in_progress", 0);
        assert!(client.is_ttl_hash("late:ahead") && !client.is_ttl_hash("job:h"));
        assert_copies_agree(&mut primary, &replica);
    }
}

#[test]
fn a_bad_call_converts_nothing_and_a_good_one_is_timed() {
    for host in Host::newer() {
        let (primary, _replica) = start(host.config(), "");
        let mut client = primary.client();
        client.ok("HSET job:1 a 1; SET job:text v");
        for call in ["HEXPIRE job:1 soon FIELDS 1 a", "HGETEX job:1 EX 9 FIELDS 2 a"] {
            client.expect_error(call, "ERR");
            assert!(!client.is_ttl_hash("job:1"), "{call}");
        }
        client.expect_error("HEXPIRE job:text soon FIELDS 1 a", "WRONGTYPE");
        client.expect("HEXPIRE job:1 900 FIELDS 1 a", "[1]");
        assert!(client.number("hashttl_slowest_conversion_us") > 0);
    }
}
