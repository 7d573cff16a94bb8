//! Beside the real RediSearch and RedisJSON.

use testkit::cluster::{node, start_alone};
use testkit::manual::{check, lines_of, run_example};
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

#[test]
fn the_log_the_doctor_and_the_check_name_an_index_that_misses_a_hash() {
    on_each(HOSTS, |name| {
        let (primary, _replica) = start(name);
        let mut client = primary.client();
        client.ok("HASHTTL.CONFIG SET expiry-streams s:=expired,other=expired");
        client.ok("FT.CREATE sessions PREFIX 2 none: s: SCHEMA user TAG");
        client.ok("FT.CREATE apart PREFIX 1 apart: SCHEMA user TAG");
        client.ok("FT.CREATE json ON JSON PREFIX 1 s: SCHEMA $.user AS user TAG");
        client.ok("HSET s:1 user a token t; HSET other f v; HEXPIRE other 900 FIELDS 1 f");
        assert!(!client.run("HASHTTL.DOCTOR").contains("search index"));

        client.ok(
            "HEXPIRE s:1 900 FIELDS 1 token; HSET s:2 f v; HEXPIRE s:2 900 FIELDS 1 f; DEL s:2",
        );
        let finding = "search index \"sessions\" with the prefix \"s:\" cannot see";
        primary.await_log("a search module is loaded, and cannot see");
        let report: Vec<String> = client.get("HASHTTL.DOCTOR");
        let about_indexes: Vec<_> =
            report.iter().filter(|line| line.contains("search index")).collect();
        assert!(about_indexes.len() == 1 && about_indexes[0].contains(finding), "{report:?}");
        let printed = check(&format!("-p {}", primary.port)).stdout;
        assert!(String::from_utf8(printed).unwrap().contains(finding));

        client.ok("HPERSIST s:1 FIELDS 1 token; HASHTTL.RELEASEKEY s:1");
        client.expect("FT.SEARCH sessions @user:{a} NOCONTENT", "[1, 's:1']");
        assert!(!client.run("HASHTTL.DOCTOR").contains("search index"));
        assert_eq!(primary.log().matches("which has got a field TTL").count(), 1);
    });
}

#[test]
fn an_index_without_a_prefix_covers_every_hash_of_a_cluster_node() {
    let config = node(&Host::named("valkey-8.1"))
        .with(&format!("loadmodule {ROOT}/.tools/servers/redis-stack/redisearch.so"));
    let server = start_alone(config);
    let mut client = server.client();
    client.await_ticks(1);
    client.ok("FT.CREATE all SCHEMA user TAG; HSETEX h EX 900 FIELDS 1 user a");
    server.await_log("a search module is loaded, and cannot see \"h\"");
    let report = client.get::<Vec<String>>("HASHTTL.DOCTOR").concat();
    assert!(report.contains("search index \"all\" with the prefix \"\" cannot see"), "{report}");
}

fn start_redis_7_2(module_arguments: &str) -> Server {
    let search = format!("loadmodule {ROOT}/.tools/servers/redis-stack-7.2/redisearch.so");
    Host::named("redis-7.2").config().module(module_arguments).with(&search).start()
}

#[test]
fn documents_stay_searchable_and_a_renewal_wins_over_the_worker() {
    const RECIPE: &str = "Searchable documents";
    let load_line = lines_of(RECIPE, 1).concat();
    let server = start_redis_7_2(load_line.split_once(".so ").unwrap().1);
    let lines = lines_of(RECIPE, 2);
    let printed = run_example(&lines[0], &[("any-server", &server)]);
    assert_eq!(printed.lines().collect::<Vec<_>>(), lines[1..]);

    let mut client = server.client();
    for number in 0..500 {
        let fields = if number < 400 { "3" } else { "1" };
        client.expect(&format!("HLEN shop:{number}"), fields);
    }
    client.expect("XLEN expired", "0");
    assert_eq!(client.number("hashttl_stream_entries_added"), 400);
    assert!(!client.run("HASHTTL.DOCTOR").contains("search module"));
}

#[test]
fn the_general_warning_comes_only_with_an_index_that_could_get_a_ttl_hash() {
    let is_warned =
        |server: &Server| server.client().run("HASHTTL.DOCTOR").contains("search module");
    for (prefix, is_at_risk) in [("doc:", false), ("s", true), ("s:1", true)] {
        let server = start_redis_7_2("key-prefixes s:");
        assert!(!is_warned(&server));
        server.client().ok(&format!("FT.CREATE docs PREFIX 1 {prefix} SCHEMA text TEXT"));
        assert_eq!(is_warned(&server), is_at_risk, "{prefix}");
    }

    let (server, _replica) = start("redis-7.4");
    server.client().ok("FT.CREATE docs PREFIX 1 doc: SCHEMA text TEXT");
    assert!(!is_warned(&server));
    server.client().ok("HASHTTL.CONFIG SET expiry-streams doc:a=due");
    assert!(is_warned(&server));
}
