//! A copy has its primary's entries, or says that it does not.

use super::{assert_copies_agree, start};
use testkit::{Host, now_ms, on_each, outlast};

#[test]
fn hashes_reach_their_own_ttl_in_the_middle_of_a_delivery() {
    on_each(Host::each(), |host| {
        let (mut primary, replica) = start(host.config(), "expire-cpu-percent 100");
        let mut client = primary.client();
        let pairs: String = (0..2000).map(|n| format!(" {n} v")).collect();
        let begin = now_ms() + 400;
        for hash in 0..40 {
            let time = begin + 5 * hash;
            client.ok(&format!(
                "HSETEX job:{hash} PXAT {time} FIELDS 2000{pairs}; PEXPIREAT job:{hash} {}",
                time + 1
            ));
        }
        outlast(begin + 202 - now_ms());
        client.await_number("hashttl_hashes", 0);
        assert_copies_agree(&mut primary, &replica);
    });
}

#[test]
fn a_stream_reaches_its_own_ttl_in_the_middle_of_a_delivery() {
    on_each(Host::each(), |host| {
        let (primary, replica) = start(host.config(), "expire-cpu-percent 100");
        let mut client = primary.client();
        let pairs: String = (0..3000).map(|n| format!(" {n} v")).collect();
        for _ in 0..10 {
            let time = now_ms() + 20;
            client.ok(&format!("XADD due * a b; PEXPIREAT due {}", time + 1));
            client.ok(&format!("HSETEX job:h PXAT {time} FIELDS 3000{pairs}"));
            client.eventually("EXISTS job:h", "0");
            outlast(2);
            let len = client.run("XLEN due");
            replica.catch_up(&primary);
            replica.client().expect("XLEN due", &len);
            client.ok("DEL due");
        }
    });
}

#[test]
fn a_replica_counts_and_logs_an_entry_that_it_cannot_add() {
    on_each(Host::each(), |host| {
        let (primary, mut replica) = start(host.config().with("replica-read-only no"), "");
        let mut client = primary.client();
        let mut copy = replica.client();
        client.ok("HSETEX job:h EX 900 FIELDS 2 a 1 b 2");
        replica.catch_up(&primary);
        copy.ok("DEL job:h");
        client.ok("HPEXPIRE job:h 1 FIELDS 2 a b");
        copy.await_number("hashttl_stream_entries_mismatched", 2);
        assert!(replica.log().contains("2 entries from the primary"));
        assert!(copy.run("HASHTTL.DOCTOR").contains("expiry streams differ"));
        replica.signal(libc::SIGKILL);
        replica.bury();
    });
}
