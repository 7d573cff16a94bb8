//! A verdict is about the caller's own user, as that is now.

use crate::single::acl::user;
use testkit::{Host, on_each, show, wait_until};

#[test]
fn another_modules_user_administers_by_its_own_rules() {
    on_each(Host::each(), |host| {
        let server = host.config().with_neighbour().start();
        server.client().ok("ACL SETUSER alice on ~* +@all; ACL SETUSER bob on");
        let mut weak = server.client();
        weak.ok("NEIGHBOUR.OWN alice on ~* +@all -@admin");
        for call in ["ACL SETUSER bob +get", "HASHTTL.ADMIN SETUSER bob +get", "CONFIG REWRITE"] {
            weak.expect_error(call, "NOPERM");
        }
        assert!(!server.client().run("ACL GETUSER bob").contains("+get"));

        for name in ["bob", "unlisted"] {
            let mut strong = server.client();
            strong.ok(&format!("NEIGHBOUR.OWN {name} on ~* +@all"));
            strong.check("ACL SETUSER carol on -> +OK\n CONFIG REWRITE -> +OK");
        }
    });
}

#[test]
fn the_twin_of_select_is_disabled_with_it() {
    on_each(Host::since(7, 0), |host| {
        let server = host.config().disable("SELECT").start();
        let mut client = user(&server, "~* +@all");
        client.expect_error("HASHTTL.SELECT 1", "select");
        assert!(client.run("CLIENT INFO").contains(" db=0 "));
    });
}

#[test]
fn a_login_that_was_queued_during_a_busy_script_gets_its_own_verdict() {
    on_each(Host::since(7, 0), |host| {
        let server = host.config().with("lua-time-limit 10").start();
        let mut client = server.client();
        let mut other = server.client();
        let mut busy = server.client();
        other.ok("HSETEX h EX 900 FIELDS 1 f secret; ACL SETUSER weak on >p ~* +@all -hget");
        other.await_ticks(3);
        client.ok("MULTI; HGET h f");
        busy.send_words(&["EVAL", "while true do end", "0"]);
        wait_until("the script is busy", || other.run("PING").starts_with("-BUSY"));
        client.expect("AUTH weak p", "+QUEUED");
        other.ok("SCRIPT KILL");
        assert!(show(&busy.receive()).contains("killed"));
        client.expect("EXEC", "['secret', +OK]");
        client.expect_error("HGET h f", "NOPERM");
    });
}

#[test]
fn rules_for_databases_hold() {
    let rules = "on >p ~* db=1 +select +multi +exec +hget";
    let config = Host::named("valkey-9.1").config().module("expiry-streams h=expired");
    let server = config.with(&format!("user u {rules}")).start();
    for db in [1, 2] {
        server.client().ok(&format!("SELECT {db}; HSETEX h EX 900 FIELDS 1 f v"));
    }
    server.client().await_ticks(2);
    let mut client = server.client();
    client.ok("AUTH u p; SELECT 1; MULTI; HGET h f; HGET plain f");
    client.expect("EXEC", "['v', nil]");

    client = user(&server, r#"~* db=1 +select +hget "(~* db=2 +@all -hget)""#);
    client.check("SELECT 1 -> +OK\n HGET h f -> 'v'\n HGET h f -> 'v'\n SELECT 2 -> +OK");
    client.expect_error("HGET h f", "NOPERM");
}

#[test]
fn the_acl_log_keeps_a_renamed_commands_name_secret() {
    on_each(Host::since(7, 0), |host| {
        let server = host.config().with("rename-command CONFIG hush").start();
        // Until its first tick the module does not know that it is alone.
        server.client().await_ticks(2);
        let mut client = user(&server, "~* +@all -@admin");
        server.client().ok("ACL SETUSER reader ~* +hget");
        client.expect_error("hush REWRITE", "NOPERM");
        let log = server.client().run("ACL LOG");
        assert!(log.contains("'object', '") && !log.contains("'object', 'hush"), "{log}");
    });
}
