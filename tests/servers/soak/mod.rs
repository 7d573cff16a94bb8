//! The soak: clients that never stop, on servers to which anything may happen. After each fault,
//! every copy must equal its primary, no write may be lost, and each server must
//! have kept to its budgets. `make soak` runs the long tests.

mod backups;
mod budgets;
mod consumers;
mod disturbance;
mod faults;
mod flood;
mod jobs;
mod leaving;
mod model;
mod releases;
mod setup;
mod signals;
mod site;
mod sliding;
mod strain;
mod worker;

use budgets::Budgets;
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
use strain::Strain;
use testkit::{Host, now_ms, on_each, outlast};
use worker::Worker;

const WORKERS: usize = 3;
/// Enough for a conversion in many slices.
const BULK_FIELDS: usize = 12_000;
const FAULTS_A_SITE: usize = 7;
const STRAINS_A_SITE: usize = 2;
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
    strains: Vec<Strain>,
    budgets: Budgets,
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
            .filter(|each| {
                each.is_possible(&site) && setup.library != releases::library(releases::FIRST)
            })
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
            strains: Vec::new(),
            budgets: Budgets::default(),
        }
    }

    fn random_faults(&mut self, count: usize) {
        for _ in 0..count {
            let mut faults = std::iter::repeat_with(|| Fault::random(&self.site, &mut self.rng));
            let fault = faults.find(self.is_wanted).unwrap();
            self.round(fault);
        }
    }

    fn strain(&mut self, strain: Strain) {
        self.strains.push(strain);
        let start = now_ms();
        strain.strike(&self.site, self.rng.usize(..TAGS), &mut self.rng);
        let times = start..now_ms();
        self.site.assert_copies_agree();
        self.budgets.check(&self.site, times, None);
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
        let start = now_ms();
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
        let times = start..now_ms();
        site.assert_copies_agree();
        let struck = site.shards[fault.shard][fault.rank];
        self.budgets.check(site, times, (fault.kind == Kind::Pause).then_some(struck));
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
            println!("Its strains there: {:?}", self.strains);
        }
    }
}

fn setting(name: &str) -> Option<u64> {
    std::env::var(name).ok().filter(|value| !value.is_empty()).map(|value| value.parse().unwrap())
}

fn plain(host: Host, shape: Shape) -> Setup {
    let [hardened, neighbour, maxmemory, waits, has_budgets] = [false; 5];
    let hazards = Some(Hazard::ALL.into());
    Setup {
        host,
        shape,
        hardened,
        neighbour,
        maxmemory,
        waits,
        library: None,
        hazards,
        has_budgets,
    }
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
        // Only without any stream rule do hashes share an UNLINK.
        for shape in [Shape::Single, Shape::Chain] {
            setups.push(Setup { hazards: None, ..plain(host.clone(), shape) });
        }
    });
    for setup in &mut setups {
        setup.has_budgets = true;
    }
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
        for strain in rng.choose_multiple(Strain::ALL, STRAINS_A_SITE) {
            soak.random_faults(1);
            soak.strain(strain);
        }
        soak.random_faults(FAULTS_A_SITE - STRAINS_A_SITE);
        soak.release_and_leave();
        commands += soak.commands();
        faults += FAULTS_A_SITE;
        entries += soak.entries;
        met.append(&mut soak.met);
        println!(
            "SEED={seed}: {commands} commands, {entries} entries and {faults} faults clean, after {setup} \
             (longest turn {} ms, highest peak {} MB)",
            soak.budgets.longest_turn / 1000,
            soak.budgets.highest_peak >> 20,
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
