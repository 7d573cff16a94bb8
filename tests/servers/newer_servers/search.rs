//! Beside the real RediSearch and RedisJSON.

use testkit::{Host, ROOT, Server, on_each, wait_until};

const HOSTS: [&str; 2] = ["redis-7.4", "valkey-8.1"];

/// A primary and its replica.
fn start(name: &str) -> (Server, Server) {
    let mut config = Host::named(name).config();
    for module in ["redisearch", "rejson"] {
        config = config.with(&format!("loadmodule {ROOT}/.tools/servers/redis-stack/{module}.so"));
    }
    let primary = config.start();
    let replica = primary.start_replica();
    (primary, replica)
}

fn assert_found(primary: &Server, replica: &Server, word: &str, reply: &str) {
    replica.catch_up(primary);
    for server in [primary, replica] {
        server.client().expect(&format!("FT.SEARCH docs {word} RETURN 1 text"), reply);
    }
}

#[test]
fn a_hash_leaves_its_index_when_it_is_converted_and_returns_when_it_is_released() {
    on_each(HOSTS, |name| {
        let (primary, replica) = start(name);
        let mut client = primary.client();
        client.ok("FT.CREATE docs ON HASH PREFIX 1 doc: SCHEMA text TEXT");
        client.ok("HSET doc:1 text apple token t; HSET doc:2 text pear");
        assert_found(&primary, &replica, "apple", "[1, 'doc:1', ['text', 'apple']]");

        client.ok("HASHTTL.CONFIG SET expiry-streams doc:=expired");
        client.ok("HEXPIRE doc:1 900 FIELDS 1 token; HSET doc:1 text plum");
        assert!(client.is_ttl_hash("doc:1"));
        assert_found(&primary, &replica, "*", "[1, 'doc:2', ['text', 'pear']]");

        client.ok("HPERSIST doc:1 FIELDS 1 token; HASHTTL.CONFIG SET expiry-streams none");
        client.ok(if primary.config.host.is_valkey {
            "HASHTTL.RELEASE DROPTTL"
        } else {
            "HASHTTL.RELEASE"
        });
        client.await_number("hashttl_hashes", 0);
        assert_found(&primary, &replica, "plum", "[1, 'doc:1', ['text', 'plum']]");
        assert_found(&primary, &replica, "apple", "[0]");
    });
}

#[test]
fn json_documents_and_their_index_are_left_alone() {
    on_each(HOSTS, |name| {
        let (mut primary, replica) = start(name);
        let mut client = primary.client();
        client.ok(
            "HASHTTL.CONFIG SET expiry-streams h=expired; HSET h f v; HEXPIRE h 900 FIELDS 1 f",
        );
        client.ok("FT.CREATE numbers ON JSON SCHEMA $[0] AS first NUMERIC");
        client.ok("MULTI; JSON.SET j $ [1]; JSON.ARRAPPEND j $ 2; EXEC");
        wait_until("it has saved", || client.run("SAVE") == "+OK");
        client.expect_error("HEXPIRE j 900 FIELDS 1 f", "WRONGTYPE");
        replica.catch_up(&primary);
        primary.restart();
        for server in [&primary, &replica] {
            let mut client = server.client();
            client.check("JSON.GET j -> '[1,2]'\n HGET h f -> 'v'");
            client.eventually("FT.SEARCH numbers * NOCONTENT", "[1, 'j']");
        }
    });
}
