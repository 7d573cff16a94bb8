//! The RDB and the AOF hold what the server held.

use crate::workload::{Workload, assert_expires, settle, state};
use testkit::{Host, Server, on_each, outlast};

fn assert_survives_a_crash(server: &mut Server) {
    settle(server);
    let before = state(server);
    server.restart();
    assert_eq!(state(server), before);
    assert_expires(server);
}

#[test]
fn rdb() {
    on_each(Host::each(), |host| {
        let mut server = host.start();
        Workload::new(1, &server).run(3000);
        settle(&server);
        server.client().in_background("BGSAVE");
        assert_survives_a_crash(&mut server);
    });
}

fn aof(seed: u64, preamble: &str) {
    on_each(Host::each(), |host| {
        let config = host.config().with("appendonly yes").with("appendfsync always");
        let mut server = config.with(&format!("aof-use-rdb-preamble {preamble}")).start();
        Workload::new(seed, &server).run(700);
        assert_survives_a_crash(&mut server);

        let mut workload = Workload::new(seed + 1, &server);
        workload.run(300);
        server.client().ok("BGREWRITEAOF");
        workload.run(400);
        server.client().await_number("aof_rewrite_in_progress", 0);
        assert_survives_a_crash(&mut server);
    });
}

#[test]
fn aof_with_a_preamble() {
    aof(10, "yes");
}

#[test]
fn aof_without_a_preamble() {
    aof(20, "no");
}

#[test]
fn a_load_keeps_due_fields_for_the_timer() {
    on_each(Host::each(), |host| {
        for persistence in ["appendonly no", "appendonly yes\nappendfsync always"] {
            let mut server = host.config().module("active-expire no").with(persistence).start();
            server.client().ok("SELECT 2; HSETEX h PX 1 FIELDS 1 f v; SAVE");
            server
                .client()
                .ok("MULTI; HSETEX g PX 1 FIELDS 1 f v; HPERSIST g FIELDS 1 f; EXEC; SAVE");
            outlast(1);
            server.restart();
            let mut client = server.client();
            client.check("HGET g f -> 'v'\n SELECT 2 -> +OK\n EXISTS h -> 1\n HGET h f -> nil");
            client.ok("HASHTTL.CONFIG SET active-expire yes");
            client.eventually("EXISTS h", "0");
        }
    });
}

#[test]
fn a_replay_ignores_the_acl_and_the_prefixes() {
    on_each(Host::each(), |host| {
        let mut server = host.config().with("appendonly yes").with("appendfsync always").start();
        server.client().ok("HSET h f 1; HEXPIRE h 900 FIELDS 1 f; HINCRBY h f 1");
        server.config = server
            .config
            .clone()
            .module("key-prefixes x")
            .with("user default on nopass ~* +@all -@write");
        server.restart();
        server.client().expect("HGET h f", "'2'");
    });
}

#[test]
fn the_digest_sees_values_and_deadlines_but_not_order() {
    on_each(Host::each(), |host| {
        let server = host.start();
        let mut client = server.client();
        let digests = [
            "9000000001 FIELDS 2 a 1 b 2",
            "9000000001 FIELDS 2 b 2 a 1",
            "9000000002 FIELDS 2 a 1 b 2",
            "9000000001 FIELDS 2 a 2 b 1",
        ]
        .map(|rest| {
            client.ok(&format!("DEL h; HSETEX h EXAT {rest}"));
            client.run("DEBUG DIGEST-VALUE h")
        });
        assert_eq!(
            digests.each_ref().map(|digest| *digest == digests[0]),
            [true, true, false, false]
        );
    });
}
