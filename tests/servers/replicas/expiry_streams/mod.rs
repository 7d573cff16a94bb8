//! Expired fields arrive in a stream, with their values, exactly once.

mod backlog;
mod copies;
mod crashes;
mod held;
mod newer_hosts;
mod pauses;
mod readme;
mod rules;
mod runs;
mod trimming;

use testkit::{Client, Config, Host, Server, now_ms, on_each, outlast, show};

const RULES: &str = "expiry-streams job:=due,job:slow=slow";
const NOTHING: [&str; 0] = [];

/// A primary with an AOF, and its replica.
fn start(config: Config, settings: &str) -> (Server, Server) {
    let primary = config
        .module(&format!("{RULES} {settings}"))
        .with("appendonly yes\nappendfsync no")
        .start();
    let replica = primary.start_replica();
    (primary, replica)
}

#[test]
fn a_blocked_consumer_gets_the_field_with_its_value() {
    on_each(Host::each_and_newer(), |host| {
        // No tick comes to turn the event loop in time.
        let (mut primary, replica) = start(host.config().with("hz 1\ndynamic-hz no"), "");
        let mut client = primary.client();
        let mut worker = primary.client();
        client.ok("SELECT 3; XGROUP CREATE due workers $ MKSTREAM");
        worker.ok("SELECT 3");
        let deadline = (now_ms() + 50).to_string();
        let odd = b"\0%s\r\n\xff";
        client.call(&[
            &b"HSETEX"[..],
            b"job:\0",
            b"PXAT",
            deadline.as_bytes(),
            b"FIELDS",
            b"1",
            odd,
            odd,
        ]);
        let odd = odd.escape_ascii();
        let entry = format!(
            "['key', 'job:\\x00', 'field', '{odd}', 'value', '{odd}', 'deadline', '{deadline}']"
        );
        let reply = worker.run("XREADGROUP GROUP workers w1 BLOCK 0 STREAMS due >");
        assert!(reply.contains(&entry), "{reply}");
        client.check("DBSIZE -> 1\n SELECT 0 -> +OK\n DBSIZE -> 0");
        client.ok("HSETEX job:slow:1 PX 1 FIELDS 1 f v; HSETEX other PX 1 FIELDS 1 f v");
        client.eventually("KEYS *", "['slow']");
        assert_eq!(client.number("hashttl_stream_entries_added"), 2);
        assert_copies_agree(&mut primary, &replica);
    });
}

#[track_caller]
fn assert_copies_agree(primary: &mut Server, replica: &Server) {
    primary.client().assert_sound();
    replica.catch_up(primary);
    assert_eq!(replica.client().number("hashttl_stream_entries_added"), 0);
    let entries = primary.client().entries("due");
    assert_eq!(replica.client().entries("due"), entries);
    primary.assert_replica_and_aof_agree(replica);
    assert_eq!(primary.client().entries("due"), entries);
}

/// Takes the entries out of the stream.
fn take(client: &mut Client) -> Vec<String> {
    let mut entries = client.delivered("due");
    client.ok("XTRIM due MAXLEN 0");
    entries.sort();
    entries
}

/// The table of docs/expiry-streams.md.
#[test]
fn whoever_removes_a_due_field_adds_its_entry_and_nobody_else_does() {
    const DUE: &[&str] = &["job:h due old"];
    let cases: [(&str, &str, &[&str]); 20] = [
        ("HSET job:h due new", "1", DUE),
        ("HSETNX job:h due new", "1", DUE),
        ("HINCRBY job:h due 2", "2", DUE),
        ("HDEL job:h due due", "0", DUE),
        ("HGETDEL job:h FIELDS 1 due", "[nil]", DUE),
        ("HEXPIRE job:h 900 FIELDS 1 due", "[-2]", DUE),
        ("HPERSIST job:h FIELDS 1 due", "[-2]", DUE),
        ("HSETEX job:h EX 900 FIELDS 1 due new", "1", DUE),
        ("EVAL \"return redis.call('HSET', 'job:h', 'due', 1)\" 1 job:h", "1", DUE),
        ("HDEL job:h live other", "2", DUE),
        ("HEXPIRE job:h 0 FIELDS 2 live live", "[2, -2]", &["job:h live 1"]),
        ("HGETEX job:h PXAT 5 FIELDS 1 live", "['1']", &["job:h live 1"]),
        ("HSETEX job:h PXAT 5 FIELDS 1 live 2", "1", &["job:h live 2"]),
        ("HSETEX job:new PXAT 5 FIELDS 2 a 1 b 2", "1", &["job:new a 1", "job:new b 2"]),
        ("HEXPIREAT job:plain 1 FIELDS 1 f", "[2]", &["job:plain f v"]),
        ("HGET job:h due", "nil", &[]),
        ("HSET job:h live 2", "0", &[]),
        ("HDEL job:h live", "1", &[]),
        ("DEL job:h", "1", &[]),
        ("PEXPIREAT job:h 1", "1", &[]),
    ];
    on_each(Host::each_and_newer(), |host| {
        let (mut primary, replica) = start(host.config(), "active-expire no");
        let mut client = primary.client();
        for (call, reply, entries) in cases {
            client.ok("DEL job:h job:plain; HSET job:plain f v g v; HSETEX job:h EX 900 FIELDS 2 live 1 other 1");
            client.ok("HSETEX job:h PX 1 FIELDS 1 due old");
            outlast(1);
            client.expect(call, reply);
            replica.catch_up(&primary);
            assert_eq!(replica.client().run("DEBUG DIGEST"), client.run("DEBUG DIGEST"), "{call}");
            assert_eq!(take(&mut client), entries, "{call}");
        }
        let pairs: String = (0..128).map(|n| format!(" {n} v")).collect();
        client.ok(&format!("HSETEX job:spent PX 20 FIELDS 128{pairs}; EXPIRE job:spent 900"));
        outlast(20);
        client.check("HSET job:spent new v -> 1\n TTL job:spent -> -1\n XLEN due -> 128");
        assert_copies_agree(&mut primary, &replica);
    });
}

#[test]
fn the_rules_change_at_run_time_and_entries_are_announced() {
    on_each(Host::each(), |host| {
        let server = host.start();
        let mut client = server.client();
        let mut watcher = server.client();
        let mut events = server.client().events();
        client.ok("HASHTTL.CONFIG SET expiry-streams job:=due");
        client
            .expect_error("HASHTTL.CONFIG SET expiry-streams a=b,job:", "rules like prefix=stream");
        client.expect("HASHTTL.CONFIG GET expiry-streams", "['expiry-streams', 'job:=due']");
        watcher.ok("WATCH due; MULTI; PING");
        client.ok("HSETEX job:1 PX 1 FIELDS 1 f v");
        client.eventually("XLEN due", "1");
        watcher.expect("EXEC", "nil");
        assert!(events.drain().contains(&"due xadd".into()));
        client.expect_error("HASHTTL.V2.EXPIRE job:1 due 9-9 -1 f 1", "own use");
        client.expect_error("HASHTTL.V4.EXPIRE due 9-9 -1 job:1 f 1", "own use");
        client.ok("HASHTTL.CONFIG SET expiry-streams none; HSETEX job:1 PX 1 FIELDS 1 f v");
        client.eventually("EXISTS job:1", "0");
        client.expect("XLEN due", "1");
    });
}

#[test]
fn another_module_cannot_overwrite_a_field_that_is_on_its_way() {
    on_each(Host::each(), |host| {
        let (mut primary, replica) = start(host.config().with_neighbour(), "active-expire no");
        let mut client = primary.client();
        client.ok("HSET job:h lasting v; HSETEX job:h PX 1 FIELDS 1 f old");
        outlast(1);
        client.expect_error("NEIGHBOUR.VERBATIM HSET job:h f new", "TRYAGAIN");
        client.expect("NEIGHBOUR.VERBATIM HSETEX job:h PXAT 5 FIELDS 1 past v", "1");
        assert_eq!(client.delivered("due"), NOTHING);
        client.ok("HASHTTL.CONFIG SET active-expire yes");
        client.eventually("XLEN due", "2");
        assert_eq!(client.delivered("due"), ["job:h past v", "job:h f old"]);
        assert_copies_agree(&mut primary, &replica);
    });
}

#[test]
fn a_script_beside_another_module_delivers_like_any_client() {
    on_each(Host::each(), |host| {
        let (mut primary, replica) = start(host.config().with_neighbour(), "active-expire no");
        let mut client = primary.client();
        client.ok("HSET job:1 lasting v f old");
        let end = "redis.call('HPEXPIRE', 'job:1', 0, 'FIELDS', 1, 'f')";
        let write = "redis.pcall('HSET', 'job:1', 'f', 'new')";
        client.expect(&format!("EVAL \"{end} return {write}\" 1 job:1"), "1");
        assert_eq!(client.delivered("due"), ["job:1 f old"]);
        assert_copies_agree(&mut primary, &replica);
    });
}

#[test]
fn a_release_leaves_the_keys_under_a_rule_and_the_check_says_so() {
    on_each(Host::each(), |host| {
        let (primary, replica) = start(host.config(), "");
        let mut client = primary.client();
        client.load(
            (0..300).map(|n| format!("HSETEX {}{n} EX 900 FIELDS 1 f v", ["job:", "k"][n % 2])),
        );
        assert!(client.run("HASHTTL.RELEASE DROPTTL").contains("stay TTL hashes"));
        client.await_number("hashttl_release_in_progress", 0);
        assert_eq!(client.infos(["hashttl_hashes", "hashttl_released_hashes"]), ["150"; 2]);
        assert!(show(&client.value("HASHTTL.DOCTOR LEAVING")).contains("expiry-streams has rules"));
        replica.client().ok("HASHTTL.CONFIG SET expiry-streams none");
        let output = testkit::manual::check(&format!("-p {}", primary.port));
        assert!(
            !output.status.success()
                && String::from_utf8_lossy(&output.stdout).contains("Its expiry-streams is")
        );
    });
}
