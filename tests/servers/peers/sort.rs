//! SORT sees the fields of TTL hashes.

use crate::peers::differential::{Side, Way};
use crate::peers::random_calls::Words;
use crate::single::acl::user;
use fastrand::Rng;
use testkit::cluster::{node, start_alone};
use testkit::{Host, on_each, outlast, show};

const USERS: &str = "RPUSH ids 1 2 3; HSET u:1 w 30 name a other x; HSET u:2 w 10 name b; HSET u:3 w 20 name c; \
    HEXPIRE u:1 900 FIELDS 1 other";
const BY_WEIGHT: &str = "ids BY u:*->w GET u:*->name";

#[test]
fn by_and_get_find_live_fields_only() {
    on_each(Host::each(), |host| {
        let mut primary = host.config().module("active-expire no").with_aof().start();
        let replica = primary.start_replica();
        let mut client = primary.client();
        client.ok(USERS);
        client.expect(&format!("SORT {BY_WEIGHT}"), "['b', 'c', 'a']");
        client.ok(&format!("SORT {BY_WEIGHT} STORE before; HPEXPIRE u:1 1 FIELDS 2 w name"));
        outlast(2);
        client.expect(&format!("SORT {BY_WEIGHT}"), "[nil, 'b', 'c']");
        client.ok(&format!("SET after text; EXPIRE after 900; SORT {BY_WEIGHT} STORE after"));
        client.check("LRANGE after 0 -1 -> ['', 'b', 'c']\n TTL after -> -1");
        replica.catch_up(&primary);
        if host.version >= (7, 0) {
            replica.client().expect(&format!("SORT_RO {BY_WEIGHT}"), "[nil, 'b', 'c']");
        }
        let digest = client.run("DEBUG DIGEST");
        primary.restart();
        for server in [&primary, &replica].iter() {
            server.client().expect("DEBUG DIGEST", &digest);
        }
    });
}

#[test]
fn a_sort_that_meets_no_ttl_hash_is_the_hosts() {
    on_each(Host::each(), |host| {
        let server = host.start();
        let mut client = server.client();
        client.ok(&format!("{USERS}; MULTI; SORT ids BY u:* GET #; EXEC; RPUSH plain 3 2"));
        assert_eq!(client.info("cmdstat_hashttl.sort"), "");
        let mut monitor = server.client().monitor();
        client.expect("SORT plain BY u:*->w GET u:*->name", "['b', 'c']");
        assert_eq!(
            monitor.drain(&mut client).iter().filter(|line| line.contains("plain")).count(),
            1
        );
    });
}

#[test]
fn acls_hold() {
    on_each(Host::each(), |host| {
        let server = host.start();
        server.client().ok(USERS);
        user(&server, "~* +auth +sort").expect(&format!("SORT {BY_WEIGHT}"), "['b', 'c', 'a']");
        for name in ["SORT", "HASHTTL.SORT"] {
            user(&server, "~* +@all -sort").expect_error(&format!("{name} {BY_WEIGHT}"), "NOPERM");
            let mut confined = user(&server, "~ids +@all");
            confined.expect_error(&format!("{name} {BY_WEIGHT} STORE other"), "NOPERM");
            if host.version >= (7, 0) {
                for call in [BY_WEIGHT, "ids GET u:*->name", "ids BY u:*"] {
                    confined.expect_error(&format!("{name} {call}"), "ermissions");
                }
                confined.expect_error(
                    &format!("EVAL \"return redis.call(unpack(ARGV))\" 0 {name} {BY_WEIGHT}"),
                    "ermissions",
                );
                user(&server, "%R~* +@all")
                    .expect_error(&format!("{name} {BY_WEIGHT} STORE ids"), "NOPERM");
            }
        }
        server.client().check("EXISTS other -> 0\n LRANGE ids 0 -1 -> ['1', '2', '3']");
    });
}

/// The hosts that cannot show the rules then are 7.0.0 to 7.0.5, for `make test SERVER=`.
#[test]
fn key_patterns_hold_with_acl_disabled() {
    on_each(Host::since(7, 0), |host| {
        let server = host
            .config()
            .disable("ACL")
            .with("user confined on >p ~ids +@all\nuser split on >p ~ids +@all (~* +get)")
            .with("user odd on >p ~ ~ids +@all\nuser free on >p ~* +@all -@admin")
            .start();
        let mut client = server.client();
        client.ok(USERS);
        for name in ["confined", "split", "odd"] {
            client.ok(&format!("AUTH {name} p"));
            for call in ["SORT ids GET u:*->name", "SORT_RO ids BY u:*->w"] {
                client.expect_error(call, "ermissions");
            }
        }
        client.ok("AUTH free p");
        client.expect(&format!("SORT {BY_WEIGHT}"), "['b', 'c', 'a']");
    });
}

#[test]
fn a_cluster_refuses_what_it_refuses_without_the_module() {
    on_each(Host::each(), |host| {
        let servers = [node(&host), node(&host).without_module()].map(start_alone);
        let mut clients = servers.each_ref().map(|server| server.client());
        for client in &mut clients {
            client.ok("RPUSH {a}ids 1 2; HSET {a}1 w 9; HSET {a}2 w 1; HSET b1 w 1")
        }
        clients[0].ok("HEXPIRE {a}1 900 FIELDS 1 w; HEXPIRE b1 900 FIELDS 1 w");
        for options in [
            "BY {a}*->w",
            "GET {a}*->w",
            "BY b*->w",
            "GET b*->w",
            "BY {a}*->w STORE {a}out",
            "BY {a}*->w STORE b",
        ] {
            let [ours, theirs] =
                clients.each_mut().map(|client| client.run(&format!("SORT {{a}}ids {options}")));
            assert_eq!(ours, theirs, "{options}");
        }
    });
}

/// No two weights are equal or missing where they are text, since the order of ties is undefined.
fn random_sort(rng: &mut Rng, host: &Host) -> Words {
    let name = if host.version >= (7, 0) && rng.u8(..4) == 0 { "SORT_RO" } else { "SORT" };
    let key = rng.choice(["list", "list", "set", "zset", "zset", "missing", "s1"]).unwrap();
    let order = [
        "BY h*->n",
        "BY h*->n",
        "BY h*->text ALPHA",
        "BY h*->rare",
        "BY h*->text",
        "BY s*",
        "ALPHA",
        "",
        "BY nosort",
    ];
    let mut options = vec![rng.choice(order).unwrap().to_string()];
    for _ in 0..rng.u8(..4) {
        let patterns = ["h*->n", "h*->text", "h*->rare", "h*->", "s*", "s*->n", "#", "fixed", "h*"];
        options.push(format!("GET {}", rng.choice(patterns).unwrap()));
    }
    let limit = format!("LIMIT {} {}", rng.i8(-2..14), rng.i8(-2..14));
    let junk = rng.choice(["LIMIT 1", "LIMIT x 1", "GET", "what", "STORE"]).unwrap();
    for (option, one_in) in [("DESC", 3), ("ASC", 8), (&limit, 3), ("STORE out", 4)] {
        options.extend((rng.u8(..one_in) == 0).then(|| option.into()));
    }
    rng.shuffle(&mut options);
    options.extend((rng.u8(..15) == 0).then(|| junk.into()));
    format!("{name} {key} {}", options.join(" ")).split_whitespace().map(Vec::from).collect()
}

#[test]
fn it_agrees_with_redis_8() {
    on_each(Host::each(), |host| {
        let servers =
            [host.start_passive(), Host::named("redis-8.2").config().without_module().start()];
        let mut sides = servers.each_ref().map(|server| {
            let mut client = server.client().resp3();
            for n in 0..12 {
                let id = n * 5 % 12;
                let number = ["1.5", "-3", "1e2", "7", "7", "0"][n % 6];
                client.ok(&format!(
                    "RPUSH list {id}; SADD set {id}; ZADD zset {} {id}; SET s{id} {}",
                    n % 5,
                    n % 7
                ));
                client.ok(&format!("HSET h{id} n {number} text t{n} rare {n}"));
                client.ok(&format!("HPEXPIRE h{id} {} FIELDS 1 rare", [1, 900_000, 0][n % 3]));
            }
            outlast(2);
            client.load((0..12).map(|id| format!("HGET h{id} rare")));
            Side { client, events: server.client().events() }
        });
        let mut rng = Rng::with_seed(host.version.0.into());
        for step in 0..1200 {
            let words = random_sort(&mut rng, &host);
            let way = [Way::Bare, Way::Transaction, Way::Script][step % 3];
            let [ours, theirs] = sides.each_mut().map(|side| {
                (
                    show(&side.call(way, &words)),
                    side.events.drain(),
                    side.client.run("LRANGE out 0 -1"),
                )
            });
            assert_eq!(ours, theirs, "{way:?}: {}", words.join(&b' ').escape_ascii());
        }
    });
}
