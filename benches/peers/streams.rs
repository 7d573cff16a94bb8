//! Expiry streams beside what people do without them: a sorted set of deadlines, a hash of values,
//! and a script that is called to move the due ones into a stream.

use crate::data::{VALUE, config, cpu_seconds, load, ping_ms, quantile};
use crate::harness::{Client, Server, now_ms, outlast, wait_until};
use crate::report::Table;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

const PERIOD: Duration = Duration::from_millis(10);
const BATCH: usize = 128;
const POLL: &str = "local due = redis.call('ZRANGEBYSCORE', KEYS[1], 0, ARGV[1], 'WITHSCORES', 'LIMIT', 0, ARGV[2]) \
    local ids = {} for n = 1, #due, 2 do ids[#ids + 1] = due[n] end if #ids == 0 then return 0 end \
    for n, value in ipairs(redis.call('HMGET', KEYS[2], unpack(ids))) do \
    redis.call('XADD', KEYS[3], '*', 'key', KEYS[2], 'field', ids[n], 'value', value, 'deadline', due[2 * n]) end \
    redis.call('ZREM', KEYS[1], unpack(ids)) return redis.call('HDEL', KEYS[2], unpack(ids))";

fn is_polled(server: &Server) -> bool {
    server.config.module.is_none()
}

/// `deadline` is asked once for `each` of them.
fn set_timers(server: &Server, count: usize, each: usize, mut deadline: impl FnMut() -> i64) {
    let mut client = server.client();
    client.ok("FLUSHALL");
    client.load((0..count).step_by(each).flat_map(|first| {
        let (time, ids) = (deadline(), first..first + each);
        let pairs: String = ids.clone().map(|n| format!(" {n:012} {VALUE}")).collect();
        if is_polled(server) {
            let scores: String = ids.map(|n| format!(" {time} {n:012}")).collect();
            vec![format!("ZADD times{scores}"), format!("HSET job:mail{pairs}")]
        } else {
            vec![format!("HSETEX job:mail PXAT {time} FIELDS {each}{pairs}")]
        }
    }));
}

/// Does `work` while the poller runs, if the server needs one.
fn polled<R>(server: &Server, work: impl FnOnce() -> R) -> R {
    let is_over = AtomicBool::new(!is_polled(server));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let mut client = server.client();
            let sha: String = client.get(&format!("SCRIPT LOAD \"{POLL}\""));
            let end = Instant::now() + Duration::from_secs(120);
            while !is_over.load(Relaxed) && Instant::now() < end {
                let call = format!("EVALSHA {sha} 3 times job:mail due {} {BATCH}", now_ms());
                if client.get::<usize>(&call) < BATCH {
                    std::thread::sleep(PERIOD);
                }
            }
        });
        let result = work();
        is_over.store(true, Relaxed);
        result
    })
}

type Entries = Vec<(String, Vec<String>)>;

fn lateness_ms(server: &Server) -> f64 {
    const TIMERS: usize = 2000;
    let (start, mut consumer, mut delays) = (now_ms() + 1000, server.client(), Vec::new());
    set_timers(server, TIMERS, 1, || start + fastrand::i64(0..8000));
    consumer.ok("XGROUP CREATE due workers 0 MKSTREAM");
    polled(server, || {
        while delays.len() < TIMERS {
            let streams: Vec<(String, Entries)> =
                consumer.get("XREADGROUP GROUP workers w BLOCK 0 STREAMS due >");
            let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs_f64() * 1000.0;
            delays.extend(
                streams[0].1.iter().map(|(_, words)| now - words[7].parse::<f64>().unwrap()),
            );
        }
    });
    quantile(delays, 0.99)
}

fn await_entries(client: &mut Client, count: usize) {
    wait_until("all have arrived", || client.get::<usize>("XLEN due") == count);
}

/// Bytes for each pending timer, and CPU ns for each delivery, at 50,000 a second.
fn costs(server: &Server) -> [f64; 2] {
    const TIMERS: usize = 250_000;
    let (mut client, start) = (server.client(), now_ms() + 6000);
    client.ok("FLUSHALL");
    outlast(2500);
    let empty = client.number("used_memory");
    set_timers(server, TIMERS, 1, || start + 2500 + fastrand::i64(0..5000));
    outlast(start + 2400 - now_ms());
    let (bytes, before) = (client.number("used_memory") - empty, cpu_seconds(server));
    polled(server, || {
        outlast(5100);
        await_entries(&mut client, TIMERS);
    });
    [bytes as f64, (cpu_seconds(server) - before) * 1e9].map(|total| total / TIMERS as f64)
}

/// Seconds for a million at once, the same in the time of a million XADDs, and the longest PING.
fn burst(server: &Server) -> [f64; 3] {
    const TIMERS: usize = 1_000_000;
    let (mut client, start) = (server.client(), Instant::now());
    let xadd = format!(
        "XADD plain * key job:mail field __rand_int__ value {VALUE} deadline 1797840005000"
    );
    assert!(load(server, 8, TIMERS, TIMERS, &xadd).status().unwrap().success());
    let (xadds, deadline) = (start.elapsed().as_secs_f64(), now_ms() + 8000);
    set_timers(server, TIMERS, 1000, || deadline);
    assert!(now_ms() < deadline, "the set-up was too slow");
    outlast(deadline - now_ms());
    let longest = polled(server, || {
        let mut longest = 0.0_f64;
        while client.get::<usize>("XLEN due") < TIMERS {
            longest = (0..20).map(|_| ping_ms(&mut client)).fold(longest, f64::max);
        }
        longest
    });
    let seconds = (now_ms() - deadline) as f64 / 1000.0;
    [seconds, seconds / xadds, longest]
}

pub fn run() -> Table {
    let columns =
        ["hashttl on Redis 7.0", "hashttl on Redis 8.2", "A poller on Redis 8.2, every 10 ms"];
    let mut table = Table::with_columns("Expired fields into a stream", &columns);
    let [older, newer] =
        ["redis-7.0", "redis-8.2"].map(|host| config(host).module("expiry-streams job:=due"));
    let figures = [older, newer.clone(), newer.without_module()].map(|config| {
        let server = config.start();
        let first = [quantile([(); 3].map(|()| lateness_ms(&server)).into(), 0.5)];
        let bursts = [(); 3].map(|()| burst(&server));
        let burst = [0, 1, 2].map(|nth| quantile(bursts.map(|run| run[nth]).into(), 0.5));
        [&first[..], &costs(&server), &burst].concat()
    });
    let measures = [
        "From the deadline to a blocked consumer, p99, ms",
        "Bytes for each pending timer",
        "CPU ns for each delivery, at 50,000 a second",
        "1M due at once, s",
        "The same, in the time of 1M pipelined XADDs",
        "Longest wait of another client meanwhile, ms",
    ];
    for (nth, measure) in measures.iter().enumerate() {
        table.add(measure, &figures.each_ref().map(|column| column[nth]));
    }
    table
}
