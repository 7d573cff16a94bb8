//! An application without field TTLs leaves files that a server without the module starts from.

use std::collections::BTreeSet;
use std::fs;
use testkit::manual::without_the_module;
use testkit::{Config, Host, Server, on_each};

const USERS: [&str; 3] = [
    "reader on >p ~* +@connection +select|0 +hget +multi +exec",
    "writer on >p ~h* +@all -hdel",
    "named on >p ~* +auth +hset +hgetall",
];

fn write(server: &Server, round: usize) {
    let mut client = server.client();
    client.ok(&format!(
        "HSET h a {round} b{round} 2; HINCRBYFLOAT h c 0.5; ACL SETUSER {}",
        USERS[round]
    ));
    client.ok("MULTI; HINCRBY h n 1; HDEL h b0; HGETALL h; RPUSH list x; SORT list BY h->n; EXEC");
}

fn tear_aof(server: &mut Server) {
    server.client().ok("MULTI; SET torn1 1; HSET h torn 1; SET torn2 1; EXEC");
    server.kill();
    let aof = server.aof();
    fs::write(server.aof_path(), &aof[..aof.len() - 20]).unwrap();
    server.start();
}

/// The digest, and each user's rules. Up to 7.0 a server prints those in an order of its own.
type State = (String, Vec<BTreeSet<String>>);

fn state(server: &Server) -> State {
    let mut client = server.client();
    let users: Vec<String> = client.get("ACL LIST");
    let users = users.iter().map(|user| user.split(' ').map(String::from).collect());
    (client.run("DEBUG DIGEST"), users.collect())
}

/// What a server without the module has when it starts from the AOF, and from the RDB.
fn outcome(config: Config, has_acl_file: bool) -> [State; 2] {
    let dir = tempfile::TempDir::new().unwrap();
    fs::write(dir.path().join("users.acl"), "").unwrap();
    let config = if has_acl_file { config.with("aclfile users.acl") } else { config };
    let is_ours = config.module.is_some();
    let mut server = config.with_aof().start_in(dir);
    tear_aof(&mut server);
    // The host leaves a torn transaction open, so by itself it needs the rewrite that the module makes.
    if !is_ours {
        server.client().in_background("BGREWRITEAOF");
    }
    for round in 0..USERS.len() {
        write(&server, round);
        let mut client = server.client();
        client.ok(if has_acl_file { "ACL SAVE; CONFIG REWRITE" } else { "CONFIG REWRITE" });
        client.await_number("aof_rewrite_scheduled", 0);
        client.await_number("aof_rewrite_in_progress", 0);
        client.ok("SAVE");
        server.restart_with_own_file(str::to_string);
    }
    server.restart_with_own_file(without_the_module);
    let from_aof = state(&server);
    server.restart_with_own_file(|text| text.replace("appendonly yes", "appendonly no"));
    assert!(!server.client().run("MODULE LIST").contains("hashttl"));
    [from_aof, state(&server)]
}

pub fn compare_with_the_bare_server(host: &Host) {
    for has_acl_file in [false, true] {
        let ours = outcome(host.config(), has_acl_file);
        assert!(ours[0].1.len() == 1 + USERS.len() && ours[0] == ours[1], "{ours:?}");
        assert_eq!(ours, outcome(host.config().without_module(), has_acl_file));
    }
}

#[test]
fn after_restarts_saves_and_a_torn_aof_it_has_the_same_data_and_users() {
    on_each(Host::each(), |host| compare_with_the_bare_server(&host));
}
