//! The recipes of docs/upgrading.md. Their commands are read from it, and run as they are written.

use crate::workload::{Workload, contents, settle};
use std::sync::atomic::{AtomicBool, AtomicU16, AtomicUsize, Ordering::Relaxed};
use testkit::manual::{follow, without_the_module};
use testkit::{Host, Server, now_ms, on_each, wait_until};

const FAR: i64 = 9_000_000_000_000;
const TO_REDIS_8: &str = "To Redis 8 or Valkey 9";
const REPLACING: &str = "Replacing the servers without either";
const TAKING_OUT: &str = "Taking the module out";

fn start_old(host: &Host) -> Server {
    let old = host.start();
    Workload::new(9, &old).run(1500);
    settle(&old);
    old
}

fn await_more_writes<T>(acknowledged: &AtomicUsize, writer: &std::thread::ScopedJoinHandle<T>) {
    let target = acknowledged.load(Relaxed) + 400;
    wait_until("the writer goes on", || {
        acknowledged.load(Relaxed) > target || writer.is_finished()
    });
}

pub fn upgrade_under_writes(from: &str, to: &str) {
    let mut old = start_old(&Host::named(from));
    let [mut first, mut second] = [(); 2].map(|()| Host::named(to).config().with_aof().start());
    let before = contents(&old);
    let port = AtomicU16::new(old.port);
    let done = AtomicBool::new(false);
    let acknowledged = AtomicUsize::new(0);
    let mut clients = [old.client(), first.client()];
    std::thread::scope(|scope| {
        let writer = scope.spawn(|| {
            let start = now_ms();
            while !done.load(Relaxed) && now_ms() < start + 200_000 {
                let n = acknowledged.load(Relaxed) as i64;
                let client = &mut clients[usize::from(port.load(Relaxed) == first.port)];
                // Redis 7.4 lacks HSETEX.
                let script = "redis.call('HSET', KEYS[1], ARGV[1], ARGV[2]) \
                    return redis.call('HPEXPIREAT', KEYS[1], ARGV[3], 'FIELDS', 1, ARGV[1])";
                let line = format!("EVAL \"{script}\" 1 w{} f{n} {n} {}", n % 300, FAR + n);
                match client.run(&line).as_str() {
                    "[1]" => drop(acknowledged.fetch_add(1, Relaxed)),
                    refusal => assert!(
                        refusal.starts_with("-READONLY") || refusal.starts_with("-UNBLOCKED"),
                        "{refusal}"
                    ),
                }
                std::thread::sleep(std::time::Duration::from_micros(200));
            }
        });
        await_more_writes(&acknowledged, &writer);
        follow(REPLACING, 1, &[("old", &old), ("new", &first), ("new", &second)]);
        await_more_writes(&acknowledged, &writer);
        follow(REPLACING, 2, &[("any-server", &second)]);
        let roles = [("old", &old), ("new", &first), ("other", &second)];
        follow("Failing over without", 1, &roles);
        port.store(first.port, Relaxed);
        for step in [3, 4] {
            follow("Failing over without", step, &roles);
        }
        await_more_writes(&acknowledged, &writer);
        old.shut_down();
        assert!(second.client().number("hashttl_hashes") >= 300);
        for (heading, step) in [(TO_REDIS_8, 2), (TO_REDIS_8, 3), (TAKING_OUT, 1)] {
            follow(heading, step, &[("primary", &first), ("replica", &second)]);
            await_more_writes(&acknowledged, &writer);
        }
        done.store(true, Relaxed);
    });
    second.catch_up(&first);
    for server in [&mut second, &mut first] {
        server.restart_with_own_file(without_the_module);
        let mut after = contents(server);
        for n in 0..acknowledged.load(Relaxed) as i64 {
            let fields = &mut after.get_mut(&(0, format!("w{}", n % 300))).unwrap().1;
            assert_eq!(fields.remove(&format!("f{n}")), Some((n.to_string(), FAR + n)));
        }
        after.retain(|(_, key), _| !key.starts_with('w'));
        assert_eq!(after, before);
    }
}

#[test]
fn from_redis_7_to_redis_8() {
    upgrade_under_writes("redis-7.0", "redis-8.2");
}

#[test]
fn from_valkey_8_to_valkey_9() {
    upgrade_under_writes("valkey-8.1", "valkey-9.1");
}

#[test]
fn staying_on_the_old_server_without_the_ttls() {
    on_each(Host::each(), |host| {
        let mut old = host.config().with_aof().start();
        let mut replica = old.start_replica();
        old.client().ok("HSETEX h EX 900 FIELDS 1 f v");
        replica.catch_up(&old);
        replica.client().await_number("aof_rewrite_in_progress", 0);
        let servers = [("primary", &old), ("replica", &replica)];
        follow("Staying on the old server", 2, &servers);
        follow(TAKING_OUT, 1, &servers);
        follow(TAKING_OUT, 2, &[("any-server", &replica)]);
        for server in [&mut replica, &mut old] {
            server.restart_with_own_file(without_the_module);
            server.client().check("HGETALL h -> ['f', 'v']\n COMMAND INFO hexpire -> [nil]");
        }
    });
}

#[test]
fn the_release_ends_with_a_stream_rule_and_the_check_warns_of_its_timers() {
    on_each(Host::newer(), |host| {
        let server = host.config().module("expiry-streams job:=due").start();
        let mut client = server.client();
        client.ok(&format!("HSETEX job:h EX 900 FIELDS 1 f v; HASHTTL.V1.SET h f v {FAR}"));
        let servers = [("primary", &server)];
        follow(TO_REDIS_8, 2, &servers);
        assert!(client.is_ttl_hash("job:h") && !client.is_ttl_hash("h"));
        let output = testkit::manual::check(&format!("-p {} --leaving", server.port));
        let printed = String::from_utf8(output.stdout).unwrap();
        assert!(printed.contains("Up to 1 timers are pending"), "{printed}");
        assert!(!printed.contains("Run HASHTTL.RELEASE"), "{printed}");

        client.ok("HASHTTL.CONFIG SET expiry-streams none");
        follow(TO_REDIS_8, 2, &servers);
        follow(TO_REDIS_8, 3, &servers);
    });
}
