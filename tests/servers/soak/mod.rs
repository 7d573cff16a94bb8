//! The soak: clients that never stop, on servers to which anything may happen. After each fault,
//! every copy must equal its primary, and no write may be lost. `make soak` runs the long tests.

mod faults;
mod model;
mod site;
mod worker;

use crate::harness::{Host, outlast};
use fastrand::Rng;
use faults::{Fault, Kind};
use site::{Setup, Shape, Site, TAGS};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};
use worker::{Signals, Worker};

const WORKERS: usize = 3;
/// Enough for a conversion in many slices.
const BULK_FIELDS: usize = 12_000;
const FAULTS_A_SITE: usize = 7;

struct Soak {
    seed: u64,
    rng: Rng,
    site: Site,
    workers: Vec<Worker>,
    history: Vec<Fault>,
}

impl Soak {
    fn start(seed: u64, setup: &Setup, mut rng: Rng) -> Self {
        let workers = (0..WORKERS).map(|id| Worker::new(id, setup, rng.fork())).collect();
        Self { seed, rng, site: Site::start(setup), workers, history: Vec::new() }
    }

    fn random_faults(&mut self, count: usize) {
        for _ in 0..count {
            let fault = Fault::random(&self.site, &mut self.rng);
            self.round(fault);
        }
    }

    fn round(&mut self, fault: Fault) {
        self.history.push(fault);
        let bulk = format!("{{{}}}bulk:{}", fault.millis as usize % TAGS, self.history.len());
        let (site, signals) = (&mut self.site, Signals::default());
        let owner = |site: &Site| site.nodes[site.shards[site.shard_of(&bulk)][0]].client();
        let fillers = |nth: usize| {
            (nth * 1000..nth * 1000 + 1000).map(|n| format!(" {n} v")).collect::<String>()
        };
        owner(site).load((0..BULK_FIELDS / 1000).map(|nth| format!("HSET {bulk}{}", fillers(nth))));
        *signals.ports.lock().unwrap() = site.ports();
        *signals.bulk.lock().unwrap() = (bulk.clone(), false);
        let head_start = self.rng.i64(0..15);
        std::thread::scope(|scope| {
            let signals = &signals;
            let threads: Vec<_> = self
                .workers
                .iter_mut()
                .map(|worker| scope.spawn(|| worker.work(signals)))
                .collect();
            let struck = catch_unwind(AssertUnwindSafe(|| {
                outlast(200);
                signals.bulk.lock().unwrap().1 = true;
                outlast(head_start);
                fault.strike(site, signals);
                outlast(200);
            }));
            signals.stop.store(true, SeqCst);
            let outcomes: Vec<_> = threads.into_iter().map(|thread| thread.join()).collect();
            outcomes.into_iter().chain([struck]).for_each(|outcome| {
                outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            });
        });
        site.assert_copies_agree();
        self.workers.iter_mut().for_each(|worker| worker.audit(&signals));
        let fields: Vec<String> = owner(site).get(&format!("HKEYS {bulk}"));
        assert_eq!(fields.iter().filter(|field| !field.starts_with('w')).count(), BULK_FIELDS);
        owner(site).ok(&format!("UNLINK {bulk}"));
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
            self.history.iter().for_each(|fault| println!("  {fault:?}"));
        }
    }
}

fn setting(name: &str) -> Option<u64> {
    std::env::var(name).ok().filter(|value| !value.is_empty()).map(|value| value.parse().unwrap())
}

fn plain(host: Host, shape: Shape) -> Setup {
    Setup { host, shape, hardened: false, neighbour: false, library: None }
}

/// The library of the first release, which `make soak` builds from the history.
fn first_release() -> Option<std::path::PathBuf> {
    Some(format!("{}/target/first-release/release/libhashttl.so", crate::harness::ROOT).into())
}

#[test]
fn a_short_run() {
    let setups = [
        (Shape::Chain, false, true),
        (Shape::Single, true, true),
        (Shape::Cluster, true, false),
        (Shape::Chain, true, false),
    ];
    for (host, (shape, hardened, neighbour)) in Host::each().zip(setups) {
        let mut soak =
            Soak::start(1, &Setup { hardened, neighbour, ..plain(host, shape) }, Rng::with_seed(1));
        soak.random_faults(4);
        assert!(soak.commands() > 1000, "the clients hardly got through");
    }
}

#[test]
#[ignore = "`make soak` runs it"]
fn a_long_run() {
    let seed = setting("HASHTTL_SEED").unwrap_or_else(|| fastrand::u64(..1_000_000));
    let end = Instant::now() + Duration::from_secs(60 * setting("HASHTTL_MINUTES").unwrap_or(15));
    let (mut rng, mut setups) = (Rng::with_seed(seed), Vec::new());
    for host in Host::each() {
        for shape in [Shape::Single, Shape::Chain, Shape::Cluster] {
            let variants = [(false, false), (false, true), (true, false), (true, true)];
            setups.extend(variants.map(|(hardened, neighbour)| Setup {
                hardened,
                neighbour,
                ..plain(host.clone(), shape)
            }));
        }
    }
    rng.shuffle(&mut setups);
    let mut commands = 0;
    for (nth, setup) in
        setups.iter().cycle().enumerate().take_while(|(nth, _)| *nth == 0 || Instant::now() < end)
    {
        let mut soak = Soak::start(seed, setup, rng.fork());
        soak.random_faults(FAULTS_A_SITE);
        commands += soak.commands();
        println!(
            "SEED={seed}: {commands} commands and {} faults clean, after {setup}",
            (nth + 1) * FAULTS_A_SITE
        );
    }
}

/// Row A1 of the first release: a restarted cluster replica deletes by its own clock.
#[test]
#[ignore = "`make soak` runs it"]
fn it_finds_the_first_releases_loss_in_a_restarted_cluster_replica() {
    let setup =
        Setup { library: first_release(), ..plain(Host::named("redis-7.0"), Shape::Cluster) };
    let mut soak = Soak::start(1, &setup, Rng::with_seed(1));
    let failure = catch_unwind(AssertUnwindSafe(|| soak.random_faults(100))).unwrap_err();
    let (message, fault) =
        (failure.downcast_ref::<String>().unwrap(), soak.history.last().unwrap());
    println!("found after {} faults, by {fault:?}: {message}", soak.history.len());
    assert!(message.contains("a copy differs from its primary"));
    assert!(matches!(fault, Fault { kind: Kind::Restart | Kind::Kill, rank: 1, .. }));
}

/// "A new version of hashttl" in docs/operations.md.
#[test]
#[ignore = "`make soak` runs it"]
fn a_rolling_upgrade_of_a_cluster_from_the_first_release() {
    for host in Host::each() {
        let setup = Setup { library: first_release(), ..plain(host, Shape::Cluster) };
        let mut soak = Soak::start(2, &setup, Rng::with_seed(2));
        for (kind, rank) in [(Kind::Upgrade, 1), (Kind::Failover, 0), (Kind::Upgrade, 1)] {
            (0..3).for_each(|shard| {
                soak.round(Fault { kind, shard, rank, millis: 500 + shard as i64 })
            });
        }
        for node in &soak.site.nodes {
            assert_eq!(node.client().info("hashttl_version"), env!("CARGO_PKG_VERSION"));
        }
    }
}
