//! What a restart would lose. A restart then shows that the finding was true.

use super::{at, expect};
use crate::single::torn_aof::start_from;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use testkit::sentinel::Sentinels;
use testkit::{Config, Host, Server, cluster, on_each, outlast};

const NO_RISKS: &str = "['No problems found.']";

/// Both the check and DOCTOR name it.
#[track_caller]
fn expect_risk(server: &Server, text: &str) {
    expect(&at(server), 1, &["NOT SAFE", text]);
    for command in ["HASHTTL.DOCTOR", "HASHTTL.DOCTOR RISKS"] {
        let report = server.client().run(command);
        assert!(report.contains(text), "{command}: {report}");
    }
}

#[track_caller]
fn expect_no_risk(server: &Server) {
    expect(&at(server), 0, &["SAFE"]);
    server.client().expect("HASHTTL.DOCTOR RISKS", NO_RISKS);
}

fn fails_to_restart(server: &mut Server) -> bool {
    server.kill();
    !server.launch_as_configured()
}

fn on_the_command_line(host: &Host) -> Config {
    let arguments = vec!["--loadmodule".into(), Server::library().display().to_string()];
    Config { arguments, ..host.config().without_module() }
}

#[test]
fn a_module_that_came_by_module_load_alone() {
    on_each(Host::each(), |host| {
        for has_file in [true, false] {
            let mut config = Config { has_file, ..host.config().without_module() };
            if host.version >= (7, 0) {
                config.arguments = vec!["--enable-module-command".into(), "yes".into()];
            }
            let mut server = config.start();
            let library = Server::library().display().to_string();
            server
                .client()
                .ok(&format!("MODULE LOAD {library}; HSETEX h EX 900 FIELDS 1 f v; SAVE"));
            expect_risk(&server, "A restart would lose the module");
            if has_file {
                server.edit_file(|file| format!("{file}\nloadmodule {library}\n"));
                expect_no_risk(&server);
            }
            assert_eq!(fails_to_restart(&mut server), !has_file);
        }
    });
}

#[test]
fn a_line_that_is_gone_or_names_no_file() {
    on_each(Host::each(), |host| {
        let mut server = host.start();
        server.client().ok("HSETEX h EX 900 FIELDS 1 f v; SAVE");
        server.edit_file(|file| file.replace("loadmodule", "#loadmodule"));
        expect_risk(&server, "A restart would lose the module");
        server.edit_file(|file| format!("{file}\nloadmodule gone/libhashttl.so\n"));
        expect_risk(&server, "gone/libhashttl.so, which does not exist");
        assert!(fails_to_restart(&mut server));

        let server = host.start();
        fs::remove_file(server.path("server.conf")).unwrap();
        expect_risk(&server, "it is not known whether a restart would load the module");
    });
}

#[test]
fn a_line_that_stands_twice_after_a_rewrite() {
    on_each(Host::each(), |host| {
        let dir = tempfile::TempDir::new().unwrap();
        fs::write(
            dir.path().join("module.conf"),
            format!("loadmodule {}\n", Server::library().display()),
        )
        .unwrap();
        let included = host.config().without_module().with("include module.conf").start_in(dir);
        for mut server in [included, on_the_command_line(&host).start()] {
            let is_rewritten = host.version >= (7, 0);
            expect_no_risk(&server);
            let report = server.client().run("HASHTTL.DOCTOR");
            assert_eq!(report.contains("loadmodule would stand twice"), is_rewritten, "{report}");
            server.client().ok("CONFIG REWRITE");
            // The rewrite of Redis 7.0.0 turns an include line into a comment.
            let is_on_command_line = !server.config.arguments.is_empty();
            let keeps_first_line = is_on_command_line || (host.version, host.patch) != ((7, 0), 0);
            let stands_twice = is_rewritten && keeps_first_line;
            if stands_twice {
                expect_risk(&server, "A restart would fail: loadmodule stands");
            } else {
                expect_no_risk(&server);
            }
            assert_eq!(fails_to_restart(&mut server), stands_twice);
        }
    });
}

#[test]
fn under_sentinel_a_rewrite_can_come_at_any_time() {
    let host = Host::named("redis-7.0");
    let server = on_the_command_line(&host).start();
    let _sentinels = Sentinels::watch(&server, 0, "");
    expect_risk(&server, "loadmodule would stand twice");
    let server = Config { has_file: false, ..on_the_command_line(&host) }.start();
    let _sentinels = Sentinels::watch(&server, 0, "");
    expect(&at(&server), 0, &["Next step: None."]);
}

#[test]
fn rules_and_bounds_that_were_set_at_run_time() {
    on_each(Host::each(), |host| {
        let mut server = host.start();
        server.client().ok("HASHTTL.CONFIG SET expiry-stream-maxlen 0");
        expect_no_risk(&server);
        server.client().ok("HASHTTL.CONFIG SET expiry-streams job:=due");
        expect_risk(&server, "A restart would forget");
        expect_risk(&server, "expiry-stream-maxlen was changed at run time");
        server.client().ok("CONFIG REWRITE");
        let is_saved = host.version >= (7, 0);
        assert_eq!(server.client().run("HASHTTL.DOCTOR RISKS") == NO_RISKS, is_saved);
        server.restart_with_own_file(str::to_string);
        let rules = server.client().run("HASHTTL.CONFIG GET expiry-streams");
        assert_eq!(rules.contains("job:=due"), is_saved);
    });
}

#[test]
fn an_eviction_policy_that_can_take_an_expiry_stream() {
    on_each(Host::each(), |host| {
        let lines = "maxmemory 1gb\nmaxmemory-policy allkeys-lru";
        expect_no_risk(&host.config().with(lines).start());
        let config = host.config().with(lines).module("expiry-streams job:=due");
        let mut server = config.clone().start();
        expect_risk(&server, "by CONFIG SET and in the config file");
        server.client().ok("CONFIG SET maxmemory-policy volatile-lru");
        expect_risk(&server, "A restart would bring a maxmemory-policy that can evict");
        server.client().ok("CONFIG REWRITE");
        expect_no_risk(&server);
        server.edit_file(|file| format!("{file}\nMAXMEMORY-POLICY ALLKEYS-LFU\n"));
        expect_risk(&server, "A restart would bring a maxmemory-policy");
        assert!(!fails_to_restart(&mut server));
        expect_risk(&server, "allkeys-lfu can evict an expiry stream");

        // The command line wins over the file.
        let arguments = vec!["--maxmemory-policy".into(), "noeviction".into()];
        expect_no_risk(&Config { arguments, ..config }.start());
    });
}

#[test]
fn an_argument_that_a_rewrite_would_damage() {
    on_each(Host::since(7, 0), |host| {
        for args in ["subkey-events \"\"", "key-prefixes \"a b\"", "expiry-streams \"it's=due\""] {
            let mut server = host.config().module(args).start();
            server.await_log("HASHTTL.DOCTOR: After a CONFIG REWRITE");
            assert!(server.client().run("HASHTTL.DOCTOR").contains("would lack its quotes"));
            server.client().ok("CONFIG REWRITE");
            expect_risk(&server, "restart would");
            assert!(fails_to_restart(&mut server));
        }
    });
    let server = Host::named("redis-7.0").config().module("subkey-events \"\"").start();
    let _sentinels = Sentinels::watch(&server, 0, "");
    expect_risk(&server, "would lack its quotes");
}

#[test]
fn a_library_that_has_gone_or_lost_its_mode() {
    on_each(Host::each(), |host| {
        let dir = tempfile::TempDir::new().unwrap();
        let library = dir.path().join("libhashttl.so");
        fs::copy(Server::library(), &library).unwrap();
        let arguments = vec!["--loadmodule".into(), library.display().to_string()];
        let mut server = Config { arguments, ..host.config().without_module() }.start();
        fs::set_permissions(&library, fs::Permissions::from_mode(0o644)).unwrap();
        expect_risk(&server, "is not executable");
        fs::remove_file(&library).unwrap();
        expect_risk(&server, "does not exist");
        assert!(fails_to_restart(&mut server));
    });
}

#[test]
fn a_setting_that_this_host_would_refuse() {
    on_each(Host::legacy(), |host| {
        let mut server = host.start();
        server.edit_file(|file| format!("{file}\nhashttl.expiry-streams job:=due\n"));
        expect_risk(&server, "put the setting on the loadmodule line");
        assert!(fails_to_restart(&mut server));
    });
}

#[test]
fn a_setting_that_this_cluster_would_refuse() {
    on_each(Host::each(), |host| {
        let mut server =
            cluster::start_alone(cluster::node(&host).module("expiry-streams job:=due:{}"));
        server.edit_file(|file| file.replace("due:{}", "due"));
        expect_risk(&server, "A restart would fail on the config file: bad value");
        assert!(fails_to_restart(&mut server));
    });
}

#[test]
fn an_included_file_that_cannot_be_found_again() {
    on_each(Host::each(), |host| {
        let dir = tempfile::TempDir::new().unwrap();
        fs::create_dir(dir.path().join("data")).unwrap();
        let included = dir.path().join("module.conf");
        fs::write(&included, format!("loadmodule {}\n", Server::library().display())).unwrap();
        let config = host.config().without_module().with("include module.conf\ndir data");
        let mut server = config.start_in(dir);
        server.client().ok("HSETEX h EX 900 FIELDS 1 f v; SAVE");
        expect_risk(&server, "Give it an absolute path");
        server.edit_file(|file| file.replace("module.conf", included.to_str().unwrap()));
        expect_no_risk(&server);
        fs::write(&included, "").unwrap();
        expect_risk(&server, "A restart would lose the module");
        assert!(fails_to_restart(&mut server));
    });
}

#[test]
fn an_aof_whose_transactions_cannot_be_replayed() {
    on_each(Host::each(), |host| {
        expect_no_risk(&host.config().disable("MULTI").start());
        let mut server =
            host.config().module("active-expire no").with_aof().disable("MULTI").start();
        expect_risk(&server, "MULTI or EXEC is disabled");
        server.client().ok("HSET h kept v; HSETEX h PX 1 FIELDS 1 f v");
        outlast(2);
        server.client().ok("HSET h f again");
        assert!(fails_to_restart(&mut server));
    });
}

#[test]
fn a_clients_nested_multi_excuses_no_failed_command_of_the_aof() {
    const MULTI: &str = "*1\r\n$5\r\nMULTI\r\n";
    const EXEC: &str = "*1\r\n$4\r\nEXEC\r\n";
    const FAILING: &str = "*3\r\n$14\r\nhashttl.v1.del\r\n$4\r\ntext\r\n$1\r\nf\r\n";
    on_each(Host::since(6, 2), |host| {
        let config = host.config().with_aof();
        let source = config.clone().start();
        source.client().ok("SET text v");
        let closing = [MULTI, MULTI, EXEC].concat();
        for (end, failures) in [(closing.clone(), 0), (closing + FAILING, 1)] {
            let mut server = start_from(&config, &[&source.aof(), end.as_bytes()].concat());
            let mut client = server.client();
            client.ok("MULTI");
            client.expect_error("MULTI", "");
            assert_eq!(server.client().number("hashttl_failed_commands"), failures);
            expect(&at(&server), failures as i32, &["SAFE"]);
            server.stop_excusing(2);
        }
    });
}

#[test]
fn the_other_lines_are_not_judged() {
    let changes = [
        "maxmemory 1gb",
        "maxmemory-policy volatile-ttl",
        "save \"900 1 60 5\"",
        "notify-keyspace-events KEA",
        "client-output-buffer-limit \"pubsub 1mb 1mb 5\"",
        "repl-backlog-size 3000000",
        "masterauth \"a b\"",
        "oom-score-adj-values \"1 2 3\"",
        "appendonly yes",
    ];
    on_each(Host::each_and_newer(), |host| {
        let server = host.config().with_neighbour().start();
        for change in changes {
            server.client().ok(&format!("CONFIG SET {change}"));
        }
        server.client().ok("ACL SETUSER app on >p ~* +hget; CONFIG REWRITE");
        server.client().expect("HASHTTL.DOCTOR RISKS", NO_RISKS);
        server.edit_file(|file| format!("{file}\nrequirepass secret\n"));
        server.client().expect("HASHTTL.DOCTOR RISKS", NO_RISKS);
        assert!(!server.client().run("HASHTTL.DOCTOR").contains("secret"));
    });
}

#[test]
fn ordinary_tuning_is_safe_and_the_verdict_says_what_it_leaves_out() {
    on_each(Host::each(), |host| {
        let mut server = host.start();
        let mut client = server.client();
        server.edit_file(|file| format!("{file}\nnotify-keyspace-events Ex\n"));
        client.ok("CONFIG SET notify-keyspace-events Ex");
        expect_no_risk(&server);
        client.ok("CONFIG SET slowlog-max-len 200; CONFIG REWRITE; CONFIG SET slowlog-max-len 300");
        expect(&at(&server), 0, &["and not the rest of the configuration", "Next step: None."]);
        assert!(!fails_to_restart(&mut server));
    });
}
