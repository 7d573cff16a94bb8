//! HASHTTL.DOCTOR.

use crate::single::acl::user;
use testkit::{Host, Server, on_each};

const HEALTHY: &str = "['No problems found.']";
const HASH_CALLS: &str = "HSET h f 1; HEXPIRE h 900 FIELDS 1 f; HGETALL h; HTTL h FIELDS 1 f; HSETEX h 900 f 2; HRANDFIELD h; HDEL h f";

fn apply_fixes(server: &Server) -> usize {
    let mut admin = server.client();
    let lines: Vec<String> = admin.get("HASHTTL.DOCTOR");
    let fixes: Vec<_> = lines.iter().filter(|line| line.starts_with("ACL SETUSER u ")).collect();
    for fix in &fixes {
        admin.ok(fix);
    }
    admin.expect("HASHTTL.DOCTOR", HEALTHY);
    fixes.len()
}

#[test]
fn categories_just_work_or_the_doctor_has_the_fix() {
    on_each(Host::each(), |host| {
        let server = host.start();
        server.client().expect("HASHTTL.DOCTOR", HEALTHY);
        let mut client = user(&server, "~* +@hash");
        let has_categories = host.version >= (7, 2);
        assert_eq!(client.run("HTTL h FIELDS 1 f") == "[-2]", has_categories);
        assert_eq!(apply_fixes(&server), usize::from(!has_categories));
        client.ok(HASH_CALLS);

        server.client().ok("HSETEX h EX 900 FIELDS 1 f 1");
        let mut client = user(&server, "~* +@read");
        assert_eq!(apply_fixes(&server), usize::from(!has_categories));
        client.ok("HGET h f; HTTL h FIELDS 1 f; TYPE h; SCAN 0 TYPE hash; EXPIRETIME h");
        client.expect_error("HPERSIST h FIELDS 1 f", "NOPERM");
    });
}

#[test]
fn without_acl_sync_an_allow_list_gets_its_twins_and_no_more() {
    on_each(Host::each(), |host| {
        let server = host.config().module("acl-sync no").start();
        server.client().ok("HSETEX h EX 900 FIELDS 1 f 1");
        let mut client = user(&server, "~* +hget +hset");
        client.expect_error("HGET h f", "NOPERM");
        let lines: Vec<String> = server.client().get("HASHTTL.DOCTOR");
        assert_eq!(lines[1], "ACL SETUSER u +hashttl.hset +hashttl.hget");
        assert!(
            lines.len() == 3
                && lines[2].contains("ACL SAVE")
                && lines[2].contains("CONFIG REWRITE")
        );
        apply_fixes(&server);
        client.expect("HGET h f", "'1'");
    });
}

#[test]
fn a_selector_gets_a_selector() {
    on_each(Host::since(7, 0), |host| {
        let server = host.config().module("acl-sync no").start();
        server.client().ok("HSETEX h EX 900 FIELDS 1 f 1; HSETEX g EX 900 FIELDS 1 f 1");
        let mut client = user(&server, "~* +ping \"(%R~h +hget)\"");
        assert_eq!(apply_fixes(&server), 1);
        client.expect("HGET h f", "'1'");
        client.expect_error("HGET g f", "NOPERM");
    });
}

#[test]
fn a_missing_stand_in_is_named_but_not_granted() {
    on_each(Host::each().filter(|host| host.version < (7, 2)), |host| {
        let server = host.start();
        user(&server, "~* +@all -hdel");
        let report = server.client().run("HASHTTL.DOCTOR");
        assert!(
            report.contains("hexpire, ")
                && report.contains("also takes hdel")
                && !report.contains("SETUSER"),
            "{report}"
        );
    });
}

#[test]
fn the_log_warns_at_start() {
    on_each(Host::each(), |host| {
        let server =
            host.config().module("acl-sync no").with("user app on >secret ~* +hget").start();
        server.await_log("HASHTTL.DOCTOR: ACL SETUSER app +hashttl.hget\n");
    });
}

#[test]
fn a_search_module_is_reported_and_another_modules_calls_work() {
    on_each(Host::each(), |host| {
        let server = host.config().with_neighbour().start();
        let mut client = server.client();
        assert!(client.run("HASHTTL.DOCTOR").contains("The search module \\'search\\' is loaded"));
        // Such a call has no user, and asking 7.0 for its name would crash the server.
        client.check("HSETEX h EX 900 FIELDS 1 f v -> 1\n NEIGHBOUR.READ HGET h f -> 'v'");
    });
}

#[test]
fn a_rule_for_the_subcommand_is_enough_and_another_subcommand_is_not() {
    on_each(Host::each(), |host| {
        let server = host.start();
        let own = "+save +hashttl.doctor +hashttl.config";
        let mut client = user(&server, &format!("{own} +acl|list +config|get"));
        client.ok("HASHTTL.DOCTOR; HASHTTL.DOCTOR RISKS; HASHTTL.CONFIG GET *");
        client.expect_error("HASHTTL.CONFIG SET active-expire no", "NOPERM");
        let mut client = user(&server, &format!("{own} +acl|whoami +config|set"));
        client.expect_error("HASHTTL.DOCTOR", "NOPERM");
        client.expect_error("HASHTTL.CONFIG GET *", "NOPERM");
    });
}
