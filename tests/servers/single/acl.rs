//! No denial can be got around.

use testkit::{Client, Config, Host, Server, on_each};

const WRITES: [&str; 6] = [
    "HSET h f 2",
    "HMSET h f 2",
    "HSETNX h new 2",
    "HDEL h f",
    "HINCRBY h f 1",
    "HINCRBYFLOAT h f 1",
];
const READS: [&str; 11] = [
    "HGET h f",
    "HMGET h f",
    "HEXISTS h f",
    "HLEN h",
    "HSTRLEN h f",
    "HKEYS h",
    "HVALS h",
    "HGETALL h",
    "HRANDFIELD h",
    "HSCAN h 0",
    "TYPE h",
];
const NEW_WRITES: [&str; 9] = [
    "HEXPIRE h 5 FIELDS 1 f",
    "HPEXPIRE h 5 FIELDS 1 f",
    "HEXPIREAT h 5 FIELDS 1 f",
    "HPEXPIREAT h 5 FIELDS 1 f",
    "HPERSIST h FIELDS 1 f",
    "HGETEX h EX 5 FIELDS 1 f",
    "HGETDEL h FIELDS 1 f",
    "HSETEX h FIELDS 1 f 2",
    "HSETEX h 5 f 2",
];
const NEW_READS: [&str; 4] = [
    "HTTL h FIELDS 1 f",
    "HPTTL h FIELDS 1 f",
    "HEXPIRETIME h FIELDS 1 f",
    "HPEXPIRETIME h FIELDS 1 f",
];
const STREAM: [&str; 3] =
    ["HASHTTL.V1.SET h f 2 -1", "HASHTTL.V1.DEADLINE h 5 f", "HASHTTL.V1.DEL h f"];

fn start(host: &Host) -> Server {
    start_with(host.config())
}

fn start_with(config: Config) -> Server {
    let server = config.start();
    server.client().ok("HSETEX h EXAT 9000000000 FIELDS 1 f 1");
    // Verdicts are remembered only after the server's first tick.
    server.client().await_ticks(1);
    server
}

pub fn user(server: &Server, rules: &str) -> Client {
    server.client().ok(&format!("ACL SETUSER u reset on >p {rules}"));
    let mut client = server.client();
    client.ok("AUTH u p");
    client
}

/// Makes an allowed call, late enough after any change of a user for its verdict to be remembered.
pub fn have_verdict_remembered(server: &Server, client: &mut Client, call: &str) {
    server.client().await_ticks(3);
    client.ok(call);
}

/// The hosts on which the module remembers verdicts.
pub fn remembering() -> impl Iterator<Item = Host> {
    Host::since(7, 0).filter(Host::shows_rules_without_acl)
}

fn is_command(rule: &str) -> bool {
    rule.starts_with(['+', '-']) && !rule.contains('@')
}

/// A user's line of ACL LIST, in a form that can be compared.
///
/// Before 7.2 the server prints single commands in the order of its command table, which changes
/// while that table rehashes. That order has no meaning, so there they are sorted.
pub fn rules_of(server: &Server, name: &str) -> String {
    let users: Vec<String> = server.client().get("ACL LIST");
    let line = users.iter().find(|line| line.starts_with(&format!("user {name} "))).unwrap();
    let line = line.replace(')', " )");
    let mut rules: Vec<_> = line.split(' ').collect();
    if server.config.host.version < (7, 2) {
        for run in rules.chunk_by_mut(|left, right| is_command(left) && is_command(right)) {
            // A subcommand's rule stays behind its container's.
            run.sort_by_key(|rule| rule[1..].split('|').next());
        }
    }
    rules.join(" ")
}

/// Tries the call bare, in a transaction and from a script.
#[track_caller]
fn assert_denied(server: &Server, client: &mut Client, call: &str) {
    client.expect_error(call, "NOPERM");
    client.ok("MULTI");
    let queued = client.run(call);
    let executed = client.run("EXEC");
    assert!(
        queued.starts_with("-NOPERM") || executed.starts_with("[-NOPERM"),
        "{call}: {queued}, {executed}"
    );
    let scripted = client.run(&format!("EVAL \"return redis.call(unpack(ARGV))\" 0 {call}"));
    let signs =
        ["NOPERM", "o permissions", "can't run this", "can't access", "not allowed from script"];
    assert!(signs.iter().any(|sign| scripted.contains(sign)), "{call}: {scripted}");
    server.client().check("HGETALL h -> ['f', '1']\n HEXPIRETIME h FIELDS 1 f -> [9000000000]");
}

#[track_caller]
fn assert_denied_with_twins<'a>(
    server: &Server,
    rules: &str,
    calls: impl IntoIterator<Item = &'a &'a str>,
) {
    let mut client = user(server, rules);
    for call in calls {
        assert_denied(server, &mut client, call);
        assert_denied(server, &mut client, &format!("HASHTTL.{call}"));
    }
}

/// The other tests would pass just as well if nothing were remembered. Only a stale verdict shows that
/// something is, and only a trusted module can leave one.
#[test]
fn the_steps_of_these_tests_do_have_a_verdict_remembered() {
    on_each(remembering(), |host| {
        let server = start_with(host.config().module("trusted-modules search").with_neighbour());
        let mut client = user(&server, "~* +@all");
        client.ok("HGET h f; NEIGHBOUR.RULE u -hget");
        client.expect("HGET h f", "'1'");

        client.ok("MULTI; ACL SETUSER u +hget; EXEC");
        have_verdict_remembered(&server, &mut client, "HGET h f");
        client.ok("NEIGHBOUR.RULE u -hget");
        client.expect("HGET h f", "'1'");
    });
}

#[test]
fn denial_by_name() {
    on_each(Host::each(), |host| {
        let server = start(&host);
        for call in
            [&WRITES[..], &READS, &NEW_WRITES, &NEW_READS, &["SCAN 0 TYPE hash", "EXPIRE h 5 NX"]]
                .concat()
        {
            assert_denied_with_twins(
                &server,
                &format!("~* +@all -{}", call.split(' ').next().unwrap()),
                [&call],
            );
        }
        for (denied, call) in
            [("hset", 0), ("hdel", 0), ("hdel", 1), ("hpexpireat", 1), ("hpersist", 1), ("hdel", 2)]
        {
            assert_denied(
                &server,
                &mut user(&server, &format!("~* +@all -{denied}")),
                STREAM[call],
            );
        }
        assert!(server.client().run("ACL LOG 1").contains("'object', 'hdel'"));
    });
}

#[test]
fn denial_by_category() {
    on_each(Host::each(), |host| {
        let server = start(&host);
        assert_denied_with_twins(
            &server,
            "~* +@all -@write",
            WRITES.iter().chain(&NEW_WRITES).chain(&["PEXPIREAT h 5 NX"]),
        );
        assert_denied_with_twins(&server, "~* +@all -@write +hset", &NEW_WRITES);
        assert_denied_with_twins(&server, "~* +@all -@read", READS.iter().chain(&NEW_READS));
        assert_denied_with_twins(
            &server,
            "~* +@all -@hash",
            [&WRITES[..], &NEW_WRITES, &NEW_READS, &READS[..10]].into_iter().flatten(),
        );
        let mut reader = user(&server, "~* +@all -@write");
        for call in STREAM.iter().chain(&["HASHTTL.RELEASE DROPTTL"]) {
            assert_denied(&server, &mut reader, call);
        }
        for call in READS.iter().chain(&NEW_READS) {
            reader.ok(call);
        }
        let mut writer = user(&server, "~* +@all -@read");
        for call in ["FIELDTTL h f", "EXPIRETIME h", "PEXPIRETIME h"].iter() {
            assert_denied(&server, &mut writer, call);
        }
        for call in WRITES.iter().chain(&NEW_WRITES) {
            writer.ok(call);
        }
    });
}

#[test]
fn the_modules_own_commands_are_for_admins() {
    on_each(Host::each(), |host| {
        let server = start(&host);
        for rules in ["~* +@all -@admin", "~* +@all -@dangerous"] {
            let mut client = user(&server, rules);
            for call in [
                "HASHTTL.DOCTOR",
                "HASHTTL.RELEASE DROPTTL",
                "HASHTTL.CONFIG GET *",
                "HASHTTL.CONFIG SET active-expire no",
            ] {
                assert_denied(&server, &mut client, call);
            }
            client.ok("HASHTTL.HELP");
        }
        user(&server, "~* +@all -config")
            .expect_error("HASHTTL.CONFIG SET active-expire no", "NOPERM");
    });
}

#[test]
fn key_patterns_hold() {
    on_each(Host::each(), |host| {
        let server = start(&host);
        assert_denied_with_twins(
            &server,
            "~other* +@all",
            [&WRITES[..], &READS, &NEW_WRITES, &NEW_READS].into_iter().flatten(),
        );
        let mut client = user(&server, "~other* +@all");
        for call in STREAM {
            assert_denied(&server, &mut client, call);
        }
        client.ok("HSETEX other EX 9 FIELDS 1 f v; HGET other f");
        if host.version >= (7, 0) {
            assert_denied_with_twins(&server, "%R~h +@all", WRITES.iter().chain(&NEW_WRITES));
            let mut reader = user(&server, "%R~h +@all");
            for call in READS.iter().chain(&NEW_READS) {
                reader.ok(call);
            }
            let revealing = [
                "HGET h f",
                "HGETALL h",
                "HINCRBY h f 1",
                "HGETEX h FIELDS 1 f",
                "HGETDEL h FIELDS 1 f",
                "HTTL h FIELDS 1 f",
            ];
            assert_denied_with_twins(&server, "%W~h +@all", &revealing);
            user(&server, "%W~h +@all")
                .ok("HSET h g 1; HEXPIRE h 9 FIELDS 1 g; HSETEX h FIELDS 1 g 2; HLEN h; HDEL h g");
        }
    });
}

#[test]
fn a_verdict_for_one_key_does_not_serve_another() {
    on_each(Host::each(), |host| {
        let server = start(&host);
        server.client().ok("HSETEX open EX 900 FIELDS 1 f 1");
        let mut rule_sets = vec!["~* +@all -hget +hget|open"];
        rule_sets.extend((host.version >= (7, 0)).then_some("~* +@all -hget \"(~open +hget)\""));
        for rules in rule_sets {
            let mut client = user(&server, rules);
            client.expect("HGET open f", "'1'");
            client.expect_error("HGET h f", "NOPERM");
        }
    });
}

#[test]
fn a_changed_user_or_login_counts_at_once() {
    on_each(Host::each(), |host| {
        let server = start(&host);
        let mut admin = server.client();
        let mut client = user(&server, "~* +@all");
        admin.ok("ACL SETUSER weak on >p ~* +@all -hget");
        for change in ["ACL SETUSER u -hget", "AUTH weak p", "HELLO 2 AUTH weak p"] {
            admin.ok("ACL SETUSER u +hget");
            client.ok("AUTH u p");
            have_verdict_remembered(&server, &mut client, "HGET h f");
            if change.starts_with("ACL") {
                admin.ok(change)
            } else {
                client.ok(change)
            }
            client.expect_error("HGET h f", "NOPERM");
        }
        for change in ["ACL SETUSER u -hget", "AUTH weak p"] {
            admin.ok("ACL SETUSER u +hget");
            client.ok(&format!("AUTH u p; MULTI; HGET h f; {change}; HGET h f"));
            server.client().await_ticks(3);
            assert!(client.run("EXEC").starts_with("['1', +OK, -NOPERM"), "{change}");
            client.expect_error("HGET h f", "NOPERM");
        }
    });
}

#[test]
fn scripts_are_checked_for_each_caller() {
    on_each(Host::each(), |host| {
        let server = start(&host);
        let script = "EVAL \"return redis.call('HGET', 'h', 'f')\" 1 h";
        let mut weak = user(&server, "~* +@all -hget");
        server.client().expect(script, "'1'");
        weak.expect_error(script, "NOPERM");
    });
}

#[test]
fn a_replica_obeys_its_primary_whatever_its_own_users_may_do() {
    on_each(Host::each(), |host| {
        let primary = start(&host);
        let replica = host.config().with("user default on nopass ~* +@all -@write").start();
        replica.follow(&primary);
        primary
            .client()
            .ok("MULTI; HSET plain f 1; HINCRBY h f 1; HEXPIRE plain 900 FIELDS 1 f; EXEC");
        replica.catch_up(&primary);
        assert_eq!(replica.client().run("DEBUG DIGEST"), primary.client().run("DEBUG DIGEST"));
    });
}

#[test]
fn a_change_under_a_renamed_command_counts_at_once() {
    on_each(Host::each(), |host| {
        let server = host.config().with("rename-command ACL SECRET").start();
        let mut client = server.client();
        client.ok("HSETEX h EX 900 FIELDS 1 f v");
        server.client().await_ticks(3);
        client.ok("HGET h f; SECRET SETUSER default -hget");
        client.expect_error("HGET h f", "NOPERM");
    });
}

#[test]
fn a_verdict_ends_when_another_module_changes_the_user() {
    on_each(Host::since(7, 0), |host| {
        let server = host.config().with_neighbour().start();
        let mut admin = server.client();
        admin.ok("HSETEX h EX 900 FIELDS 1 f 1; ACL SETUSER weak on >p ~* +@all -hget");
        for change in ["NEIGHBOUR.RULE u -hget", "NEIGHBOUR.BECOME weak"] {
            let mut client = user(&server, "~* +@all");
            have_verdict_remembered(&server, &mut client, "HGET h f");
            client.ok(&format!("HGET h f; {change}"));
            client.expect_error("HGET h f", "NOPERM");
        }
    });
}
