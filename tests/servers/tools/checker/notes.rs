//! What the check tells an operator who is about to restart or to fail over.

use super::{at, expect, run};
use crate::clusters::site::{Kind, Site};
use testkit::manual::{check, follow};
use testkit::sentinel::Sentinels;
use testkit::{Config, Host, Server, on_each, outlast, wait_until};

#[test]
fn a_primary_that_saves_nothing_is_named() {
    on_each(Host::each(), |host| {
        let server = host.start();
        expect(&at(&server), 0, &["Note: It saves nothing", "Do not restart 127.0.0.1"]);
        for config in [host.config().with("save 900 1"), host.config().with_aof()] {
            let (status, output) = run(&at(&config.start()));
            assert!(
                status == 0 && !output.contains("Note:") && !output.contains("Do not restart"),
                "{output}"
            );
        }
        expect(
            &at(&host.config().disable("CONFIG").start()),
            0,
            &["would not say whether it saves"],
        );
    });
}

#[test]
fn the_note_stays_until_the_file_says_that_something_is_saved() {
    let has_note = |server: &Server| {
        let (status, output) = run(&at(server));
        assert_eq!(status, 0, "{output}");
        output.contains("Note: It saves nothing") && output.contains("Do not restart")
    };
    on_each(Host::each(), |host| {
        for change in ["appendonly yes", "save \"900 1\""] {
            let server = host.config().with("appendonly no").start();
            server.client().ok(&format!("CONFIG SET {change}"));
            assert!(has_note(&server));
            server.client().ok("CONFIG REWRITE");
            assert!(!has_note(&server));
        }
        for arguments in ["--appendonly yes", "--save 900 1"] {
            let arguments = arguments.split(' ').map(String::from).collect();
            assert!(!has_note(&Config { arguments, ..host.config() }.start()));
        }

        // Without any such line, it depends on the host.
        let mut server = host.config().with("save 900 1").start();
        server.edit_file(|file| file.replace("save ", "#save "));
        let is_noted = has_note(&server);
        server.restart_with_own_file(str::to_string);
        assert_eq!(is_noted, server.client().run("CONFIG GET save") == "['save', '']");
    });
}

#[test]
fn a_replicas_lag_is_measured_where_info_shows_none() {
    let config = Config { has_relay: true, ..Host::named("redis-7.0").config() };
    let site = Site::start(Kind::Cluster, config);
    let [primary, replica] = &site.shards[0][..] else { unreachable!() };
    let (status, output) = run(&format!("{} -c -n 1", at(primary)));
    assert!(status == 0 && !output.contains("too far behind"), "{output}");

    primary.set_lag(30_000);
    primary.client().ok("SET {b} 1");
    assert!(primary.client().info("slave0").contains("state=online"));
    expect(
        &format!("{} -t 3", at(primary)),
        1,
        &["over 3 s", "too far behind for CLUSTER FAILOVER"],
    );
    let json = check(&format!("{} -t 1 --json", at(replica))).stdout;
    let json: serde_json::Value = serde_json::from_slice(&json).unwrap();
    assert_eq!(json["nodes"][0]["lag_ms"], 1000);
}

#[test]
fn a_sentinel_that_is_still_held_back_from_a_failover_is_named() {
    const RECIPE: &str = "Failing over under Sentinel";
    let primary = Host::named("redis-7.0").start();
    let sentinels = Sentinels::watch(&primary, 0, "");
    follow(RECIPE, 2, &sentinels.named());
    expect(&at(&primary), 0, &["only after 120 minutes", RECIPE]);
    follow(RECIPE, 7, &sentinels.named());
    let (status, output) = run(&at(&primary));
    assert!(status == 0 && !output.contains(RECIPE), "{output}");
}

#[test]
fn a_sentinel_that_names_another_server_is_not_safe_until_it_is_mended() {
    const RECIPE: &str = "A Sentinel that has lost its primary";
    let primary = Host::named("redis-7.0").start();
    let mut other = Host::named("redis-7.0").start();
    let sentinels = Sentinels::watch(&primary, 0, "");
    let lost = &sentinels.0[2];
    let mut client = lost.client();
    client.ok(&format!("SENTINEL REMOVE main; SENTINEL MONITOR main 127.0.0.1 {} 2", other.port));
    expect(&at(&primary), 1, &["as the primary, and another Sentinel does not"]);

    other.kill();
    client.ok("SENTINEL SET main down-after-milliseconds 100");
    wait_until("the Sentinel has noticed", || {
        client.run("SENTINEL MASTER main").contains("s_down")
    });
    for start in [&primary, lost] {
        expect(&at(start), 1, &["which is down or a replica", RECIPE]);
    }

    // After a reset it knows no other node, and none knows it. A greeting between two resets would undo that.
    wait_until("the check misses one", || {
        for sentinel in sentinels.0.iter().rev() {
            sentinel.client().ok("SENTINEL RESET main");
        }
        outlast(2500);
        run(&at(&primary)).1.contains("Only 2 Sentinels were found, with a quorum of 2")
    });

    follow(RECIPE, 1, &[("sentinel", lost), ("primary", &primary)]);
    sentinels.await_replicas(0);
    let (status, output) = run(&at(lost));
    assert!(status == 0 && !output.contains("Sentinels were found"), "{output}");
}
