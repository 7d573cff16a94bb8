//! With commands disabled, nobody gains a right, an administrator keeps theirs, and nothing crashes.

use crate::single::acl::user;
use crate::workload::assert_expires;
use testkit::{Client, Config, Host, Server, on_each};

const GUIDES: &str = "CONFIG SAVE BGSAVE BGREWRITEAOF SHUTDOWN DEBUG KEYS FLUSHALL FLUSHDB HELLO INFO CLIENT MODULE \
    MONITOR SWAPDB PEXPIRE RENAME SPOP SREM MEMORY COMMAND SLAVEOF REPLICAOF";
const ADMINISTRATION: [&str; 5] = [
    "HASHTTL.CONFIG GET *",
    "HASHTTL.CONFIG SET expire-cpu-percent 30",
    "HASHTTL.DOCTOR",
    "HASHTTL.CHECK",
    "HASHTTL.RELEASE DROPTTL",
];

fn log_in(server: &Server, name: &str) -> Client {
    let mut client = server.client();
    client.ok(&format!("AUTH {name} p"));
    client
}

#[test]
fn the_modules_own_commands_stay_with_administrators() {
    on_each(Host::each(), |host| {
        for disabled in ["SAVE CONFIG", GUIDES, &format!("{GUIDES} ACL")] {
            let server = host.config().disable(disabled)
                .with("user tenant on >p ~app:* +@all -@admin\nuser careful on >p ~* +@all -@dangerous")
                .with("user admin on >p ~* +@all\nuser limited on >p ~* +@all -config -swapdb -keys -acl")
                .start();
            server.client().ok("HSETEX other EX 900 FIELDS 1 f v");
            for name in ["tenant", "careful", "limited"] {
                let mut client = log_in(&server, name);
                for call in ADMINISTRATION {
                    client.expect_error(call, "NOPERM");
                }
            }
            server.client().expect("HPEXPIRE other 900000 XX FIELDS 1 f", "[1]");
            if disabled.ends_with("ACL") && !host.shows_rules_without_acl() {
                // Nothing tells this user from `limited` there.
                let mut admin = log_in(&server, "admin");
                for call in ADMINISTRATION {
                    admin.expect_error(call, "cannot be read");
                }
                server.await_log("Give ACL its name");
                continue;
            }
            for call in ADMINISTRATION {
                log_in(&server, "admin").ok(call);
            }
            server.client().eventually("HTTL other FIELDS 1 f", "[-1]");
        }
    });
}

#[test]
fn a_stand_in_that_is_disabled_still_counts() {
    on_each(Host::each(), |host| {
        let server = host.config().disable("HDEL HEXISTS").start();
        server.client().ok("HSETEX h EX 900 FIELDS 1 f v; HTTL h FIELDS 1 f");
        user(&server, "~* +@all -@write").expect_error("HEXPIRE h 0 FIELDS 1 f", "NOPERM");
        user(&server, "~* +@all -@read").expect_error("HTTL h FIELDS 1 f", "NOPERM");
        user(&server, "~* +@all -hdel").expect_error("HASHTTL.V1.DEL h f", "NOPERM");
        user(&server, "~* +@all -@admin").expect("HEXPIRE h 0 FIELDS 1 f", "[2]");
    });
}

#[test]
fn applications_and_other_modules_work() {
    on_each(Host::each(), |host| {
        let server = host.config().with_neighbour().disable(GUIDES).start();
        let mut client = user(&server, "~* +@all -hlen");
        client.check(
            r#"HSETEX h EX 900 FIELDS 1 f v -> 1
               NEIGHBOUR.READ HGET h f -> 'v'
               EVAL "return redis.call('HGET', 'h', 'f')" 1 h -> 'v'
               EVAL "return redis.call('NEIGHBOUR.READ', 'HGET', 'h', 'f')" 1 h -> 'v'"#,
        );
        client.expect_error("EVAL \"return redis.call('HLEN', 'h')\" 1 h", "NOPERM");
        client.expect_error("HASHTTL.NOOP", "own use");
        assert_expires(&server);
    });
}

#[test]
fn the_one_command_that_needs_no_login_does_nothing() {
    on_each(Host::each(), |host| {
        let server =
            Config { login: Some("AUTH p".into()), ..host.config() }.with("requirepass p").start();
        server.client().ok("HSETEX h EX 900 FIELDS 1 f v; HASHTTL.DOCTOR");
        let mut stranger = Client::connect(server.port).unwrap();
        stranger.expect_error("HASHTTL.NOOP LIST", "own use");
        for call in [
            "HGET h f",
            "HGETALL h",
            "HASHTTL.PLAIN.HGETALL h",
            "HASHTTL.V1.DEL h f",
            "HASHTTL.INFO",
        ] {
            stranger.expect_error(call, "NOAUTH");
        }
    });
}

#[test]
fn changes_reach_the_copies_under_other_names() {
    on_each(Host::each(), |host| {
        for disabled in ["UNLINK HSET HDEL", "UNLINK DEL"] {
            let mut primary = host.config().with_aof().disable(disabled).start();
            let replica = primary.start_replica();
            let mut client = primary.client();
            client.ok("HSETEX brief PX 1 FIELDS 2 a 1 b 2; HSETEX plain FIELDS 2 a 1 b 2; HGETDEL plain FIELDS 1 a");
            client.eventually("DBSIZE", "1");
            client.ok("HSETEX h EX 900 FIELDS 1 f v; HASHTTL.RELEASE DROPTTL");
            client.await_number("hashttl_hashes", 0);
            primary.assert_replica_and_aof_agree(&replica);
        }
    });
}

#[test]
fn verbatim_scripts_are_recognised_without_config() {
    on_each(Host::legacy(), |host| {
        let server = host.config().disable("CONFIG").with("lua-replicate-commands no").start();
        server.client().expect_error(
            "EVAL \"return redis.call('HSETEX', 'h', 9, 'f', 'v')\" 1 h",
            "replicated verbatim",
        );
    });
}

#[test]
fn with_rename_disabled_a_propagated_deletion_is_not_taken_for_a_move() {
    on_each(Host::each(), |host| {
        let server = host.config().disable("RENAME").start();
        let mut client = server.client();
        // In one transaction, the sweep has no chance to hide a wrong entry.
        client.ok("HSETEX h EX 900 FIELDS 1 f v; MULTI; hashttl.v1.del h f; INFO hashttl");
        let replies = client.run("EXEC");
        assert!(replies.contains("scheduled_keys:0"), "{replies}");
    });
}

#[test]
fn nor_does_another_command_leave_a_wrong_entry_on_a_replica() {
    on_each(Host::since(8, 0), |host| {
        let primary = host.config().disable("RENAME").start();
        let replica = primary.start_replica();
        let mut client = primary.client();
        // Among so many hashes, the sweep would take half a minute.
        client.load((0..80_000).map(|n| format!("HSETEX kept{n} EX 900 FIELDS 1 f v")));
        for n in 0..50 {
            client.ok(&format!("HSETEX h EX 900 FIELDS 1 f v; DEL h other{n}"));
        }
        replica.catch_up(&primary);
        let mut client = replica.client();
        let mut looks = 0;
        while client.number("hashttl_scheduled_keys") > 80_000 {
            looks += 1;
            assert!(looks < 50, "the wrong entries are left to the sweep");
            testkit::outlast(100);
        }
    });
}
