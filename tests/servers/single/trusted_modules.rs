//! `trusted-modules`. The tests' other module is named `search`.

use crate::single::acl::{have_verdict_remembered, remembering, user};
use testkit::{Host, Server, fixture, on_each};

fn start(host: &Host, args: &str) -> Server {
    let server = host.config().module(args).with_neighbour().start();
    server.client().ok("HSETEX user:ttl EX 900 FIELDS 1 f v; HSET user:plain f p");
    server
}

/// Lets the module see some ticks, before which it remembers nothing.
fn settle(server: &Server) {
    server.client().await_ticks(3);
}

/// Has the other module take a right away behind hashttl's back. True if hashttl misses that.
fn is_trusted(server: &Server) -> bool {
    let mut client = user(server, "~* +@all");
    have_verdict_remembered(server, &mut client, "HGET user:ttl f");
    client.ok("HGET user:ttl f; NEIGHBOUR.RULE u -hget");
    client.run("HGET user:ttl f") == "'v'"
}

#[test]
fn only_a_named_module_is_trusted_and_the_doctor_names_the_others() {
    on_each(remembering(), |host| {
        for (names, expected) in [("none", false), ("ReJSON", false), ("ReJSON,SEARCH", true)] {
            let server = start(&host, &format!("trusted-modules {names}"));
            assert_eq!(is_trusted(&server), expected, "{names}");
            let report = server.client().run("HASHTTL.DOCTOR");
            assert_eq!(report.contains("no users, set it to search."), !expected, "{report}");
            assert!(report.contains("hash of any size blocks the server"), "{report}");
        }
    });
}

#[test]
fn an_unnamed_module_or_a_new_value_ends_the_trust_at_once() {
    let load = format!("MODULE LOAD \"{}\"", fixture("bystander").display());
    let endings =
        [&load, "HASHTTL.CONFIG SET trusted-modules none", "CONFIG SET hashttl.trusted-modules a"];
    on_each(remembering(), |host| {
        for ending in endings {
            let server = start(&host, "");
            server.client().ok("HASHTTL.CONFIG SET trusted-modules search");
            assert!(is_trusted(&server));

            let mut client = user(&server, "~* +@all");
            have_verdict_remembered(&server, &mut client, "HGET user:ttl f");
            client.load([ending, "HGET user:ttl f", "NEIGHBOUR.RULE u -hget"].map(String::from));
            client.expect_error("HGET user:ttl f", "NOPERM");
            assert!(!is_trusted(&server), "{ending}");
        }
    });
}

/// After a reply from a thread, the server's client for nested calls has the id of that reply's caller.
#[test]
fn a_nested_call_does_not_inherit_another_connections_verdict() {
    on_each(remembering(), |host| {
        let server = start(&host, "trusted-modules search acl-sync no");
        let mut weak = user(&server, "~* +@all -hget");
        let mut strong = server.client();
        settle(&server);
        for _ in 0..3 {
            strong.ok("HGET user:ttl f; NEIGHBOUR.BLOCK");
            weak.expect_error("NEIGHBOUR.CHECKED HGET user:ttl f", "NOPERM");
        }
    });
}

#[test]
fn the_filter_guesses_beside_a_trusted_module_only() {
    on_each(Host::each(), |host| {
        for (args, wrong_guesses) in [("", 0), ("trusted-modules search", 4)] {
            let server = start(&host, args);
            let mut client = server.client();
            settle(&server);
            client.load((0..2000).map(|_| "HGET user:ttl f".into()));
            let before = client.number("hashttl_routed_plain_calls");
            for _ in 0..50 {
                client.expect("HGET user:plain f", "'p'");
            }
            assert_eq!(client.number("hashttl_routed_plain_calls") - before, wrong_guesses);
        }
    });
}
