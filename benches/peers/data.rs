//! The servers under test, their data, and load.

use redis::Value;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use testkit::{Client, Config, Host, Server};

/// What each round has measured for one subject. It is empty if the figure does not apply.
pub type Samples = Vec<f64>;

/// The module on each of [`HOSTS`], and then each of [`PEERS`] without it.
pub const SUBJECTS: [&str; 5] =
    ["hashttl on Redis 7.0", "hashttl on Valkey 8.1", "Redis 8.2", "Redis 8.10", "Valkey 9.1"];
pub const HOSTS: [&str; 2] = ["redis-7.0", "valkey-8.1"];
const PEERS: [&str; 3] = ["redis-8.2", "redis-8.10", "valkey-9.1"];

/// For the figures that take seconds to measure once.
pub const ROUNDS: usize = 3;
/// For the figures that are quick to measure once.
pub const MANY_ROUNDS: usize = 7;

pub const VALUE: &str = "0123456789abcdef";
/// redis-benchmark writes random numbers with twelve digits, so a TTL is a 1 and those.
pub const RANDOM_TTL: &str = "1__rand_int__";
const TTL_BASE: u64 = 1_000_000_000_000;

/// Puts this process, and so the load and the servers' background threads, on the second core.
/// A client that shared a core with the server would show as a slow command.
pub fn leave_the_first_core() {
    let pinned =
        Command::new("taskset").args(["-pc", "1", &std::process::id().to_string()]).output();
    assert!(pinned.unwrap().status.success(), "the benchmark needs two cores");
}

/// The server's main thread gets the first core. It propagates, as in production, to an AOF that
/// it neither syncs nor rewrites.
pub fn config(host: &str) -> Config {
    Host::named(host)
        .config()
        .with("server_cpulist 0\nbio_cpulist 1")
        .with("appendonly yes\nappendfsync no\nauto-aof-rewrite-percentage 0")
}

/// In the order of [`SUBJECTS`].
pub fn configs() -> Vec<Config> {
    let mut configs = HOSTS.map(config).to_vec();
    configs.extend(PEERS.map(|peer| config(peer).without_module()));
    configs
}

/// The one method of the benchmark: each round measures every subject once, in a new random order, so
/// that a slow spell of the machine hits them all. The result has a row for each figure.
pub fn interleave<S, const N: usize>(
    rounds: usize,
    subjects: &[S],
    figures: impl Fn(&S) -> [f64; N],
) -> [Vec<Samples>; N] {
    let mut rows = std::array::from_fn(|_| vec![Samples::new(); subjects.len()]);
    let mut order: Vec<_> = (0..subjects.len()).collect();
    for _ in 0..rounds {
        fastrand::shuffle(&mut order);
        for &column in &order {
            for (row, figure) in rows.iter_mut().zip(figures(&subjects[column])) {
                row[column].push(figure);
            }
        }
    }
    rows
}

pub fn key(n: usize) -> String {
    format!("key:{n:07}")
}

/// Gives `key` the numbered fields, each with a random TTL of many years.
pub fn fields(key: String, numbers: std::ops::Range<usize>) -> impl Iterator<Item = String> {
    numbers.map(move |n| {
        format!("HSETEX {key} PX {} FIELDS 1 {n:012} {VALUE}", TTL_BASE + fastrand::u64(..500_000))
    })
}

/// The arguments that name this many numbered fields, each followed by `suffix`.
pub fn names(numbers: std::ops::Range<usize>, suffix: &str) -> String {
    numbers.map(|n| format!(" {n:012} {suffix}")).collect()
}

/// redis-benchmark with pipelines of 32; `range` bounds each `__rand_int__`.
pub fn load(server: &Server, clients: usize, calls: usize, range: usize, call: &str) -> Command {
    let mut command = Command::new("redis-benchmark");
    let options = format!(
        "-h 127.0.0.1 -p {} -q -P 32 -c {clients} -n {calls} -r {range} {call}",
        server.port
    );
    command.args(options.split_whitespace()).stdout(Stdio::null());
    command
}

pub fn stop(mut traffic: Child) {
    traffic.kill().unwrap();
    traffic.wait().unwrap();
}

/// The time that all the server's threads have spent on a CPU.
pub fn cpu_seconds(server: &Server) -> f64 {
    let threads = std::fs::read_dir(format!("/proc/{}/task", server.pid())).unwrap();
    let nanos = threads.map(|thread| {
        let stats = std::fs::read_to_string(thread.unwrap().path().join("schedstat")).unwrap();
        stats.split(' ').next().unwrap().parse::<f64>().unwrap()
    });
    nanos.sum::<f64>() / 1e9
}

/// For each call of a run of redis-benchmark. A later `-P` in `call` overrides the pipeline's length.
pub fn cpu_nanos_a_call(server: &Server, calls: usize, range: usize, call: &str) -> f64 {
    let before = cpu_seconds(server);
    assert!(load(server, 8, calls, range, call).status().unwrap().success(), "{call}");
    (cpu_seconds(server) - before) * 1e9 / calls as f64
}

/// How long a PING takes, in milliseconds, after a short rest.
pub fn ping_ms(client: &mut Client) -> f64 {
    std::thread::sleep(Duration::from_micros(400));
    let sent = Instant::now();
    client.ok("PING");
    sent.elapsed().as_secs_f64() * 1000.0
}

/// By the server's slow log, which this empties.
pub fn slowest_ms(client: &mut Client) -> f64 {
    let entries: Vec<Vec<Value>> = client.get("SLOWLOG GET 100000");
    client.ok("SLOWLOG RESET");
    let micros = entries
        .into_iter()
        .map(|mut entry| redis::from_redis_value::<f64>(entry.swap_remove(2)).unwrap());
    micros.fold(0.0, f64::max) / 1000.0
}

/// Each server has its own name for the count.
pub fn expired_fields(client: &mut Client) -> i64 {
    let counts = client.infos(["hashttl_expired_fields", "expired_subkeys", "expired_fields"]);
    counts.iter().map(|count| count.parse().unwrap_or(0)).sum()
}

/// Gives a plain hash this many fields, a multiple of 1,000.
pub fn fill_plain(client: &mut Client, key: &str, fields: usize) {
    client.load(
        (0..fields).step_by(1000).map(|n| format!("HSET {key}{}", names(n..n + 1000, VALUE))),
    );
}

/// The sample at this share of the way through the sorted samples.
pub fn quantile(mut samples: Vec<f64>, share: f64) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[((samples.len() - 1) as f64 * share).round() as usize]
}
