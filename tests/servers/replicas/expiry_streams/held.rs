//! A field that cannot go to its stream stays in its hash, hidden.

use super::{NOTHING, assert_copies_agree, start};
use testkit::cluster::{await_ok, id, node, start_alone};
use testkit::{Clock, Host, now_ms, on_each, outlast};

#[test]
fn while_the_streams_key_has_another_type() {
    on_each(Host::each_and_newer(), |host| {
        let clock = Clock::default();
        let (mut primary, replica) = start(host.config().with_clock(&clock), "");
        let mut client = primary.client();
        let last = clock.later();
        client.ok(&format!(
            "SET due text; HSETEX job:h PX 1 FIELDS 2 a 1 b 2; HSETEX job:h PXAT {last} FIELDS 1 c 3"
        ));
        client.ok("HSETEX job:slow PX 9 FIELDS 1 f v; HSETEX other PX 9 FIELDS 1 f v");
        client.await_number("hashttl_stream_entries_held", 2);
        clock.step_to(last);
        client.await_number("hashttl_stream_entries_held", 3);
        // A host with field TTLs of its own deletes `other` itself, in its own time.
        client.eventually("EXISTS job:slow other", "0");
        client.check("XLEN slow -> 1\n HGETALL job:h -> []\n HEXPIRE job:h 9 FIELDS 1 a -> [-2]");
        for call in [
            "HSET job:h a 9",
            "HDEL job:h a",
            "HINCRBY job:h b 1",
            "HSETEX job:h EX 9 FIELDS 2 z 1 c 9",
        ] {
            client.expect_error(
                call,
                "ERR this would lose an expired field: the expiry stream's key holds another type",
            );
        }
        client.check("HSET job:h new v -> 1\n HEXPIRE job:h 0 FIELDS 1 new -> [2]");
        assert!(client.run("HASHTTL.DOCTOR").contains("fields are held back from"));
        client.assert_sound();
        let start = now_ms();
        let before = client.number("hashttl_timer_runs");
        outlast(300);
        let runs = client.number("hashttl_timer_runs") - before;
        assert!(runs < (now_ms() - start) / 10, "the timer ran {runs} times");

        client.ok("SWAPDB 0 1; SELECT 1; RENAME job:h job:moved");
        client.await_ticks(1);
        client.ok("DEL due");
        client.eventually("XLEN due", "4");
        let mut entries = client.delivered("due");
        entries.sort();
        assert_eq!(entries, ["a 1", "b 2", "c 3", "new v"].map(|rest| format!("job:moved {rest}")));
        client.await_number("hashttl_stream_entries_held", 0);
        assert_copies_agree(&mut primary, &replica);
    });
}

#[test]
fn while_the_stream_has_no_id_left() {
    on_each(Host::each(), |host| {
        let (mut primary, replica) = start(host.config(), "");
        let mut client = primary.client();
        client.ok(&format!(
            "XADD due {}-{} key k field f value v deadline 0",
            u64::MAX,
            u64::MAX - 1
        ));
        client.ok("HSETEX job:h PX 1 FIELDS 3 a 1 b 2 c 3");
        client.await_number("hashttl_stream_entries_held", 2);
        client.check("XLEN due -> 2\n DEL due -> 1");
        client.eventually("XLEN due", "2");
        assert_copies_agree(&mut primary, &replica);
    });
}

fn migrate(port: u16, key: &str) -> String {
    format!("MIGRATE 127.0.0.1 {port} {key} 0 9000")
}

#[test]
fn while_a_migration_has_the_two_keys_on_different_nodes() {
    on_each(Host::each_and_newer(), |host| {
        assert!(
            node(&host).module("expiry-streams job:=due").refusal().contains("its hash's slot")
        );
        let config = node(&host).module("expiry-streams job:=due:{}");
        let source = start_alone(config.clone());
        let target = config.start();
        let mut from = source.client();
        let mut to = target.client();
        from.expect_error("HASHTTL.CONFIG SET expiry-streams job:=due", "its hash's slot");
        from.expect_error("HSETEX job:a}b EX 9 FIELDS 1 f v", "no hash tag");
        from.ok("HSETEX job:bare PX 1 FIELDS 1 f v; HSETEX job:{7}:a PX 1 FIELDS 1 first v");
        from.eventually("EXISTS due:{job:bare}", "1");
        from.eventually("XLEN due:{7}", "1");

        let slot: u16 = from.get("CLUSTER KEYSLOT {7}");
        from.ok(&format!("CLUSTER MEET 127.0.0.1 {}", target.port));
        await_ok(std::slice::from_ref(&target));
        to.eventually(&format!("CLUSTER SETSLOT {slot} IMPORTING {}", id(&source)), "+OK");
        from.ok(
            "HSETEX job:{7}:a EX 900 FIELDS 2 f v g v; HSETEX job:{7}:b EX 900 FIELDS 2 f v g v",
        );
        from.eventually(&format!("CLUSTER SETSLOT {slot} MIGRATING {}", id(&target)), "+OK");

        // The hash goes ahead of its stream.
        from.ok(&migrate(target.port, "job:{7}:a"));
        to.ok("ASKING; HPEXPIRE job:{7}:a 1 FIELDS 1 f");
        to.await_number("hashttl_stream_entries_held", 1);
        to.ok("ASKING");
        to.expect_error("HSET job:{7}:a f new", "TRYAGAIN");
        // The other stays behind it.
        from.ok(&migrate(target.port, "due:{7}"));
        from.ok("HPEXPIRE job:{7}:b 1 FIELDS 1 f");
        from.await_number("hashttl_stream_entries_held", 1);
        from.expect_error("HSET job:{7}:b f new", "TRYAGAIN");
        from.ok(&migrate(target.port, "job:{7}:b"));
        for client in [&mut to, &mut from] {
            client.ok(&format!("CLUSTER SETSLOT {slot} NODE {}", id(&target)));
        }
        to.eventually("XLEN due:{7}", "3");
        let mut entries = to.delivered("due:{7}");
        entries.sort();
        assert_eq!(entries, ["job:{7}:a f v", "job:{7}:a first v", "job:{7}:b f v"]);
        assert_eq!(from.get::<Vec<String>>(&format!("CLUSTER GETKEYSINSLOT {slot} 9")), NOTHING);
        from.await_number("hashttl_stream_entries_held", 0);
    });
}

#[test]
fn held_hashes_stay_in_their_queue_through_a_swap_and_another_databases_flush() {
    on_each(Host::each(), |host| {
        let (primary, _replica) = start(host.config(), "");
        let mut client = primary.client();
        client.ok("SET due text");
        client.load((0..2000).map(|n| format!("HSETEX job:{n} PX 1 FIELDS 1 f v")));
        client.await_number("hashttl_stream_entries_held", 2000);

        // The timer cannot run within the transaction, and so cannot have held them anew.
        client.ok("MULTI; SELECT 1; FLUSHDB; SWAPDB 0 2; INFO hashttl");
        let replies = client.run("EXEC");
        assert!(replies.contains("stream_entries_held:2000"), "{replies}");

        client.ok("SELECT 2; FLUSHDB ASYNC");
        assert_eq!(client.number("hashttl_stream_entries_held"), 0);
    });
}
