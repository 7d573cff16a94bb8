//! Another module's writes leave the primary, the replica and the AOF equal.

use testkit::{Host, Server, on_each, outlast, show, wait_until};

const WAYS: [&str; 2] = ["NEIGHBOUR.VERBATIM", "NEIGHBOUR.EFFECTS"];

fn start(host: &Host) -> (Server, Server) {
    let primary = host.config().module("active-expire no").with_neighbour().with_aof().start();
    let replica = primary.start_replica();
    (primary, replica)
}

#[track_caller]
fn assert_copies_agree(primary: &mut Server, replica: &Server) {
    primary.client().ok("SET later 1");
    primary.assert_replica_and_aof_agree(replica);
    primary.client().assert_sound();
}

#[test]
fn on_ttl_hashes_and_on_routed_plain_ones() {
    on_each(Host::each(), |host| {
        let (mut primary, replica) = start(&host);
        let mut client = primary.client();
        let mut queuing = primary.client();
        client.ok("HSETEX timed EX 900 FIELDS 1 f 0; HSET plain f 0");
        queuing.ok("MULTI");
        for (nth, way) in WAYS.iter().enumerate() {
            for key in ["timed", "plain"] {
                client.expect(&format!("{way} HINCRBY {key} f 1"), &(nth + 1).to_string());
                client.ok(&format!(
                    "{way} HINCRBYFLOAT {key} g 0.1; {way} HSET {key} a 1 b 2; {way} HDEL {key} a"
                ));
            }
            client.ok(&format!(
                "{way} EXPIREAT plain 900000000{nth} XX; {way} PEXPIREAT timed 9000000000000 LT"
            ));
        }
        assert_copies_agree(&mut primary, &replica);
    });
}

#[test]
fn where_the_clock_matters() {
    let cases = [
        ("HINCRBY K due 1", "1"),
        ("HSETNX K due 7", "1"),
        ("HPERSIST K FIELDS 1 due", "[-2]"),
        ("HEXPIRE K 900 FIELDS 1 due", "[-2]"),
        ("HSETEX K EX 900 FIELDS 1 new v", "1"),
        ("HSETEX K PX 0 FIELDS 1 due v", "1"),
        ("HSETEX K FXX KEEPTTL FIELDS 1 due v", "0"),
        ("HGETDEL K FIELDS 1 due", "[nil]"),
    ];
    on_each(Host::each(), |host| {
        let (mut primary, replica) = start(&host);
        let mut client = primary.client();
        for (nth, (way, (call, reply))) in
            WAYS.iter().flat_map(|way| cases.map(|case| (way, case))).enumerate()
        {
            client
                .ok(&format!("HSETEX spent{nth} PX 1 FIELDS 2 due 5 too 5; EXPIRE spent{nth} 900"));
            client.ok(&format!("HSET part{nth} live 1 due 5; HPEXPIRE part{nth} 1 FIELDS 1 due"));
            outlast(2);
            for key in [format!("spent{nth}"), format!("part{nth}")] {
                client
                    .expect(&format!("{way} {}", call.replace(" K ", &format!(" {key} "))), reply);
            }
            client.ok(&format!(
                "HSET plain{nth} a 1 b 2; {way} HPEXPIRE plain{nth} {} FIELDS 1 a",
                nth % 2 * 900_000
            ));
        }
        assert_copies_agree(&mut primary, &replica);
    });
}

/// A key that the call deletes here must not stay a TTL hash in the AOF.
#[test]
fn when_ordinary_writes_follow_at_once() {
    on_each(Host::each(), |host| {
        let (mut primary, replica) = start(&host);
        let mut client = primary.client();
        let calls =
            [("HINCRBY K due 1", "1"), ("HDEL K due", "0"), ("HEXPIRE K 0 FIELDS 1 live", "[2]")];
        for (nth, (call, reply)) in calls.into_iter().enumerate() {
            client.ok(&format!(
                "HSETEX k{nth} PX 1 FIELDS 1 due 5; HSETEX j{nth} EX 900 FIELDS 1 live 5"
            ));
            outlast(2);
            let key = format!("{}{nth}", if call.contains("live") { "j" } else { "k" });
            let lines = [
                format!("NEIGHBOUR.VERBATIM {}", call.replace(" K ", &format!(" {key} "))),
                format!("HINCRBY {key} next 1"),
            ];
            assert_eq!(
                client.attempt(&lines).unwrap().iter().map(show).collect::<Vec<_>>(),
                [reply, "1"]
            );
            client.expect(&format!("HEXISTS {key} live"), "0");
        }
        assert_copies_agree(&mut primary, &replica);
    });
}

/// Before 6.2.2 the host itself breaks the stream for a module's call in a transaction.
#[test]
fn when_the_key_moves_on_at_once() {
    on_each(Host::since(6, 2), |host| {
        let (mut primary, replica) = start(&host);
        let mut client = primary.client();
        client.ok("HSET h live 1 due 5; HPEXPIRE h 1 FIELDS 1 due");
        outlast(2);
        client.ok(
            "MULTI; NEIGHBOUR.VERBATIM HINCRBY h due 1; RENAME h g; SWAPDB 0 1; EXEC; SELECT 1",
        );
        client.ok("EVAL \"return redis.call('NEIGHBOUR.VERBATIM', 'HEXPIRE', 'g', 900, 'FIELDS', 1, 'live')\" 1 g");
        client.ok("RENAME g h; NEIGHBOUR.VERBATIM HINCRBY h due 1");
        client.expect("HGET h due", "'2'");
        outlast(5);
        assert_copies_agree(&mut primary, &replica);
    });
}

#[test]
fn when_the_key_is_copied_or_moved_at_once() {
    on_each(Host::since(6, 2), |host| {
        let (mut primary, replica) = start(&host);
        let mut client = primary.client();
        client.ok("HSET h live 1 due 5; HPEXPIRE h 1 FIELDS 1 due");
        outlast(2);
        client
            .ok("MULTI; NEIGHBOUR.VERBATIM HINCRBY h due 1; COPY h c; RENAME h g; MOVE g 1; EXEC");
        client.check("HGET c due -> '1'\n SELECT 1 -> +OK\n HGET g due -> '1'");
        assert_copies_agree(&mut primary, &replica);
    });
}

#[test]
fn other_keys_that_move_meanwhile_are_not_sent_again() {
    on_each(Host::each(), |host| {
        let (mut primary, replica) = start(&host);
        let mut client = primary.client();
        client.ok("HSETEX h EX 900 FIELDS 1 f 1; HSETEX timed EX 900 FIELDS 1 f marker");
        client.ok("HSET plain f marker; RPUSH list marker");
        let moves = ["timed", "plain", "list"]
            .into_iter()
            .flat_map(|key| [format!("RENAME {key} {key}2"), format!("MOVE {key}2 1")]);
        client.load(["NEIGHBOUR.VERBATIM HINCRBY h f 1".into()].into_iter().chain(moves));
        assert_eq!(String::from_utf8_lossy(&primary.aof()).matches("marker").count(), 3);
        assert_copies_agree(&mut primary, &replica);
    });
}

#[test]
fn a_hash_converts_in_one_step_beside_a_module_that_could_write_unseen() {
    on_each(Host::each(), |host| {
        let (mut primary, replica) = start(&host);
        let mut client = primary.client();
        let mut other = primary.client();
        crate::replicas::conversion::fill(&mut client, "h", 30_000);
        other.ok("HASHTTL.CONFIG SET convert-at-once 0; NEIGHBOUR.POKE h poked 1");
        assert!(other.run("HASHTTL.DOCTOR").contains("hash of any size blocks the server"));
        assert!(
            other.run("HASHTTL.HELP").contains("blocks the server if another module is loaded")
        );
        client.send("HEXPIRE h 900 FIELDS 1 f0");
        wait_until("the hash is converted", || {
            assert_eq!(other.number("hashttl_conversions_in_progress"), 0);
            other.is_ttl_hash("h")
        });
        other.check("HGET h poked -> '1'\n HLEN h -> 30001");
        assert_copies_agree(&mut primary, &replica);
    });
}

/// A crash just after the reply must not leave a relative time in the AOF.
#[test]
fn the_aof_has_the_absolute_state_before_the_caller_has_its_reply() {
    on_each(Host::each(), |host| {
        let server = host.config().with_neighbour().with("appendonly yes\nappendfsync no").start();
        let mut client = server.client();
        client.load((0..1000).map(|n| format!("HSETEX busy{n} PX {} FIELDS 1 f v", 1 + n)));
        for n in 0..300 {
            client.ok(&format!("NEIGHBOUR.VERBATIM HSETEX h EX 900 FIELDS 1 field{n} v"));
            let log = server.aof();
            assert!(
                log.rsplit(|&byte| byte == b'\n')
                    .filter(|line| line.starts_with(format!("field{n}\r").as_bytes()))
                    .count()
                    >= 2
            );
        }
    });
}

/// The failover's pause must not keep the old primary from restating its last write.
#[test]
fn when_a_failover_follows_at_once() {
    on_each(Host::since(6, 2), |host| {
        let (old, new) = start(&host);
        new.freeze();
        let lines =
            ["NEIGHBOUR.VERBATIM HSETEX h EX 900 FIELDS 1 f v", "FAILOVER"].map(String::from);
        assert_eq!(
            old.client().attempt(&lines).unwrap().iter().map(show).collect::<Vec<_>>(),
            ["1", "+OK"]
        );
        outlast(300);
        new.signal(libc::SIGCONT);
        wait_until("the roles have changed", || new.client().info("role") == "master");
        old.client().eventually("DEBUG DIGEST", &new.client().run("DEBUG DIGEST"));
        assert_eq!(new.client().number("sync_full"), 0);
    });
}

/// The server's client for the nested call then has the id of the one that was blocked.
#[test]
fn a_call_is_known_as_nested_after_a_reply_from_a_thread() {
    on_each(Host::each(), |host| {
        let (mut primary, replica) = start(&host);
        let mut client = primary.client();
        let mut weak = crate::single::acl::user(&primary, "~* +neighbour.block");
        for n in 0..4 {
            weak.expect("NEIGHBOUR.BLOCK", "1");
            replica.freeze();
            client.expect(&format!("NEIGHBOUR.VERBATIM HSETEX h EX 900 FIELDS 1 f{n} v"), "1");
            outlast(5);
            replica.signal(libc::SIGCONT);
        }
        assert_copies_agree(&mut primary, &replica);
    });
}

#[test]
fn a_late_restatement_keeps_the_ttls_of_a_released_hash() {
    on_each(Host::newer(), |host| {
        let config = host.config().with_neighbour().with_aof();
        let primary = config.module("expiry-streams h=expired").start();
        let mut replica = primary.start_replica();
        let mut client = primary.client();
        client.ok("HSETEX h EXAT 9000000000 FIELDS 1 f v; NEIGHBOUR.VERBATIM HSET h g v");
        client.ok("HASHTTL.CONFIG SET expiry-streams none; HASHTTL.RELEASE");
        client.await_number("hashttl_hashes", 0);
        replica.catch_up(&primary);
        replica.client().await_number("aof_rewrite_in_progress", 0);
        replica.client().ok("REPLICAOF NO ONE");
        replica.client().await_ticks(2);
        replica.restart();
        replica.client().expect("HEXPIRETIME h FIELDS 2 f g", "[9000000000, -1]");
    });
}
