//! When DOCTOR LEAVING finds nothing, the server starts without the module.

use crate::single::torn_aof::start_from;
use testkit::{Host, Server, on_each};

const NOTHING: &str = "['No problems found.']";
const REWRITE: &str =
    "['The AOF may still hold TTL hashes or commands of the module. Run BGREWRITEAOF.']";

#[track_caller]
fn assert_leaves_after_a_rewrite(server: &mut Server) {
    let mut client = server.client();
    client.expect("HASHTTL.DOCTOR LEAVING", REWRITE);
    client.in_background("BGREWRITEAOF");
    assert_leaves(server);
}

#[track_caller]
fn assert_leaves(server: &mut Server) {
    server.client().expect("HASHTTL.DOCTOR LEAVING", NOTHING);
    server.config = server.config.clone().without_module();
    server.restart();
    server.client().expect("GET kept", "'1'");
}

#[test]
fn a_rule_that_had_no_hash_leaves_no_trace() {
    on_each(Host::each(), |host| {
        let mut server = host.config().module("expiry-streams job:=due").with_aof().start();
        server.client().ok("SET kept 1; HASHTTL.CONFIG SET expiry-streams none");
        assert_leaves(&mut server);
    });
}

#[test]
fn a_rule_that_is_taken_back_after_the_rewrite_needs_another_on_every_copy() {
    on_each(Host::each(), |host| {
        let mut primary = host.config().module("expiry-streams job:=due").with_aof().start();
        let mut replica = primary.start_replica();
        primary.client().ok("SET kept 1; HSETEX job:h EX 900 FIELDS 1 f v; DEL job:h");
        replica.catch_up(&primary);
        for server in [&replica, &primary] {
            let mut client = server.client();
            client.in_background("BGSAVE");
            client.in_background("BGREWRITEAOF");
            client.ok("HASHTTL.CONFIG SET expiry-streams none");
        }
        replica.catch_up(&primary);
        assert_leaves_after_a_rewrite(&mut replica);
        assert_leaves_after_a_rewrite(&mut primary);
    });
}

#[test]
fn so_does_an_aof_in_which_an_earlier_version_has_stated_its_rules() {
    let log =
        "*3\r\n$3\r\nSET\r\n$4\r\nkept\r\n$1\r\n1\r\n*2\r\n$13\r\nhashttl.probe\r\n$1\r\n=\r\n";
    on_each(Host::each(), |host| {
        let mut server = start_from(&host.config().with_aof(), log.as_bytes());
        assert_leaves_after_a_rewrite(&mut server);
    });
}

#[test]
fn so_does_a_twin_that_stood_in_for_a_disabled_command_on_a_plain_hash() {
    on_each(Host::each(), |host| {
        let mut server = host.config().with_aof().disable("HDEL").start();
        server.client().ok("SET kept 1; HSET h f v g v; HGETDEL h FIELDS 1 f");
        assert_leaves_after_a_rewrite(&mut server);
    });
}
