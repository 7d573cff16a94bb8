//! Events that name the fields are those of Redis 8.10.

use testkit::{Config, Host, on_each};

fn events(config: Config) -> Vec<String> {
    let server = config.start();
    let mut client = server.client();
    let mut events = server.client().subscribe("__subkey*");
    client.ok("HSETEX h EX 900 FIELDS 3 a 1 b 2 é, 3; HSET h c 4; HINCRBY h a 1");
    client.ok("HEXPIRE h 800 FIELDS 3 a nope é,; HPERSIST h FIELDS 1 a; HDEL h b nope");
    client.ok("HGETEX h EX 700 FIELDS 1 c; HGETDEL h FIELDS 1 a; HPEXPIRE h 1 FIELDS 1 c");
    let mut heard = Vec::new();
    while !heard.iter().any(|event: &String| event.contains("hexpired")) {
        heard.extend(events.receive());
    }
    heard.extend(events.drain());
    heard
}

fn native() -> Config {
    Host::named("redis-8.10").config().with("notify-keyspace-events hSTIV")
}

#[test]
fn the_modules_own_are_the_same() {
    let expected = events(native().without_module());
    on_each(Host::each(), |host| {
        assert_eq!(events(host.config().module("subkey-events STIV")), expected);
    });
}

#[test]
fn the_hosts_own_go_on_for_a_key_under_a_rule() {
    let ruled = native().module("expiry-streams h=expired");
    assert_eq!(events(ruled), events(native().without_module()));
}
