//! Random set-ups of users, beside the same set-up without the module. It compares the verdicts and
//! the saved users, and starts a bare server from our files.

use fastrand::Rng;
use std::fs;
use std::path::PathBuf;
use testkit::manual::without_the_module;
use testkit::{Client, Config, Host, Server, on_each, show};

const NAMES: [&str; 5] = ["u", "save", "h\u{e9}l\u{e8}ne", "a|b", "+hget"];
const RULES: [&str; 10] = [
    "+hget",
    "+hget",
    "+hlen",
    "+hset",
    "-hset",
    "+@hash",
    "+@read",
    "+select|0",
    "+hlen|k",
    "+get",
];
/// Each runs in a transaction, where it is routed even for a plain hash.
const CALLS: [&str; 6] =
    ["HGET k f", "HGET plain f", "HLEN k", "HLEN plain", "HSET k f v", "GET s"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Source {
    Command,
    File,
    /// Another module makes the user, and a listed one with other rights has the same name.
    Module,
}

#[derive(Debug)]
struct Case {
    has_acl_file: bool,
    /// The name that CONFIG goes by.
    config: &'static str,
    source: Source,
    name: &'static str,
    rules: Vec<String>,
    db: u8,
}

impl Case {
    fn random(host: &Host, rng: &mut Rng) -> Self {
        let source = rng.choice([Source::Command, Source::File, Source::Module]).unwrap();
        let mut rules = vec!["on", "nopass", "~*", "+@transaction", "+@connection"];
        if source == Source::Module {
            // Such a user gets no twins, and so has to have them by `+@all`.
            rules.extend(["+@all", rng.choice(["-@admin", "-get"]).unwrap()]);
        } else {
            rules.extend((0..4).map(|_| rng.choice(RULES).unwrap()));
            // 6.x refuses a first-argument rule for a command that the user has already.
            if host.version < (7, 0) {
                rules[3..].sort_by_key(|rule| !rule.contains('|'));
            }
        }
        let has_databases = host.is_valkey && host.version >= (9, 1);
        let db = u8::from(has_databases && source != Source::Module && rng.bool());
        if db == 1 {
            rules.retain(|rule| *rule != "+select|0");
            rules.push("db=1");
        } else if host.version >= (7, 0) && source == Source::Command && rng.bool() {
            rules.push("(~k +hset +hget)");
        }
        Self {
            has_acl_file: rng.bool(),
            config: rng.choice(["CONFIG", "hush"]).unwrap(),
            source,
            name: rng.choice(NAMES).unwrap(),
            rules: rules.into_iter().map(String::from).collect(),
            db,
        }
    }

    fn start(&self, mut config: Config) -> Server {
        let dir = tempfile::TempDir::new().unwrap();
        let mut listed = String::new();
        if self.source == Source::File {
            listed = format!("user {} {}\n", self.name, self.rules.join(" "));
        }
        fs::write(dir.path().join("users.acl"), &listed).unwrap();
        config = config.with(if self.has_acl_file { "aclfile users.acl" } else { &listed });
        if self.config != "CONFIG" {
            config = config.with(&format!("rename-command CONFIG {}", self.config));
        }
        if self.source == Source::Module {
            config = config.with_neighbour();
        }
        let server = config.start_in(dir);
        let mut admin = server.client();
        admin.ok(&format!("SELECT {}; HSET k f v; HSET plain f v", self.db));
        if server.config.module.is_some() {
            admin.ok("HEXPIRE k 900 FIELDS 1 f");
        }
        server
    }

    fn log_in(&self, server: &Server) -> Client {
        let mut admin = server.client();
        let mut client = server.client();
        let rules = self.rules.iter().map(String::as_str);
        if self.source == Source::Module {
            admin.ok(&format!("ACL SETUSER {} on ~* +@all", self.name));
            client.call(&["NEIGHBOUR.OWN", self.name].into_iter().chain(rules).collect::<Vec<_>>());
            return client;
        }
        if self.source == Source::Command {
            admin.call(&["ACL", "SETUSER", self.name].into_iter().chain(rules).collect::<Vec<_>>());
        }
        client.ok(&format!("AUTH {} p", self.name));
        if self.db != 0 {
            client.ok(&format!("SELECT {}", self.db));
        }
        client
    }

    fn allowed_calls(&self, server: &Server) -> Vec<&'static str> {
        let mut client = self.log_in(server);
        let mut allowed = Vec::new();
        for call in CALLS {
            client.send_all(&["MULTI", call, "EXEC"]);
            let replies = [(); 3].map(|()| show(&client.receive()));
            if !replies.concat().contains("NOPERM") {
                allowed.push(call);
            }
        }
        if !client.run("ACL SETUSER made on").contains("NOPERM") {
            allowed.push("ACL SETUSER");
        }
        allowed
    }

    fn saved_users(&self, server: &Server) -> Vec<String> {
        let mut admin = server.client();
        admin.ok(&format!("{} REWRITE", self.config));
        if self.has_acl_file {
            admin.ok("ACL SAVE");
        }
        let file = if self.has_acl_file { "users.acl" } else { "server.conf" };
        let text = fs::read_to_string(server.path(file)).unwrap();
        let mut users = Vec::new();
        for line in text.lines().filter(|line| line.starts_with("user ")) {
            // The user's own rules, and then each selector's.
            let mut parts = Vec::new();
            for part in line.split(" (") {
                let mut words: Vec<_> = part.trim_end_matches(')').split(' ').collect();
                if server.config.host.version < (7, 2) {
                    // These hosts print the rules in an order that varies from process to process.
                    words.sort();
                }
                parts.push(words.join(" "));
            }
            users.push(parts.join("; "));
        }
        users
    }
}

/// Describes each difference. `library` is another build than the one under test.
pub fn differences(host: &Host, library: Option<PathBuf>, cases: usize) -> Vec<String> {
    let mut rng = Rng::with_seed(22);
    let mut found = Vec::new();
    for _ in 0..cases {
        let case = Case::random(host, &mut rng);
        let config = Config { library: library.clone(), ..host.config() };
        let mut ours = case.start(config.module("expiry-streams k=expired"));
        let bare = case.start(host.config().without_module());
        // Verdicts are remembered only after the first tick.
        ours.client().await_ticks(1);

        let verdicts = [&ours, &bare].map(|server| case.allowed_calls(server));
        if verdicts[0] != verdicts[1] {
            found.push(format!("verdicts {verdicts:?} for {case:?}"));
        }
        let saved = [&ours, &bare].map(|server| case.saved_users(server));
        if saved[0] != saved[1] {
            found.push(format!("saved users {saved:?} for {case:?}"));
            continue;
        }
        ours.restart_with_own_file(without_the_module);
        assert!(!ours.client().run("MODULE LIST").contains("hashttl"));
    }
    found
}

#[test]
fn random_sites_give_the_verdicts_and_the_files_of_the_bare_host() {
    on_each(Host::each_and_newer(), |host| {
        assert_eq!(differences(&host, None, 20), [""; 0]);
    });
}
