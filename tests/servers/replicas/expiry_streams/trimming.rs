//! Above its bound, a stream loses only what every consumer group has finished with.

use super::{assert_copies_agree, start};
use testkit::{Client, Host, on_each};

type Entries = Vec<(String, Vec<String>)>;

fn expire(client: &mut Client, count: i64) {
    let added = client.number("hashttl_stream_entries_added");
    client.load((added..added + count).map(|n| format!("HSETEX job:h PX 1 FIELDS 1 {n} v")));
    client.await_number("hashttl_stream_entries_added", added + count);
}

/// Gives the ids of the next entries.
fn read(client: &mut Client, group: &str, count: usize) -> Vec<String> {
    let streams: Vec<(String, Entries)> =
        client.get(&format!("XREADGROUP GROUP {group} w COUNT {count} STREAMS due >"));
    streams[0].1.iter().map(|(id, _)| id.clone()).collect()
}

fn work_off(client: &mut Client, group: &str, count: usize) {
    let ids = read(client, group, count).join(" ");
    client.expect(&format!("XACK due {group} {ids}"), &count.to_string());
}

#[test]
fn a_dead_workers_entry_and_a_slow_groups_backlog_stay() {
    on_each(Host::each_and_newer(), |host| {
        let (mut primary, replica) = start(host.config(), "expiry-stream-maxlen 200");
        let mut client = primary.client();
        client.ok("XGROUP CREATE due workers 0 MKSTREAM; XGROUP CREATE due slow,one 0");
        expire(&mut client, 3000);
        client.expect("XLEN due", "3000");

        work_off(&mut client, "workers", 10);
        let abandoned = read(&mut client, "workers", 1).remove(0);
        work_off(&mut client, "workers", 2989);
        work_off(&mut client, "slow,one", 5);
        client.eventually("XLEN due", "2995");
        assert_eq!(
            client.infos(["hashttl_streams_over_bound", "hashttl_over_bound_0"]),
            ["1", "db=0,stream=due,group=slow\\x2cone,length=2995"]
        );

        work_off(&mut client, "slow,one", 2995);
        expire(&mut client, 1);
        client.expect("XLEN due", "2991");
        let report: Vec<String> = client.get("HASHTTL.DOCTOR");
        assert!(
            report.iter().any(|line| line.contains("\"due\"") && line.contains("\"workers\"")),
            "{report:?}"
        );
        let claimed: Entries = client.get(&format!("XCLAIM due workers heir 0 {abandoned}"));
        assert_eq!(claimed.len(), 1);

        client.ok(&format!("XACK due workers {abandoned}"));
        client.eventually("XLEN due", "200");
        let counts =
            ["streams_over_bound", "stream_entries_trimmed", "stream_entries_trimmed_unacked"];
        assert_eq!(counts.map(|name| client.number(&format!("hashttl_{name}"))), [0, 2801, 0]);
        assert_copies_agree(&mut primary, &replica);
    });
}

#[test]
fn a_hard_bound_trims_unread_entries_and_says_so() {
    on_each(Host::each(), |host| {
        let settings = "expiry-stream-maxlen 200 expiry-stream-trim oldest";
        let (primary, _replica) = start(host.config(), settings);
        let mut client = primary.client();
        client.ok("XGROUP CREATE due workers 0 MKSTREAM");
        expire(&mut client, 1000);
        let len: i64 = client.get("XLEN due");
        assert!((200..300).contains(&len), "{len}");
        assert_eq!(client.number("hashttl_stream_entries_trimmed_unacked"), 1000 - len);
        assert!(client.run("HASHTTL.DOCTOR").contains("entries were trimmed"));
    });
}

#[test]
fn nothing_is_trimmed_if_the_groups_cannot_be_read() {
    on_each(Host::since(7, 0), |host| {
        let (primary, _replica) = start(host.config().disable("XINFO"), "expiry-stream-maxlen 1");
        let mut client = primary.client();
        expire(&mut client, 300);
        client.expect("XLEN due", "300");
        assert!(client.run("HASHTTL.DOCTOR").contains("groups cannot be read"));
    });
}

#[test]
fn the_doctor_warns_of_eviction_and_of_a_stream_for_each_key() {
    on_each(Host::each(), |host| {
        let server = host.config().module("expiry-streams job:=due:{}").start();
        let mut client = server.client();
        client.ok("HSETEX job:{7}:a EX 900 FIELDS 1 f v; CONFIG SET maxmemory 1gb");
        client.ok("CONFIG SET maxmemory-policy volatile-lru");
        client.expect("HASHTTL.DOCTOR", "['No problems found.']");
        client.ok("CONFIG SET maxmemory-policy allkeys-lru");
        assert!(client.run("HASHTTL.DOCTOR").contains("allkeys-lru can evict an expiry stream"));

        client.ok("HSETEX job:bare EX 900 FIELDS 1 f v");
        assert!(client.run("HASHTTL.DOCTOR").contains("a stream of its own"));
        client.check("HEXPIRE job:bare 0 FIELDS 1 f -> [2]\n EXISTS job:bare -> 0");
        assert!(client.run("HASHTTL.DOCTOR").contains("a stream of its own"));
    });
}

#[test]
fn a_stream_is_trimmed_alike_on_every_copy_even_at_maxmemory() {
    on_each(Host::each_and_newer(), |host| {
        let (mut primary, replica) =
            start(host.config(), "expiry-stream-maxlen 250 active-expire no");
        replica.client().ok("CONFIG SET stream-node-max-entries 7");
        let mut client = primary.client();
        client.load((0..1000).map(|n| format!("HSETEX job:{} PX 200 FIELDS 1 {n} v", n % 3)));
        client.ok("CONFIG SET maxmemory 1; HASHTTL.CONFIG SET active-expire yes");
        client.await_number("hashttl_stream_entries_added", 1000);
        client.ok("CONFIG SET maxmemory 0");
        let len: i64 = client.get("XLEN due");
        assert!(
            (250..400).contains(&len)
                && client.number("hashttl_stream_entries_trimmed") == 1000 - len
        );
        assert!(client.run("HASHTTL.DOCTOR").contains("entries were trimmed"));
        assert_copies_agree(&mut primary, &replica);
    });
}

#[test]
fn after_a_swap_or_a_flush_an_ordinary_stream_of_the_same_name_is_left_alone() {
    on_each(Host::each(), |host| {
        let (primary, _replica) = start(host.config(), "expiry-stream-maxlen 10");
        let mut client = primary.client();
        client.ok("XGROUP CREATE due workers 0 MKSTREAM");
        expire(&mut client, 50);
        client.ok("SELECT 1");
        client.load((0..1000).map(|_| "XADD due * a b".into()));
        client.ok("SWAPDB 0 1");
        assert!(client.info("hashttl_over_bound_0").starts_with("db=1,stream=due,"));
        work_off(&mut client, "workers", 30);
        client.eventually("XLEN due", "20");
        client.check("SELECT 0 -> +OK\n XLEN due -> 1000");

        client.ok("MULTI; SELECT 1; FLUSHDB; SELECT 0; MOVE due 1; SELECT 1; EXEC");
        assert_eq!(client.number("hashttl_streams_over_bound"), 0);
        client.expect("XLEN due", "1000");
    });
}

#[test]
fn long_entries_are_trimmed_a_few_at_a_time() {
    on_each(Host::each(), |host| {
        let (mut primary, replica) = start(host.config(), "expiry-stream-maxlen 10");
        let mut client = primary.client();
        client.ok("XGROUP CREATE due workers 0 MKSTREAM");
        let value = "x".repeat(100_000);
        client.load((0..70).map(|n| format!("HSETEX job:h PXAT 1 FIELDS 1 {n} {value}")));
        client.ok("XGROUP SETID due workers $");
        client.eventually("XLEN due", "10");
        // The third entry of each step fills it.
        let log = String::from_utf8(primary.aof()).unwrap();
        assert_eq!(log.matches("XTRIM").count(), 20);
        assert_copies_agree(&mut primary, &replica);
    });
}

#[test]
fn a_pending_entry_that_was_deleted_keeps_no_other() {
    on_each(Host::each_and_newer(), |host| {
        let (mut primary, replica) = start(host.config(), "expiry-stream-maxlen 10");
        let mut client = primary.client();
        client.ok("XGROUP CREATE due workers 0 MKSTREAM");
        expire(&mut client, 500);
        for _ in 0..40 {
            let poison = read(&mut client, "workers", 1).remove(0);
            client.ok(&format!("XDEL due {poison}"));
            work_off(&mut client, "workers", 9);
        }
        read(&mut client, "workers", 1);
        work_off(&mut client, "workers", 99);
        client.eventually("XLEN due", "100");
        assert!(client.info("hashttl_over_bound_0").ends_with("length=100"));
        assert_copies_agree(&mut primary, &replica);
    });
}

#[test]
fn a_stream_with_many_groups_is_not_asked_about_them_at_each_delivery() {
    const GROUPS: usize = 20;
    const DELIVERIES: usize = 2000;
    on_each(Host::since(7, 0), |host| {
        let (mut primary, replica) = start(host.config(), "expiry-stream-maxlen 10");
        let mut client = primary.client();
        expire(&mut client, 10);
        for group in 0..GROUPS {
            client.ok(&format!("XGROUP CREATE due {group} 0"));
            read(&mut client, &group.to_string(), 1);
        }

        // Within a transaction, the timer adds no calls of its own.
        client.ok("MULTI; CONFIG RESETSTAT");
        client.load((0..DELIVERIES).map(|n| format!("HSETEX job:{n} PXAT 1 FIELDS 1 f v")));
        client.ok("INFO commandstats");
        let replies = client.run("EXEC");
        assert!(replies.contains("cmdstat_xpending:calls=80,"), "{replies}");
        assert!(client.info("hashttl_over_bound_0").ends_with("length=2010"));

        client.load((0..GROUPS).map(|group| format!("XGROUP DESTROY due {group}")));
        client.await_number("hashttl_streams_over_bound", 0);
        client.ok("HASHTTL.CONFIG SET active-expire no");
        assert_copies_agree(&mut primary, &replica);
    });
}
