//! The soak: clients that never stop, on servers to which anything may happen. After each fault,
//! every copy must equal its primary, and no write may be lost. `make soak` runs the long tests.

mod backups;
mod consumers;
mod disturbance;
mod faults;
mod flood;
mod jobs;
mod leaving;
mod model;
mod setup;
mod signals;
mod site;
mod sliding;
mod worker;

use consumers::{Consumer, Receipts};
use disturbance::Disturbance;
use fastrand::Rng;
use faults::{Fault, Kind};
use flood::Flood;
use setup::{Hazard, Setup, Shape, TAGS};
use signals::Signals;
use site::Site;
use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};
use testkit::{Host, manual, on_each, outlast};
use worker::Worker;

const WORKERS: usize = 3;
/// Enough for a conversion in many slices.
const BULK_FIELDS: usize = 12_000;
const FAULTS_A_SITE: usize = 7;
const DISTURBANCES_A_FAULT: usize = 2;
/// A run of so many faults must have caught a conversion with every disturbance.
const FULL_RUN: usize = 400;

struct Soak {
    seed: u64,
    rng: Rng,
    site: Site,
    workers: Vec<Worker>,
    history: Vec<Fault>,
    /// Which of the random faults strike.
    is_wanted: fn(&Fault) -> bool,
    disturbances: Vec<Disturbance>,
    /// The disturbances that met a conversion.
    met: Vec<Disturbance>,
    /// How many entries of the streams have been compared.
    entries: usize,
}

/// The `nth` thousand of the fields of the large hash, with their values.
fn fillers(nth: usize) -> String {
    (nth * 1000..nth * 1000 + 1000).map(|n| format!(" {n} v{n}")).collect::<String>()
}

impl Soak {
    fn start(seed: u64, setup: &Setup, mut rng: Rng) -> Self {
        let workers = (0..WORKERS).map(|id| Worker::new(id, setup, rng.fork())).collect();
        let site = Site::start(setup);
        if setup.has_streams() {
            consumers::create_groups(&site);
            jobs::keep_a_hash_under_each_rule(&site);
        }
        // The first release converts in one step.
        let disturbances = Disturbance::UNDER_LOAD
            .into_iter()
            .filter(|each| each.is_possible(&site) && setup.library != release(FIRST))
            .collect();
        Self {
            seed,
            rng,
            site,
            workers,
            history: Vec::new(),
            is_wanted: |_| true,
            disturbances,
            met: Vec::new(),
            entries: 0,
        }
    }

    fn random_faults(&mut self, count: usize) {
        for _ in 0..count {
            let mut faults = std::iter::repeat_with(|| Fault::random(&self.site, &mut self.rng));
            let fault = faults.find(self.is_wanted).unwrap();
            self.round(fault);
        }
    }

    fn round(&mut self, fault: Fault) {
        self.history.push(fault);
        let bulk = format!("{{{}}}bulk:{}", fault.millis as usize % TAGS, self.history.len());
        let site = &mut self.site;
        let signals = Signals::default();
        site.owner(&bulk)
            .client()
            .load((0..BULK_FIELDS / 1000).map(|nth| format!("HSET {bulk}{}", fillers(nth))));
        *signals.ports.lock().unwrap() = site.ports();
        *signals.bulk.lock().unwrap() = (bulk.clone(), false);
        let head_start = self.rng.i64(0..6);
        let disturbances =
            self.rng.choose_multiple(self.disturbances.clone(), DISTURBANCES_A_FAULT);
        let receipts = Receipts::default();
        let mut flood = None;
        if site.setup.has(Hazard::Load) && self.rng.u8(..4) == 0 {
            flood = Some(Flood::new(site, self.rng.usize(..TAGS)));
        }
        std::thread::scope(|scope| {
            let signals = &signals;
            let receipts = &receipts;
            let mut threads: Vec<_> = self
                .workers
                .iter_mut()
                .map(|worker| scope.spawn(|| worker.work(signals)))
                .collect();
            for number in (0..consumers::PACES.len()).filter(|_| site.setup.has(Hazard::Workers)) {
                let setup = site.setup.clone();
                let rng = self.rng.fork();
                let consumer = Consumer { number, setup, rng, signals, receipts };
                threads.push(scope.spawn(|| consumer.work()));
            }
            let struck = catch_unwind(AssertUnwindSafe(|| {
                outlast(100);
                let tag = fault.millis as usize % TAGS;
                self.met.extend(disturbances.iter().filter(|each| each.strike(site, tag)));
                if let Some(flood) = &flood {
                    threads.push(scope.spawn(|| flood.run(signals)));
                }
                outlast(100);
                signals.bulk.lock().unwrap().1 = true;
                outlast(head_start);
                fault.strike(site, signals);
                outlast(200);
            }));
            signals.stop.store(true, SeqCst);
            let outcomes: Vec<_> = threads.into_iter().map(|thread| thread.join()).collect();
            for outcome in outcomes.into_iter().chain([struck]) {
                outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            }
        });
        site.assert_copies_agree();
        if let Some(flood) = flood {
            flood.assert_gone(site);
        }
        for worker in &mut self.workers {
            worker.audit(&signals);
        }
        if site.setup.has_streams() {
            self.entries += jobs::audit(
                site,
                &receipts,
                self.workers.iter_mut().map(|worker| &mut worker.jobs),
            );
        }
        let mut fields: BTreeMap<String, String> =
            site.owner(&bulk).client().get(&format!("HGETALL {bulk}"));
        fields.retain(|field, _| !field.starts_with('w'));
        let is_whole =
            fields == (0..BULK_FIELDS).map(|n| (n.to_string(), format!("v{n}"))).collect();
        assert!(is_whole, "the fillers of {bulk} have changed");
        site.owner(&bulk).client().ok(&format!("UNLINK {bulk}"));
    }

    /// The last thing that can happen to a site.
    fn release_and_leave(&mut self) {
        for tag in 0..2 {
            self.met.extend(
                Disturbance::Release.strike(&self.site, tag).then_some(Disturbance::Release),
            );
        }
        self.site.assert_copies_agree();
        leaving::take_the_module_out(&mut self.site);
    }

    fn commands(&self) -> usize {
        self.workers.iter().map(|worker| worker.commands).sum()
    }
}

impl Drop for Soak {
    fn drop(&mut self) {
        if std::thread::panicking() {
            println!(
                "The soak failed with SEED={}, in: {}. Its last steps there:",
                self.seed, self.site.setup
            );
            for fault in &self.history {
                println!("  {fault:?}");
            }
        }
    }
}

fn setting(name: &str) -> Option<u64> {
    std::env::var(name).ok().filter(|value| !value.is_empty()).map(|value| value.parse().unwrap())
}

fn plain(host: Host, shape: Shape) -> Setup {
    let [hardened, neighbour, maxmemory, waits] = [false; 4];
    let hazards = Some(Hazard::ALL.into());
    Setup { host, shape, hardened, neighbour, maxmemory, waits, library: None, hazards }
}

/// A site that starts with an earlier release.
fn released(commit: &str, host: Host, shape: Shape) -> Setup {
    let hazards = match commit {
        THIRD => Some(Vec::new()),
        FOURTH => Some(vec![Hazard::Workers, Hazard::MissingRules, Hazard::SmallBound]),
        _ => None,
    };
    Setup { library: release(commit), hazards, ..plain(host, shape) }
}

const FIRST: &str = "adca3ec";
const SECOND: &str = "f75b5fe";
const THIRD: &str = "751ca9d";
const FOURTH: &str = "704a52a";

/// The library of a release, which `make soak` builds from the history.
fn release(commit: &str) -> Option<std::path::PathBuf> {
    Some(format!("{}/target/releases/{commit}.so", testkit::ROOT).into())
}

fn waiting(host: &Host, shape: Shape) -> Setup {
    Setup { waits: true, ..plain(host.clone(), shape) }
}

/// Every host in every shape. A second module keeps conversions from waiting, so fewer have one.
fn setups(rng: &mut Rng) -> Vec<Setup> {
    let mut setups = Vec::new();
    on_each(Host::each(), |host| {
        for shape in [Shape::Single, Shape::Chain, Shape::Cluster] {
            setups.extend([
                Setup { maxmemory: true, ..waiting(&host, shape) },
                Setup { hardened: true, ..waiting(&host, shape) },
                Setup {
                    neighbour: true,
                    hardened: rng.bool(),
                    waits: false,
                    ..waiting(&host, shape)
                },
            ]);
        }
        setups.push(Setup { maxmemory: rng.bool(), ..waiting(&host, Shape::Watched) });
        setups.push(plain(host.clone(), Shape::Chain));
    });
    rng.shuffle(&mut setups);
    setups
}

#[test]
fn a_short_run() {
    let setups = [
        (Shape::Chain, false, true),
        (Shape::Single, true, true),
        (Shape::Cluster, true, false),
        (Shape::Chain, true, false),
    ];
    on_each(Host::each().zip(setups), |(host, (shape, hardened, neighbour))| {
        let mut soak = Soak::start(
            1,
            &Setup { hardened, neighbour, waits: true, ..plain(host, shape) },
            Rng::with_seed(1),
        );
        soak.random_faults(4);
        soak.release_and_leave();
        assert!(soak.commands() > 1000 && soak.entries > 100, "the clients hardly got through");
    });
}

#[test]
#[ignore = "`make soak` runs it"]
fn a_long_run() {
    let seed = setting("HASHTTL_SEED").unwrap_or_else(|| fastrand::u64(..1_000_000));
    let end = Instant::now() + Duration::from_secs(60 * setting("HASHTTL_MINUTES").unwrap_or(15));
    let mut rng = Rng::with_seed(seed);
    let setups = setups(&mut rng);
    let mut commands = 0;
    let mut faults = 0;
    let mut met = Vec::new();
    let mut entries = 0;
    for setup in setups.iter().cycle() {
        let mut soak = Soak::start(seed, setup, rng.fork());
        soak.random_faults(FAULTS_A_SITE);
        soak.release_and_leave();
        commands += soak.commands();
        faults += FAULTS_A_SITE;
        entries += soak.entries;
        met.append(&mut soak.met);
        println!(
            "SEED={seed}: {commands} commands, {entries} entries and {faults} faults clean, after {setup}"
        );
        if Instant::now() > end {
            break;
        }
    }
    for disturbance in Disturbance::UNDER_LOAD.into_iter().chain([Disturbance::Release]) {
        let count = met.iter().filter(|met| **met == disturbance).count();
        println!("{disturbance:?} met a conversion {count} times");
        assert!(count > 0 || faults < FULL_RUN || Host::waiting().count() == 0);
    }
}

#[test]
#[ignore = "`make soak` runs it"]
fn slots_that_migrate_atomically() {
    let seed = setting("HASHTTL_SEED").unwrap_or_else(|| fastrand::u64(..1_000_000));
    on_each(["redis-8.10", "valkey-9.1"], |name| {
        let setup = plain(Host::named(name), Shape::Cluster);
        let mut soak = Soak::start(seed, &setup, Rng::with_seed(seed));
        // No call waits for a conversion on these hosts.
        soak.disturbances.clear();
        for _ in 0..6 {
            soak.is_wanted = |fault| fault.kind == Kind::Reshard;
            soak.random_faults(2);
            soak.is_wanted = |_| true;
            soak.random_faults(1);
        }
        println!(
            "SEED={seed}: {} commands and {} entries clean on {name}",
            soak.commands(),
            soak.entries
        );
    });
}

/// Runs a soak that must fail, and gives its message.
fn failure_of(soak: &mut Soak) -> String {
    let failure = catch_unwind(AssertUnwindSafe(|| soak.random_faults(100))).unwrap_err();
    let message = failure.downcast_ref::<String>().unwrap();
    println!("SEED={} found after {} faults: {message:.200}", soak.seed, soak.history.len());
    message.clone()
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
                crate::peers::acl_sites::differences(&Host::named(host), release(THIRD), 80);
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
        Host::each()
            .flat_map(|host| [FIRST, SECOND, THIRD, FOURTH].map(|commit| (host.clone(), commit))),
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
            server.config.library = release(THIRD);
            server.start();
            server.client().eventually("XLEN due", "1");
        }
    });
}
