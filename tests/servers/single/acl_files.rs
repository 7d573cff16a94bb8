//! No twin and no lent selector reaches a config file or an ACL file.

use crate::single::acl::{rules_of, user};
use std::fs;
use testkit::{Client, Config, Host, Server, on_each, show, wait_until};

const READER: &str = "~* +auth +hget +info";

fn start(config: Config) -> Server {
    let selector = if config.host.version >= (7, 0) { "(~x +hset)" } else { "" };
    let server = config.with(&format!("user u on >p {READER} {selector}")).start();
    server.client().ok("HSETEX h EX 900 FIELDS 1 f v");
    server
}

fn log_in(server: &Server) -> Client {
    let mut client = Client::connect(server.port).unwrap();
    client.ok("AUTH u p");
    client
}

#[track_caller]
fn assert_no_trace(server: &Server, file: &str) {
    let text = fs::read_to_string(server.path(file)).unwrap();
    assert!(text.contains("user u on "), "nothing was saved:\n{text}");
    assert!(!text.contains("+hashttl") && !text.contains("@write"), "{text}");
    log_in(server).expect("HGET h f", "'v'");
}

#[test]
fn however_the_configuration_is_rewritten() {
    on_each(Host::each(), |host| {
        for (setting, lines) in [
            ("", "MULTI; SLAVEOF NO ONE; CONFIG REWRITE; CLIENT KILL TYPE pubsub; EXEC"),
            ("", "MULTI; ACL SETUSER u +hlen; CONFIG REWRITE; EXEC"),
            ("", "CLIENT PAUSE 100; CONFIG REWRITE"),
            ("rename-command CONFIG SECRET", "MULTI; SECRET REWRITE; EXEC"),
            ("rename-command ACL SECRET", "SECRET SETUSER u +hlen; CONFIG REWRITE"),
            (
                "",
                "HASHTTL.CONFIG SET report-version 7.4.0; HASHTTL.CONFIG SET report-version none; CONFIG REWRITE",
            ),
        ] {
            if setting.contains("ACL") && !host.shows_rules_without_acl() {
                continue;
            }
            let server = start(host.config().with(setting));
            log_in(&server).expect("HGET h f", "'v'");
            server.client().ok(lines);
            assert_no_trace(&server, "server.conf");
        }
    });
}

#[test]
fn sentinels_own_user_can_rewrite_it() {
    on_each(Host::each(), |host| {
        let server = start(host.config());
        let mut client = server.client();
        client.ok("ACL SETUSER sentinel on >p +multi +slaveof +exec +config|rewrite +auth");
        client.ok("AUTH sentinel p; MULTI; SLAVEOF NO ONE; CONFIG REWRITE");
        client.expect("EXEC", "[+OK, +OK]");
        client.expect_error("ACL SETUSER sentinel +@all", "NOPERM");
        client.expect_error("HASHTTL.ADMIN SETUSER sentinel +@all", "NOPERM");
        assert_no_trace(&server, "server.conf");
    });
}

#[test]
fn the_twin_opens_no_way_to_a_renamed_or_protected_command() {
    on_each(Host::each(), |host| {
        let protected = if host.version >= (7, 0) { "enable-debug-command no" } else { "" };
        let config = host.config().with("rename-command CONFIG SECRET").disable("ACL");
        let servers = [config.disable("DEBUG").start(), host.config().with(protected).start()];
        let mut client = servers[0].client();
        client.ok("SECRET REWRITE; SET rewrite v");
        client.expect("GET rewrite", "'v'");
        for call in
            ["REWRITE", "SETUSER u on", "LOAD", "RESTART", "REWRITE\0get", "SETUSER\0secret u"]
        {
            client.expect_error(&format!("HASHTTL.ADMIN {call}"), "cannot run its");
        }
        if host.version >= (7, 0) {
            servers[1].client().expect_error("HASHTTL.ADMIN RESTART", "cannot run its");
            servers[1].client().expect_error("DEBUG RESTART", "not allowed");
        }
    });
}

#[test]
fn by_acl_save_under_a_pause() {
    on_each(Host::each(), |host| {
        let dir = tempfile::TempDir::new().unwrap();
        fs::write(dir.path().join("users.acl"), format!("user u on >p {READER}\n")).unwrap();
        let server = host.config().with("aclfile users.acl").start_in(dir);
        server.client().ok("HSETEX h EX 900 FIELDS 1 f v; CLIENT PAUSE 150; ACL SAVE");
        assert_no_trace(&server, "users.acl");
    });
}

#[test]
fn by_debug_restart() {
    // Debian's server is a link, and could not start itself again under its own name.
    on_each(Host::each().filter(|host| !host.path.is_symlink()), |host| {
        let server = start(host.config());
        assert!(server.client().attempt(&["DEBUG RESTART".into()]).is_err());
        wait_until("it is back", || {
            Client::connect(server.port)
                .is_ok_and(|mut client| client.attempt(&["PING".into()]).is_ok())
        });
        server.client().ok("HSETEX h EX 900 FIELDS 1 f v");
        assert_no_trace(&server, "server.conf");
    });
}

#[test]
fn nor_does_the_replay_lend_select_or_get_saved() {
    on_each(Host::since(7, 0), |host| {
        let server = start(crate::single::replay::config(&host, "on nopass ~* +ping +auth"));
        let mut admin = server.client();
        let mut loader = server.client();
        let mut queuing = server.client();
        let mut nobody = Client::connect(server.port).unwrap();
        admin.load((0..8000).map(|n| format!("HSETEX k{n} EX 900 FIELDS 1 f v")));
        admin.ok("CONFIG SET key-load-delay 300");
        queuing.ok("MULTI; CONFIG REWRITE");
        loader.send("DEBUG LOADAOF");
        wait_until("the replay runs", || admin.number("loading") == 1);
        nobody.send("SELECT 1");
        queuing.send("EXEC");
        admin.expect("SELECT 2", "+OK");
        assert!(show(&nobody.receive()).starts_with("-NOPERM"));
        assert!(show(&queuing.receive()).starts_with("[-LOADING"));
        loader.receive().extract_error().unwrap();
        assert!(
            admin.run("CLIENT INFO").contains(" db=2 ")
                && !admin.run("CLIENT LIST").contains(" db=1 ")
        );
        nobody.expect_error("HASHTTL.SELECT 1", "NOPERM");
        admin.ok("CONFIG REWRITE");
        assert_no_trace(&server, "server.conf");
    });
}

/// The count of each command that has run, and the log.
fn work_so_far(server: &Server, admin: &mut Client) -> (Vec<String>, String) {
    let text: String = admin.get("INFO commandstats");
    let mut counts = Vec::new();
    for line in text.lines() {
        if !line.contains(":calls=0,") && !line.contains("_info:") {
            counts.push(line.split(',').next().unwrap().to_string());
        }
    }
    (counts, server.log())
}

/// The benchmark has the times. Any work on the users would show in these counts.
#[test]
fn a_refused_call_causes_no_work() {
    on_each(Host::each(), |host| {
        let config = Config { login: Some("AUTH secret".into()), ..host.config() };
        let users = (0..30).map(|n| format!("user u{n} on >p {READER}\n")).collect::<String>();
        let server = config.with("requirepass secret").with(&users).start();
        server.await_log("the twins of 30 users");
        assert_eq!(server.log().matches("acl-sync").count(), 1, "{}", server.log());
        let clients = [Client::connect(server.port).unwrap(), user(&server, READER)];
        let mut admin = server.client();
        admin.await_ticks(2);
        let before = work_so_far(&server, &mut admin);
        for (mut client, error) in clients.into_iter().zip(["NOAUTH", "NOPERM"]) {
            for call in ["CONFIG REWRITE", "ACL SAVE", "ACL LOAD", "ACL SETUSER u1 +hset"] {
                client.expect_error(call, error);
            }
        }
        let after = work_so_far(&server, &mut admin);
        assert!(
            after.0.iter().all(|line| before.0.contains(line)) && after.1 == before.1,
            "{after:?}"
        );
    });
}

/// "Managing the rules yourself" in docs/acls.md.
#[test]
fn a_tool_that_compares_the_rules_converges_without_the_sync() {
    on_each(Host::each(), |host| {
        let server = host.config().module("acl-sync no").start();
        let bare = host.config().without_module().start();
        server.client().ok("HSETEX h EX 900 FIELDS 1 f v");
        user(&server, &format!("{READER} +hashttl.hget")).expect("HGET h f", "'v'");
        user(&bare, READER);
        assert_eq!(rules_of(&server, "u").replace(" +hashttl.hget", ""), rules_of(&bare, "u"));
        assert!(rules_of(&server, "u").contains(" +hashttl.hget"));
    });
}

fn start_with_acl_file(config: Config, users: &str) -> Server {
    let dir = tempfile::TempDir::new().unwrap();
    fs::write(dir.path().join("users.acl"), users).unwrap();
    config.with("aclfile users.acl").start_in(dir)
}

#[test]
fn a_first_word_of_a_command_that_is_allowed_anyway_keeps_no_twin_in_the_file() {
    on_each(Host::each_and_newer().filter(|host| host.version >= (7, 0)), |host| {
        let config = host.config().module("expiry-streams h=expired");
        let mut server = start_with_acl_file(config, "");
        server.client().ok("ACL SETUSER u on >p ~* +@connection +select|0 +hget");
        // After the restart the user comes from the file.
        for _ in 0..2 {
            server.client().ok("HSETEX h EX 900 FIELDS 1 f v");
            log_in(&server).expect("HGET h f", "'v'");
            server.client().ok("ACL SAVE");
            assert_no_trace(&server, "users.acl");
            server.restart();
        }
    });
}

/// From 7.2 on, printing this user would crash the server.
#[test]
fn a_rewrite_that_saves_no_users_leaves_them_alone() {
    on_each(Host::each(), |host| {
        let users = "user u on >p ~* +auth +hget +publish|it's\n";
        let server = start_with_acl_file(host.config(), users);
        server.client().ok("HSETEX h EX 900 FIELDS 1 f v");
        log_in(&server).expect("HGET h f", "'v'");
        server.client().ok("CONFIG REWRITE");
        log_in(&server).expect("HGET h f", "'v'");
    });
}
