//! Every rule means what it means without the module.

use fastrand::Rng;
use testkit::{Client, Host, Server, on_each};

const KEYS: [&str; 6] = ["k", "K", "o'brien:1", "k:\"x\"", "k:x", "a\\b"];
const PATTERNS: [&str; 6] = ["~k", "~k:*", "~o'brien:*", "~k:\"x\"", "~a\\\\b", "~*"];
const COMMANDS: [&str; 14] = [
    "+hget",
    "-hget",
    "+hlen",
    "+hset",
    "-hset",
    "+get",
    "+@hash",
    "-@hash",
    "+@read",
    "-@write",
    "+@all",
    "+hget|k",
    "+hlen|k:x",
    "+select|0",
];

fn start_pair(host: &Host, line: &str) -> [Server; 2] {
    let config = host.config().with(line);
    let servers = [config.clone().start(), config.without_module().start()];
    for key in KEYS {
        servers[0].client().call(&["HSETEX", key, "EX", "900", "FIELDS", "1", "f", "v"]);
        servers[1].client().call(&["HSET", key, "f", "v"]);
    }
    servers
}

/// The calls that the user may make.
fn rights(server: &Server) -> Vec<String> {
    let mut client = server.client();
    client.ok("AUTH u p");
    let on_keys = KEYS.iter().flat_map(|key| {
        [vec!["HGET", key, "f"], vec!["HLEN", key], vec!["HSET", key, "f", "v"], vec!["GET", key]]
    });
    let calls = on_keys.chain([vec!["SELECT", "0"], vec!["FLUSHALL", "no such mode"]]);
    let allowed = calls.filter(|call| !testkit::show(&client.call(call)).contains("NOPERM"));
    allowed.map(|call| call.join(" ")).collect()
}

fn set(client: &mut Client, rules: &[String]) -> bool {
    let words = [&["ACL", "SETUSER", "u"].map(String::from)[..], rules].concat();
    client.call(&words).extract_error().is_ok()
}

fn random_rules(rng: &mut Rng) -> Vec<String> {
    let mut rules = vec![rng.choice(PATTERNS).unwrap().to_string()];
    rules.extend((0..rng.u8(1..5)).map(|_| rng.choice(COMMANDS).unwrap().to_string()));
    rules
}

fn quote(rule: &str) -> String {
    format!("\"{}\"", rule.replace('\\', "\\\\").replace('"', "\\\""))
}

#[test]
fn random_rules_allow_the_same_calls() {
    on_each(Host::each(), |host| {
        let servers = start_pair(&host, "");
        let mut rng = Rng::with_seed(16);
        let mut admins = servers.each_ref().map(Server::client);
        for step in 0..250 {
            let mut rules = random_rules(&mut rng);
            let start: &[_] =
                if step % 3 == 0 { &["reset", "on", ">p", "+auth"] } else { &["resetkeys"] };
            rules.splice(..0, start.iter().map(|rule| rule.to_string()));
            if host.version >= (7, 0) && rng.bool() {
                let own = random_rules(&mut rng);
                rules.push(format!(
                    "({} {})",
                    own.iter().find(|rule| rule.starts_with('~')).map(|rule| quote(rule)).unwrap(),
                    own[1..].join(" ")
                ));
            }
            let accepted = admins.each_mut().map(|admin| set(admin, &rules));
            assert_eq!(accepted[0], accepted[1], "{rules:?}");
            if step % 5 == 0 {
                admins[0].ok("CONFIG REWRITE");
            }
            // A first word cannot be told from the next rule while its command is allowed anyway.
            let is_named = admins[0].run("HASHTTL.DOCTOR").contains("cannot be read back");
            let [ours, theirs] = servers.each_ref().map(rights);
            let has_no_more = ours.iter().all(|call| theirs.contains(call));
            assert!(
                ours == theirs || is_named && has_no_more,
                "step {step}: {}\n{ours:?}\n{theirs:?}",
                admins[0].run("ACL LIST")
            );
            assert!(!is_named || admins[0].run("ACL LIST").contains('|'));
        }
    });
}

#[test]
fn quotes_in_selectors_and_cancelled_first_words() {
    on_each(Host::since(7, 0), |host| {
        let servers = start_pair(&host, "");
        for steps in [
            &[r#"("~o'brien:*" +hget +get)"#][..],
            &[r#"('~k:"x"' +hget +get)"#],
            &["~*", "+hget|k", "-@hash", "+hget|k"],
        ] {
            for mut admin in servers.each_ref().map(Server::client) {
                admin.ok("ACL SETUSER u reset on >p +auth");
                for rule in steps {
                    assert!(set(&mut admin, &[rule.to_string()]));
                }
            }
            let [ours, theirs] = servers.each_ref().map(rights);
            assert!(ours == theirs && !ours.is_empty(), "{steps:?}: {ours:?}");
        }
    });
}

#[test]
fn a_rule_that_cannot_be_read_back_is_left_alone_and_named() {
    on_each(Host::since(7, 0), |host| {
        let [server, _] = start_pair(&host, "");
        let mut admin = server.client();
        admin.ok("ACL SETUSER u on >p +auth");
        assert!(set(&mut admin, &[r#"(~* "+select|0 +flushall" +hget +get)"#.into()]));
        let allowed = rights(&server);
        assert!(allowed.contains(&"GET k".into()));
        assert!(
            !allowed.iter().any(|call| call.starts_with("FLUSHALL") || call.starts_with("SELECT"))
        );
        assert!(admin.run("HASHTTL.DOCTOR").contains("User \\'u\\' has a rule"));
    });
}

/// From 7.2 on, a server crashes when it has to print the rule with the quote.
#[test]
fn users_from_the_config_file_work_without_their_rules_being_printed() {
    on_each(Host::each(), |host| {
        let mut rule_sets = vec!["", "~* +hget", "~k:* +hget +hlen", "~k +@hash", "~* +hget|k"];
        let odd = "\"+publish|it's\"";
        let with_selector = "~k +hlen +publish|news (~k:* +hget +hlen)";
        rule_sets.extend((host.version >= (7, 0)).then_some(with_selector));
        for rules in rule_sets {
            let odd = if rules == with_selector { "" } else { odd };
            let servers = start_pair(&host, &format!("user u on >p +auth {rules} {odd}"));
            for _ in 0..2 {
                assert_eq!(rights(&servers[0]), rights(&servers[1]), "{rules}");
                servers[0].client().ok("HASHTTL.DOCTOR");
                servers[0].client().await_ticks(1);
            }
        }
    });
}
