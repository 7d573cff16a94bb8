//! The hashes that expire whole share their UNLINKs, where nothing could overtake one.

use testkit::cluster::{node, start_alone};
use testkit::{Clock, Host, Server, on_each};

/// Lets 100 hashes fall due in the order of their numbers. The one with the number 40 keeps a field.
/// Returns each command that has deleted something, with its keys.
fn expire_hashes(server: &Server, clock: &Clock) -> Vec<(String, Vec<usize>)> {
    let mut client = server.client();
    client.await_ticks(1);
    let first = clock.later();
    client.load((0..100).map(|n| format!("HSETEX h:{n} PXAT {} FIELDS 1 f v", first + n)));
    client.ok("HSET h:40 lasting v");
    let start = server.aof().len();
    clock.step_to(first + 100);
    client.eventually("DBSIZE", "1");

    let mut commands: Vec<(String, Vec<usize>)> = Vec::new();
    for line in String::from_utf8(server.aof().split_off(start)).unwrap().lines() {
        if ["UNLINK", "DEL", "hashttl.v1.del"].contains(&line) {
            commands.push((line.into(), Vec::new()));
        } else if let Some(number) = line.strip_prefix("h:") {
            commands.last_mut().unwrap().1.push(number.parse().unwrap());
        }
    }
    let keys = commands.iter().flat_map(|(_, keys)| keys.clone());
    assert!(keys.eq(0..100), "{commands:?}");
    commands
}

#[test]
fn up_to_32_share_one_and_no_other_deletion_overtakes_it() {
    on_each(Host::each(), |host| {
        for (disabled, name) in [("KEYS", "UNLINK"), ("UNLINK", "DEL")] {
            let clock = Clock::default();
            let mut primary = host.config().with_aof().with_clock(&clock).disable(disabled).start();
            let mut replica = primary.start_replica();
            let commands = expire_hashes(&primary, &clock);
            let shapes: Vec<_> =
                commands.iter().map(|(name, keys)| (&name[..], keys.len())).collect();
            assert_eq!(
                shapes,
                [(name, 32), (name, 8), ("hashttl.v1.del", 1), (name, 32), (name, 27)]
            );

            primary.assert_replica_and_aof_agree(&replica);
            // The replica's own AOF has the primary's commands as they came.
            replica.client().await_number("aof_rewrite_in_progress", 0);
            replica.restart();
            replica.client().expect("DEBUG DIGEST", &primary.client().run("DEBUG DIGEST"));
        }
    });
}

#[test]
fn each_has_its_own_in_a_cluster_and_wherever_something_else_may_be_propagated() {
    on_each(Host::each(), |host| {
        let clock = Clock::default();
        let config = host.config().with_aof().with_clock(&clock);
        for server in [
            config.clone().module("subkey-events S").start(),
            config.clone().module("expiry-streams job:=due").start(),
            config.with_neighbour().start(),
            start_alone(node(&host).with_aof().with_clock(&clock)),
        ] {
            assert_eq!(expire_hashes(&server, &clock).len(), 100);
        }
    });
}
