//! The soak on earlier releases: proofs that it finds their worst faults, and the way up from each.

use super::disturbance::Disturbance;
use super::faults::{Fault, Kind};
use super::setup::{Hazard, Setup, Shape};
use super::strain::Strain;
use super::{Soak, plain};
use fastrand::Rng;
use std::panic::{AssertUnwindSafe, catch_unwind};
use testkit::{Host, manual, on_each};

/// A site that starts with an earlier release.
fn released(commit: &str, host: Host, shape: Shape) -> Setup {
    let hazards = match commit {
        THIRD => Some(Vec::new()),
        FOURTH => Some(vec![Hazard::Workers, Hazard::MissingRules, Hazard::SmallBound]),
        FIFTH => Some(Hazard::ALL.into()),
        _ => None,
    };
    Setup { library: library(commit), hazards, ..plain(host, shape) }
}

pub const FIRST: &str = "adca3ec";
const SECOND: &str = "f75b5fe";
const THIRD: &str = "751ca9d";
const FOURTH: &str = "704a52a";
const FIFTH: &str = "b6579da";

/// The library of a release, which `make soak` builds from the history.
pub fn library(commit: &str) -> Option<std::path::PathBuf> {
    Some(format!("{}/target/releases/{commit}.so", testkit::ROOT).into())
}

/// `work` must fail.
fn message_of(work: impl FnOnce()) -> String {
    let failure = catch_unwind(AssertUnwindSafe(work)).unwrap_err();
    failure.downcast_ref::<String>().unwrap().clone()
}

/// Runs a soak that must fail, and gives its message.
fn failure_of(soak: &mut Soak) -> String {
    let message = message_of(|| soak.random_faults(100));
    println!("SEED={} found after {} faults: {message:.200}", soak.seed, soak.history.len());
    message
}

#[test]
#[ignore = "`make soak` runs it"]
fn it_finds_the_second_releases_crash_after_a_disturbed_conversion() {
    let setup = released(SECOND, Host::named("valkey-8.1"), Shape::Single);
    let mut soak = Soak::start(1, &setup, Rng::with_seed(1));
    soak.disturbances = vec![Disturbance::Delete, Disturbance::RenameOver, Disturbance::Expire];
    failure_of(&mut soak);
    soak.site.nodes[0].await_log("crashed by signal: 11");
    soak.site.nodes[0].bury();
}

#[test]
#[ignore = "`make soak` runs it"]
fn it_finds_the_second_releases_eviction_by_a_conversion() {
    let setup = released(SECOND, Host::named("redis-7.0"), Shape::Single);
    let setup = Setup { maxmemory: true, ..setup };
    let mut soak = Soak::start(1, &setup, Rng::with_seed(1));
    // That release has other faults too, which would be found first.
    soak.disturbances = vec![Disturbance::Squeeze];
    assert!(failure_of(&mut soak).contains("evicted its own hash"));
}

/// The third release with only these hazards, since it has a fault for each.
fn third_release_with(hazards: &[Hazard], shape: Shape) -> Soak {
    let setup = released(THIRD, Host::named("redis-7.0"), shape);
    let mut soak =
        Soak::start(1, &Setup { hazards: Some(hazards.into()), ..setup }, Rng::with_seed(1));
    soak.disturbances.clear();
    soak
}

#[test]
#[ignore = "`make soak` runs it"]
fn it_finds_the_third_releases_crash_with_blocked_workers() {
    let mut soak = third_release_with(&[Hazard::Workers], Shape::Chain);
    soak.is_wanted = |fault| fault.kind == Kind::Restart && fault.rank == 0;
    failure_of(&mut soak);
    let crashed = soak.site.nodes.iter_mut().find(|node| node.log().contains("areClientsPaused"));
    crashed.unwrap().bury();
}

#[test]
#[ignore = "`make soak` runs it"]
fn it_finds_the_third_releases_loss_of_jobs_without_their_rule() {
    let mut soak = third_release_with(&[Hazard::MissingRules], Shape::Single);
    assert!(failure_of(&mut soak).contains("jobs reached no worker"));
}

#[test]
#[ignore = "`make soak` runs it"]
fn it_finds_the_third_releases_trimming_of_unacknowledged_jobs() {
    let mut soak = third_release_with(&[Hazard::Workers, Hazard::SmallBound], Shape::Single);
    assert!(failure_of(&mut soak).contains("was trimmed unacknowledged"));
}

#[test]
#[ignore = "`make soak` runs it"]
fn the_comparison_of_users_finds_the_third_releases_faults() {
    on_each(
        [
            ("redis-7.0", ["verdicts", "source: Module"]),
            ("valkey-8.1", ["saved users", "+hashttl."]),
            ("valkey-9.1", ["verdicts", "db=1"]),
        ],
        |(host, marks)| {
            let found =
                crate::peers::acl_sites::differences(&Host::named(host), library(THIRD), 80);
            println!(
                "{host}: {}",
                found.iter().find(|line| marks.iter().all(|mark| line.contains(mark))).unwrap()
            );
        },
    );
}

#[test]
#[ignore = "`make soak` runs it"]
fn it_finds_the_fourth_releases_trimming_of_an_ordinary_stream() {
    let setup = released(FOURTH, Host::named("redis-7.0"), Shape::Single);
    let mut soak = Soak::start(1, &setup, Rng::with_seed(1));
    soak.is_wanted = |fault| fault.kind == Kind::Swap;
    assert!(failure_of(&mut soak).contains("XLEN due:{0}"));
}

#[test]
#[ignore = "`make soak` runs it"]
fn its_budgets_find_the_fifth_releases_stalls_and_its_swollen_memory() {
    let cases = [
        (Strain::ClockSteps, "a turn took"),
        (Strain::BulkLoad, "the memory's peak"),
        (Strain::Jitter, "a turn took"),
        (Strain::QuietSpell, "a turn took"),
    ];
    on_each(cases, |(strain, expected)| {
        let setup = released(FIFTH, Host::named("redis-7.0"), Shape::Single);
        let mut soak = Soak::start(1, &Setup { has_budgets: true, ..setup }, Rng::with_seed(1));
        let message = message_of(|| {
            for _ in 0..5 {
                soak.strain(strain);
            }
        });
        println!("found at try {}: {message}", soak.strains.len());
        assert!(message.contains(expected));
    });
}

/// A restarted cluster replica deletes by its own clock.
#[test]
#[ignore = "`make soak` runs it"]
fn it_finds_the_first_releases_loss_in_a_restarted_cluster_replica() {
    let setup = released(FIRST, Host::named("redis-7.0"), Shape::Cluster);
    let mut soak = Soak::start(1, &setup, Rng::with_seed(1));
    let message = failure_of(&mut soak);
    let fault = soak.history.last().unwrap();
    assert!(message.contains("a copy differs from its primary"));
    assert!(matches!(fault, Fault { kind: Kind::Restart | Kind::Kill, rank: 1, .. }));
}

/// "A new version of hashttl" in docs/upgrading.md.
#[test]
#[ignore = "`make soak` runs it"]
fn a_rolling_upgrade_of_a_cluster_from_each_release() {
    on_each(
        Host::each().flat_map(|host| {
            [FIRST, SECOND, THIRD, FOURTH, FIFTH].map(|commit| (host.clone(), commit))
        }),
        |(host, commit)| {
            let setup = released(commit, host, Shape::Cluster);
            let mut soak = Soak::start(2, &setup, Rng::with_seed(2));
            // They would find the faults of those releases.
            soak.disturbances.clear();
            for (kind, rank) in [(Kind::Upgrade, 1), (Kind::Failover, 0), (Kind::Upgrade, 1)] {
                for shard in 0..3 {
                    soak.round(Fault { kind, shard, rank, millis: 500 + shard as i64 })
                }
            }
            for node in &soak.site.nodes {
                assert_eq!(node.client().info("hashttl_version"), env!("CARGO_PKG_VERSION"));
            }
        },
    );
}

#[test]
#[ignore = "`make soak` runs it"]
fn going_back_to_the_third_release_keeps_the_timers() {
    on_each(Host::each(), |host| {
        for config in [host.config(), host.config().with_aof()] {
            let mut server = config.with("save 900 1").module("expiry-streams job:=due").start();
            server.client().ok("HSETEX job:h PX 500 FIELDS 1 f v");
            manual::follow("Back to version 0.3", 2, &[("old", &server)]);
            server.shut_down();
            server.config.library = library(THIRD);
            server.start();
            server.client().eventually("XLEN due", "1");
        }
    });
}
