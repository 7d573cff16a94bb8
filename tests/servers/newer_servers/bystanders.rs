//! On a host with field TTLs of its own, the module does nothing until it is needed.

use testkit::{Host, Server, on_each, outlast};

const CALLS: &str = "HSET h a 1 b 2; HPEXPIREAT h 9000000000000 FIELDS 1 a; MULTI; HGETALL h; \
    HINCRBY h b 1; TYPE h; SCAN 0 TYPE hash; SORT none BY h->*; EXEC; HSCAN h 0 NOVALUES";

/// What MONITOR, ACL LIST and the AOF show of a workload with a restart.
fn traces(mut server: Server) -> (Vec<String>, String, String) {
    server.client().ok(CALLS);
    server.restart();
    let mut monitor = server.client().monitor();
    let mut client = server.client();
    client.ok("ACL SETUSER u on >p ~* +hget +config|rewrite; CONFIG REWRITE");
    client.ok(CALLS);
    outlast(300);
    let lines = monitor.drain(&mut client);
    let calls = lines.iter().map(|line| line.split_once("] ").unwrap().1.to_string());
    (calls.collect(), client.run("ACL LIST"), server.aof().escape_ascii().to_string())
}

#[test]
fn without_a_rule_or_a_ttl_hash_nothing_shows() {
    on_each(Host::all_newer(), |host| {
        let config = host.config().with_aof().with("user filed on >p ~* +hlen");
        let ours = traces(config.clone().start());
        assert!(ours.0.len() > 8);
        assert_eq!(ours, traces(config.without_module().start()));
    });
}

#[test]
fn the_first_rule_wakes_it_for_every_user() {
    on_each(Host::all_newer(), |host| {
        let server = host.start();
        let mut client =
            crate::single::acl::user(&server, "~* +hget +hashttl.config +config +hset");
        client.send_all(&["HSET job:1 f v", "HASHTTL.CONFIG SET expiry-streams job:=expired"]);
        for _ in 0..2 {
            drop(client.receive().extract_error().unwrap());
        }
        let mut admin = server.client();
        admin.ok("HEXPIRE job:1 900 FIELDS 1 f");
        assert!(admin.is_ttl_hash("job:1"));
        client.expect("HGET job:1 f", "'v'");
        admin.ok("CONFIG REWRITE");
        let saved = std::fs::read_to_string(server.path("server.conf")).unwrap();
        assert!(saved.contains("user u on") && !saved.contains("+hashttl.hget"), "{saved}");
    });
}

#[test]
fn a_command_that_the_host_lacks_aborts_its_transaction() {
    let server = Host::named("redis-7.4").config().module("expiry-streams h=expired").start();
    let mut client = server.client();
    client.ok("HSET h f v; HEXPIRE h 900 FIELDS 1 f; MULTI; INCR n");
    client.expect_error("HSETEX h EX 900 FIELDS 1 g v", "unknown command");
    client.expect_error("EXEC", "EXECABORT");
    assert!(client.is_ttl_hash("h"));
}

#[test]
fn the_doctor_finds_nothing_on_a_stock_server() {
    on_each(Host::all_newer(), |host| {
        host.start().client().expect("HASHTTL.DOCTOR", "['No problems found.']");
    });
}

#[test]
fn its_files_serve_a_bare_server() {
    on_each(Host::all_newer(), |host| {
        crate::peers::bystanders::compare_with_the_bare_server(&host)
    });
}
