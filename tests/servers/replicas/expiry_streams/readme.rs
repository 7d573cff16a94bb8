//! The README's own lines, under load and through the faults of ordinary operation.

use fastrand::Rng;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU16, AtomicUsize, Ordering::SeqCst};
use testkit::{Client, Host, ROOT, now_ms, on_each, outlast, wait_until};

const JOBS: usize = 200_000;

type Streams = Vec<(String, Vec<(String, Vec<String>)>)>;

/// What follows `start` in the README's line that has it.
fn from_the_readme(start: &str) -> String {
    let readme = std::fs::read_to_string(format!("{ROOT}/README.md")).unwrap();
    readme.lines().find_map(|line| Some(line.split_once(start)?.1)).unwrap().into()
}

#[derive(Default)]
struct Shared {
    port: AtomicU16,
    worked_off: AtomicUsize,
    is_over: AtomicBool,
}

/// Reads and acknowledges, more slowly than the jobs fall due. Gives each job's entry.
fn work(shared: &Shared) -> BTreeMap<String, String> {
    let read = format!("XREADGROUP {}", from_the_readme("> XREADGROUP "));
    let mut ids = BTreeMap::new();
    while !shared.is_over.load(SeqCst) {
        outlast(5);
        let Ok(mut client) = Client::connect(shared.port.load(SeqCst)) else { continue };
        // A new connection begins with the entries that were read and not acknowledged.
        let mut call = read.replace('>', "0");
        while let Some(streams) = attempt::<Streams>(&mut client, &call) {
            let entries = streams.into_iter().flat_map(|(_, entries)| entries).collect::<Vec<_>>();
            if entries.is_empty() {
                call = read.clone();
                continue;
            }
            for (id, words) in &entries {
                let earlier = ids.insert(words[3].clone(), id.clone());
                assert!(earlier.is_none_or(|earlier| earlier == *id), "{words:?} came twice");
            }
            shared.worked_off.store(ids.len(), SeqCst);
            let acknowledged: String = entries.iter().map(|(id, _)| format!(" {id}")).collect();
            attempt::<usize>(&mut client, &format!("XACK due workers{acknowledged}"));
            outlast(0);
        }
    }
    ids
}

fn attempt<T: redis::FromRedisValue>(client: &mut Client, line: &str) -> Option<T> {
    let reply = client.attempt(&[line.into()]).ok()?.remove(0).extract_error().ok()?;
    Some(redis::from_redis_value(reply).unwrap())
}

fn await_share<T>(shared: &Shared, worker: &std::thread::ScopedJoinHandle<T>, tenths: usize) {
    wait_until("the worker gets on", || {
        worker.is_finished() || shared.worked_off.load(SeqCst) >= JOBS * tenths / 10
    });
}

#[test]
fn two_hundred_thousand_jobs_with_a_small_bound_and_a_slow_worker() {
    on_each(Host::since(6, 2), |host| {
        let bound = "expiry-stream-maxlen 1000 expire-cpu-percent 100";
        let rule = format!("expiry-streams {}", from_the_readme("libhashttl.so expiry-streams "));
        let config = host.config().with("save 900 1").module(bound);
        let mut primary = config.clone().module(&format!("{rule} {bound}")).start();
        let replica = config.clone().start();
        replica.follow(&primary);
        let mut client = primary.client();
        client.ok(&format!("XGROUP {}", from_the_readme("> XGROUP ")));
        let mut rng = Rng::with_seed(21);
        let begin = now_ms();
        client.load((0..JOBS).step_by(10).map(|first| {
            let pairs: String = (first..first + 10).map(|n| format!(" {n} v")).collect();
            format!("HSETEX job:{} PXAT {} FIELDS 10{pairs}", first % 990, begin + rng.i64(0..4000))
        }));
        // A hash that is pending keeps the rule in the data.
        client.ok("HSETEX job:mail EX 900 FIELDS 1 last v");

        let shared = Shared { port: primary.port.into(), ..Shared::default() };
        std::thread::scope(|scope| {
            let worker = scope.spawn(|| work(&shared));
            let faults = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
                for tenths in [1, 2] {
                    await_share(&shared, &worker, tenths);
                    primary.shut_down();
                    primary.start();
                    // The second restart lacks the rule.
                    primary.config = config.clone();
                }
                await_share(&shared, &worker, 4);
                replica.catch_up(&primary);
                primary.client().ok("FAILOVER");
                wait_until("the replica is promoted", || replica.client().info("role") == "master");
                shared.port.store(replica.port, SeqCst);
                replica.client().ok("HPEXPIRE job:mail 1 FIELDS 1 last");
                wait_until("all are worked off", || shared.worked_off.load(SeqCst) > JOBS);
                replica.client().eventually("XLEN due", "1000");
                replica.client().eventually("XPENDING due workers - + 1", "[]");
            }));
            shared.is_over.store(true, SeqCst);
            replica.client().ok("CLIENT KILL TYPE normal");
            assert_eq!(worker.join().unwrap().len(), JOBS + 1);
            faults.unwrap();
        });
    });
}
