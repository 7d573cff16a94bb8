//! Waiting changes the time of a call, and nothing else.

use super::{
    FIELDS, FIRST_TTL, assert_copies_agree, await_first_tick, begin, begin_as, fill, start,
};
use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use testkit::cluster::{id, node, start_alone};
use testkit::{Host, on_each, show, wait_until};

#[test]
fn the_caller_may_leave_be_unblocked_or_find_a_replica() {
    on_each(Host::waiting(), |host| {
        let (primary, replica) = start(&host);
        fill(&mut primary.client(), "h", FIELDS);
        drop(begin(&primary, FIRST_TTL, "CLIENT KILL TYPE normal").unwrap());
        assert_copies_agree(&primary, &replica);
        let mut client = primary.client();
        assert!(client.is_ttl_hash("h") && replica.client().is_ttl_hash("h"));
        client.check("HEXISTS h timed -> 1\n DEL h -> 1");

        fill(&mut client, "h", FIELDS);
        let mut caller = begin(&primary, FIRST_TTL, "CLIENT UNBLOCK CALLER").unwrap();
        assert!(show(&caller.receive()).starts_with("-UNBLOCKED"));
        assert_copies_agree(&primary, &replica);
        client.check("HEXISTS h timed -> 0\n DEL h -> 1");

        fill(&mut client, "h", FIELDS);
        replica.catch_up(&primary);
        replica.client().ok("REPLICAOF NO ONE");
        let mut caller =
            begin(&primary, FIRST_TTL, &format!("REPLICAOF 127.0.0.1 {}", replica.port)).unwrap();
        assert!(show(&caller.receive()).starts_with("-UNBLOCKED"));
        assert_copies_agree(&replica, &primary);
        assert!(!client.is_ttl_hash("h"));
    });
}

#[test]
fn a_slot_that_moves_meanwhile_gets_no_write() {
    on_each(Host::waiting(), |host| {
        let source = start_alone(node(&host));
        let target = node(&host).start();
        let mut client = source.client();
        await_first_tick(&source);
        fill(&mut client, "h", FIELDS);
        let slot: u16 = client.get("CLUSTER KEYSLOT h");
        client.ok(&format!("CLUSTER MEET 127.0.0.1 {}", target.port));
        client.eventually(&format!("CLUSTER SETSLOT {slot} MIGRATING {}", id(&target)), "+OK");
        let mut caller = begin(&source, FIRST_TTL, "UNLINK h").unwrap();
        assert!(show(&caller.receive()).starts_with("-TRYAGAIN"));
        client.expect("DBSIZE", "0");
    });
}

#[test]
fn the_ttl_is_set_although_the_caller_hangs_up() {
    on_each(Host::each(), |host| {
        let server = host.start();
        let mut client = server.client();
        client.await_ticks(1);
        for (fields, opening) in [(20_000, ""), (65_000, "CLIENT REPLY OFF\r\n"), (100_000, "")] {
            client.ok("FLUSHALL");
            fill(&mut client, "h", fields);
            let mut socket = TcpStream::connect(("127.0.0.1", server.port)).unwrap();
            let sets: String = (0..100).map(|n| format!("SET after:{n} 1\r\n")).collect();
            let calls = format!("{opening}HEXPIREAT h 9000000000 FIELDS 1 f1\r\n{sets}");
            socket.write_all(calls.as_bytes()).unwrap();
            socket.shutdown(Shutdown::Write).unwrap();
            socket.read_to_end(&mut Vec::new()).unwrap();
            client.eventually("HEXPIRETIME h FIELDS 1 f1", "[9000000000]");
            if fields <= 65_536 {
                client.expect("DBSIZE", "101");
            }
        }
    });
}

#[test]
fn a_call_that_the_server_would_now_refuse_does_not_run() {
    on_each(Host::waiting(), |host| {
        let (primary, replica) = start(&host);
        let mut client = primary.client();
        fill(&mut client, "h", FIELDS);
        for (meanwhile, error) in [
            ("ACL SETUSER u -@all", "-NOPERM"),
            ("ACL SETUSER u resetkeys ~other", "-NOPERM"),
            ("CONFIG SET min-replicas-to-write 2", "-NOREPLICAS"),
            ("CLIENT KILL ID CALLER;ACL SETUSER u -@all", ""),
            ("ACL DELUSER u", ""),
        ] {
            let caller = crate::single::acl::user(&primary, "~* +@all");
            let (mut caller, waited) = begin_as(caller, &primary, FIRST_TTL, meanwhile);
            assert!(waited);
            if !error.is_empty() {
                let reply = show(&caller.receive());
                assert!(reply.starts_with(error), "{meanwhile}: {reply}");
            }
            assert_copies_agree(&primary, &replica);
            assert!(!client.is_ttl_hash("h"), "{meanwhile}");
            client.check("HEXISTS h timed -> 0\n CONFIG SET min-replicas-to-write 0 -> +OK");
        }
    });
}

#[test]
fn wait_covers_the_call_and_noloop_holds() {
    on_each(Host::each(), |host| {
        let (primary, replica) = start(&host);
        let mut client = primary.client().resp3();
        fill(&mut client, "h", FIELDS);
        client.expect("WAIT 1 0", "1");
        replica.freeze();
        client.check("HGETEX h EX 900 FIELDS 2 f1 nope -> ['1', nil]\n WAIT 1 100 -> 0");
        replica.signal(libc::SIGCONT);
        client.check("WAIT 1 0 -> 1\n DEL h -> 1");

        fill(&mut client, "h", FIELDS);
        let mut reader = primary.client().resp3();
        reader.ok("CLIENT TRACKING ON; HGET h f1");
        client.ok("CLIENT TRACKING ON NOLOOP; HGET h f1");
        client.check("HEXPIRE h 900 FIELDS 1 f1 -> [1]\n PING -> +PONG");
        assert!(show(&reader.receive()).contains("['h']"));
    });
}

#[test]
fn a_refused_callers_user_does_not_pass_to_the_next() {
    on_each(Host::waiting(), |host| {
        let (primary, _replica) = start(&host);
        fill(&mut primary.client(), "h", FIELDS);
        let caller = crate::single::acl::user(&primary, "~* +@all");
        let (mut caller, _) = begin_as(caller, &primary, FIRST_TTL, "ACL SETUSER u -@all");
        assert!(show(&caller.receive()).starts_with("-NOPERM"));
        let mut client = primary.client();
        client.ok("HASHTTL.CONFIG SET convert-at-once 0");
        for _ in 0..9 {
            client.ok(&format!("DEL h; HSET h f v; {FIRST_TTL}"));
        }
    });
}

#[test]
fn a_call_that_was_answered_with_an_error_never_runs() {
    on_each(Host::waiting(), |host| {
        let (primary, replica) = start(&host);
        fill(&mut primary.client(), "h", FIELDS);
        let mut caller = begin(&primary, FIRST_TTL, "CLIENT UNBLOCK CALLER ERROR").unwrap();
        assert!(show(&caller.receive()).starts_with("-UNBLOCKED"));
        drop(caller);
        assert_copies_agree(&primary, &replica);
        primary.client().expect("HEXISTS h timed", "0");
    });
}

#[test]
fn a_call_whose_client_has_gone_undoes_nothing() {
    on_each(Host::waiting(), |host| {
        let (primary, replica) = start(&host);
        let mut client = primary.client();
        for (later, question, answer) in [
            ("DEL h", "EXISTS h", "0"),
            ("UNLINK h;HSET h f v", "HLEN h", "1"),
            ("HSET g f v;RENAME g h", "HLEN h", "1"),
            ("HSET g f v;MULTI;HSETEX h EX 900 FIELDS 1 a b;RENAME g h;EXEC", "HLEN h", "1"),
            ("SWAPDB 0 1", "EXISTS h", "0"),
            ("HSET h timed new", "HGET h timed", "'new'"),
            ("HDEL h timed", "HEXISTS h timed", "0"),
            ("MULTI;HSETEX h EX 900 FIELDS 1 timed new;EXEC", "HGET h timed", "'new'"),
            ("HSET h other new", "HGET h timed", "'v'"),
        ] {
            client.ok("FLUSHALL");
            fill(&mut client, "h", FIELDS);
            drop(begin(&primary, FIRST_TTL, &format!("CLIENT KILL ID CALLER;{later}")).unwrap());
            assert_copies_agree(&primary, &replica);
            assert_eq!(client.run(question), answer, "{later}");
        }
    });
}

#[test]
fn a_call_after_asking_takes_one_step() {
    on_each(Host::waiting(), |host| {
        let source = start_alone(node(&host));
        let target = node(&host).start();
        let mut old = source.client();
        let mut new = target.client();
        fill(&mut old, "h", FIELDS);
        let slot: u16 = old.get("CLUSTER KEYSLOT h");
        old.ok(&format!("CLUSTER MEET 127.0.0.1 {}", target.port));
        testkit::cluster::await_ok(std::slice::from_ref(&target));
        new.ok("HASHTTL.CONFIG SET convert-at-once 2000");
        new.ok(&format!("CLUSTER SETSLOT {slot} IMPORTING {}", id(&source)));
        old.eventually(&format!("CLUSTER SETSLOT {slot} MIGRATING {}", id(&target)), "+OK");
        old.ok(&format!("MIGRATE 127.0.0.1 {} h 0 30000", target.port));
        new.check(&format!("ASKING -> +OK\n {FIRST_TTL} -> 1"));
    });
}

#[test]
fn a_call_of_an_import_source_takes_one_step() {
    on_each(Host::since(8, 1), |host| {
        let (primary, _replica) = start(&host);
        let mut source = primary.client();
        source.ok("CONFIG SET import-mode yes; CLIENT IMPORT-SOURCE ON");
        fill(&mut source, "h", FIELDS);
        source.ok("PEXPIRE h 1");
        testkit::outlast(5);
        source.check(&format!("{FIRST_TTL} -> 1\n HLEN h -> {}", FIELDS + 1));
    });
}

#[test]
fn a_small_hash_that_waited_keeps_its_order() {
    on_each(Host::waiting(), |host| {
        let (primary, replica) = start(&host);
        primary.client().ok("HASHTTL.CONFIG SET convert-at-once 0; HSET h a 1");
        let mut caller =
            begin(&primary, "HEXPIRE h 900 FIELDS 1 a", "HSET h b 1;HSET h c 1;HSET h d 1")
                .unwrap();
        assert_eq!(show(&caller.receive()), "[1]");
        assert_copies_agree(&primary, &replica);
        for server in [&primary, &replica] {
            server.client().expect("HKEYS h", "['a', 'b', 'c', 'd']");
        }
    });
}

#[test]
fn a_bulk_load_is_not_held_in_memory() {
    on_each(Host::waiting(), |host| {
        let server = host.start();
        await_first_tick(&server);
        let pairs: String = (0..10_000).map(|n| format!(" {n} {n:0100}")).collect();
        let round = [&format!("HSET h{pairs}"), "HEXPIRE h 900 FIELDS 1 0", "DEL h"];
        let calls = round.repeat(80);
        let mut client = server.client();
        client.send_all(&calls);
        for expected in ["10000", "[1]", "1"].repeat(80) {
            assert_eq!(show(&client.receive()), expected);
        }
        // The input has 90 MB, and the hash a little over one.
        let peak = client.number("used_memory_peak");
        assert!(peak < 30 << 20, "{peak}");
    });
}

#[test]
fn a_caller_waits_with_a_few_commands_behind_it_and_not_with_megabytes() {
    on_each(Host::waiting(), |host| {
        let (primary, replica) = start(&host);
        let mut client = primary.client();
        for (bytes, is_in_one_step) in [(1000, false), (2 << 20, true)] {
            client.ok("DEL h");
            fill(&mut client, "h", 5 * FIELDS);
            let mut caller = begin(&primary, FIRST_TTL, "CLIENT PAUSE 90000 WRITE").unwrap();
            caller.send_all(&["PING", &format!("EXISTS {}", "x".repeat(bytes))]);
            wait_until("the server has read it", || {
                let listing: String = client.get("CLIENT LIST");
                let mut sizes = listing.split(' ').filter_map(|word| word.strip_prefix("qbuf="));
                sizes.any(|size| size.parse::<usize>().unwrap() > bytes)
            });
            let runs_before = client.number("hashttl_timer_runs");
            client.ok("CLIENT UNPAUSE");
            assert_eq!([(); 3].map(|()| show(&caller.receive())), ["1", "+PONG", "0"]);
            let runs = client.number("hashttl_timer_runs") - runs_before;
            assert_eq!(runs < 6, is_in_one_step, "{runs}");
            assert_copies_agree(&primary, &replica);
        }
    });
}

#[test]
fn nobody_waits_where_its_input_cannot_be_seen() {
    on_each(Host::waiting(), |host| {
        let server = host.config().module("convert-at-once 0").disable("CLIENT").start();
        let mut client = server.client();
        client.await_ticks(1);
        fill(&mut client, "h", 1000);
        client.expect(FIRST_TTL, "1");
        // A call that has waited is counted twice.
        assert!(client.info("cmdstat_hsetex").starts_with("calls=1,"));
    });
}
