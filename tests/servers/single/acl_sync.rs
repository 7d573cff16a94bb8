//! Whoever may run a native command may run its twin, with no step of their own.

use crate::single::acl::{rules_of, user};
use std::fs;
use testkit::{Client, Config, Host, Server, on_each, show};

const APPLICATION: &str = "~* +@read +@write +@connection +@transaction";
const CALLS: &str = "HSET plain f 1; HGET plain f; HGETALL plain; HSTRLEN plain f; TYPE plain; HSCAN plain 0; HDEL plain f";

fn log_in(server: &Server) -> Client {
    let mut client = server.client();
    client.ok("AUTH u p");
    client
}

#[track_caller]
fn assert_works(client: &mut Client) {
    client.ok(&format!("{CALLS}; MULTI; {CALLS}"));
    client.expect("EXEC", "[1, '1', ['f', '1'], 1, +hash, ['0', ['f', '1']], 1]");
}

fn rules(server: &Server) -> String {
    rules_of(server, "u")
}

fn with_acl_file(config: Config, rules: &str) -> Server {
    let dir = tempfile::TempDir::new().unwrap();
    fs::write(dir.path().join("users.acl"), format!("user u on >p {rules}\n")).unwrap();
    config.with("aclfile users.acl").start_in(dir)
}

#[test]
fn from_the_first_command_after_a_start_or_a_load() {
    on_each(Host::each(), |host| {
        let from_config = host.config().with(&format!("user u on >p {APPLICATION}"));
        let loaded_later = from_config.clone().without_module().start();
        let mut early = log_in(&loaded_later);
        let mut queuing = loaded_later.client();
        queuing.ok("MULTI");
        loaded_later.client().ok(&format!("MODULE LOAD \"{}\"", Server::library().display()));
        assert_works(&mut early);
        let servers = [from_config.clone().start(), with_acl_file(host.config(), APPLICATION)];
        let without_acl =
            host.shows_rules_without_acl().then(|| from_config.disable("ACL").start());
        for server in servers.into_iter().chain(without_acl) {
            let mut queuing = server.client();
            queuing.ok("MULTI");
            assert_works(&mut log_in(&server));
        }
    });
}

#[test]
fn from_the_first_command_after_any_change() {
    on_each(Host::each(), |host| {
        for acl in ["ACL"].into_iter().chain(host.shows_rules_without_acl().then_some("SECRET")) {
            let config = if acl == "ACL" {
                host.config()
            } else {
                host.config().with("rename-command ACL SECRET")
            };
            let server = with_acl_file(config, "~* +hset +multi +exec +auth");
            let mut client = log_in(&server);
            let mut admin = server.client();
            let change = format!("{acl} SETUSER u -@all +hset +multi +exec +auth");
            for changes in
                [change.clone(), format!("MULTI; {change}; EXEC"), format!("MULTI; {change}")]
            {
                client.ok("MULTI; HSET plain f 1");
                admin.ok(&changes);
                if changes.starts_with("MULTI") && !changes.ends_with("EXEC") {
                    server.client().await_ticks(2);
                    admin.ok("EXEC");
                }
                assert!(["[0]", "[1]"].contains(&client.run("EXEC").as_str()), "{changes}");
            }
            // One write holds the change and the calls, so that no tick falls between them.
            let calls = [&format!("{acl} LOAD"), "AUTH u p", "MULTI", "HSET plain f 2", "EXEC"]
                .map(String::from);
            assert_eq!(show(admin.attempt(&calls).unwrap().last().unwrap()), "[0]");
        }
    });
}

#[test]
fn a_change_that_a_pause_holds() {
    on_each(Host::each(), |host| {
        let server = host.start();
        server.client().ok("HSETEX h EX 900 FIELDS 1 f v");
        let mut client = user(&server, "~* +ping +auth");
        let mut admin = server.client();
        admin.ok("CLIENT PAUSE 300; ACL SETUSER u +hget");
        client.expect("HGET h f", "'v'");
    });
}

#[test]
fn selectors_and_first_words_are_followed_exactly() {
    on_each(Host::each(), |host| {
        let server = host.start();
        server.client().ok("HSETEX a EX 900 FIELDS 1 f 1; HSETEX b EX 900 FIELDS 1 f 1");
        let mut rule_sets = vec!["~* +auth +hget|a", "~a +auth +hget"];
        rule_sets
            .extend((host.version >= (7, 0)).then_some("~* +auth \"(%R~a +hget)\" \"(~b +hlen)\""));
        for rule_set in rule_sets {
            let mut client = user(&server, rule_set);
            client.expect("HGET a f", "'1'");
            for call in
                ["HGET b f", "HASHTTL.HGET b f", "HLEN a", "HSET a f 2", "HASHTTL.HSET a f 2"]
            {
                client.expect_error(call, "NOPERM");
            }
        }
    });
}

#[test]
fn it_grants_twins_only_takes_them_back_and_logs_it() {
    on_each(Host::each(), |host| {
        let server = host.start();
        for untouched in ["~* +@all", "~* +@all -hget -@dangerous", "~* +get +auth"] {
            user(&server, untouched);
            assert!(!rules(&server).contains("hashttl"), "{}", rules(&server));
        }
        assert!(!server.log().contains("acl-sync"));
        let mut client = user(&server, "~* +auth +hget +hdel");
        assert!(server.log().contains("acl-sync: user 'u' gets +hashttl.hdel +hashttl.hget\n"));
        for call in [
            "HEXPIRE h 9 FIELDS 1 f",
            "HASHTTL.HEXPIRE h 9 FIELDS 1 f",
            "HSETEX h 9 f v",
            "HASHTTL.V1.DEL h f",
        ] {
            client.expect_error(call, "NOPERM");
        }
        server.client().ok("ACL SETUSER u -hget");
        assert!(
            !rules(&server).contains("hashttl.hget") && rules(&server).contains("+hashttl.hdel")
        );
        assert!(server.log().contains("acl-sync: user 'u' loses +hashttl.hget\n"));
    });
}

#[test]
fn it_can_be_turned_off_and_on() {
    on_each(Host::each(), |host| {
        let server = host.config().module("acl-sync no").start();
        server.client().ok("HSETEX h EX 900 FIELDS 1 f v");
        let mut client = user(&server, "~* +auth +hget");
        client.expect_error("HGET h f", "NOPERM");
        assert!(!rules(&server).contains("hashttl"));
        server.client().ok("HASHTTL.CONFIG SET acl-sync yes");
        client.expect("HGET h f", "'v'");
    });
}

#[test]
fn saved_rules_start_a_server_without_the_module() {
    on_each(Host::each(), |host| {
        let selector = if host.version >= (7, 0) { "(~x +hget)" } else { "" };
        let rule_set = format!(
            "~* +hset +hget +hgetall +hstrlen +type +hscan +hdel +multi +exec +auth {selector}"
        );
        let in_config = host.config().with(&format!("user u on >p {rule_set}")).start();
        for (mut server, save) in
            [(in_config, "CONFIG REWRITE"), (with_acl_file(host.config(), &rule_set), "ACL SAVE")]
        {
            let mut client = log_in(&server);
            let before = rules(&server);
            assert!(before.contains("+hashttl.hget"));
            server.client().ok(save);
            assert_works(&mut client);
            assert_eq!(rules(&server), before);
            server.restart_with_own_file(testkit::manual::without_the_module);
            assert_works(&mut log_in(&server));
        }
    });
}

#[test]
fn commands_that_are_pipelined_behind_the_load_are_allowed() {
    on_each(Host::each(), |host| {
        let server = host.config().without_module().start();
        let mut client = crate::single::acl::user(&server, "~* +module +multi +exec +hget +hset");
        let load = format!("MODULE LOAD {}", Server::library().display());
        client.send_all(&["HSET h f v", &load, "MULTI", "HGET h f", "EXEC"]);
        let replies = [(); 5].map(|()| testkit::show(&client.receive()));
        assert_eq!(replies, ["1", "+OK", "+OK", "+QUEUED", "['v']"]);
    });
}

#[test]
fn a_user_who_names_an_unloaded_modules_command_is_not_printed() {
    on_each(Host::each().filter(|host| host.version <= (7, 0)), |host| {
        let server = host.config().with_neighbour().start();
        let mut reader = crate::single::acl::user(&server, "~* +hget +neighbour.read");
        let mut admin = server.client();
        admin.ok("HSETEX h EX 900 FIELDS 1 f v; MODULE UNLOAD search; ACL SETUSER u +get");
        admin.ok("HASHTTL.CONFIG SET report-version 7.4.0");
        admin.await_ticks(3);
        reader.expect("HGET h f", "'v'");
        assert!(admin.run("HASHTTL.DOCTOR").contains("unloaded modules"));

        // Meanwhile the other users are still read, and get their twins.
        admin.ok("ACL SETUSER other on >p ~* +hlen");
        let mut other = server.client();
        other.ok("AUTH other p");
        other.expect("HLEN h", "1");

        admin.ok("ACL SETUSER u reset on >p ~* +hlen");
        reader.expect("HLEN h", "1");
    });
}

#[test]
fn a_selector_with_a_tab_and_a_lone_quote_is_not_printed() {
    on_each(Host::since(7, 0), |host| {
        let server = host.start();
        let reply = server.client().call(&["ACL", "SETUSER", "u", "(~*\t\"+publish|it's\")"]);
        assert_eq!(testkit::show(&reply), "+OK");
    });
}

#[test]
fn the_log_names_no_user_if_the_server_hides_them() {
    on_each(Host::since(8, 0), |host| {
        let config = host.config().with("hide-user-data-from-log yes");
        let server = config.with("user alice on ~* +hget +@read -hdel").start();
        server.client().ok("ACL SETUSER bob on ~* +hget|private");
        let log: String = server.log().lines().filter(|line| line.contains("<hashttl>")).collect();
        assert!(log.contains("user '*redacted*' gets"), "{log}");
        assert!(!["alice", "bob", "private"].iter().any(|name| log.contains(name)), "{log}");
    });
}

#[test]
fn selectors_with_first_words_get_their_twins_however_they_are_written() {
    let ways: [&[&str]; 2] = [
        &["(~a:* +select|0 +hget)", "(~b:* +get)"],
        &["(~a:*", "+hget +client|id)", "(~b:* +get)"],
    ];
    on_each(Host::since(7, 0), |host| {
        for selectors in ways {
            let server = host.start();
            let mut admin = server.client();
            admin.ok("HSET a:1 f v; HSET b:1 f v");
            let start = ["ACL", "SETUSER", "u", "on", ">p", "+@connection", "+@transaction"];
            assert_eq!(show(&admin.call(&[&start, selectors].concat())), "+OK");
            let mut client = log_in(&server);
            client.ok("MULTI; HGET a:1 f");
            client.expect("EXEC", "['v']");
            client.expect_error("HASHTTL.HGET b:1 f", "NOPERM");

            admin.ok("CONFIG REWRITE");
            let file = fs::read_to_string(server.path("server.conf")).unwrap();
            assert!(!file.contains("+hashttl"), "{file}");
        }
    });
}
