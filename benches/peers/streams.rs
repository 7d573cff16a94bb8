//! Expiry streams beside what people do without them: a sorted set of deadlines, a hash of values,
//! and a script that is called to move the due ones into a stream.

use crate::backlog;
use crate::data::{
    ROUNDS, VALUE, config, cpu_seconds, interleave, load, ping_ms, quantile, slowest_ms,
};
use crate::report::Table;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};
use testkit::{Client, Server, now_ms, outlast, wait_until};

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
        let time = deadline();
        let ids = first..first + each;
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
    let start = now_ms() + 1000;
    let mut consumer = server.client();
    let mut delays = Vec::new();
    set_timers(server, TIMERS, 1, || start + fastrand::i64(0..4000));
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
    let mut client = server.client();
    let start = now_ms() + 6000;
    client.ok("FLUSHALL");
    outlast(2500);
    let empty = client.number("used_memory");
    set_timers(server, TIMERS, 1, || start + 2500 + fastrand::i64(0..5000));
    outlast(start + 2400 - now_ms());
    let bytes = client.number("used_memory") - empty;
    let before = cpu_seconds(server);
    polled(server, || {
        outlast(5100);
        await_entries(&mut client, TIMERS);
    });
    [bytes as f64, (cpu_seconds(server) - before) * 1e9].map(|total| total / TIMERS as f64)
}

const MILLION: usize = 1_000_000;

/// The longest PING until the stream has a million entries.
fn longest_wait_ms(client: &mut Client, stream: &str) -> f64 {
    let mut longest = 0.0_f64;
    while client.get::<usize>(&format!("XLEN {stream}")) < MILLION {
        for _ in 0..20 {
            longest = longest.max(ping_ms(client));
        }
    }
    longest
}

/// Seconds for a million pipelined XADDs, and the longest PING meanwhile.
fn xadds(server: &Server) -> [f64; 2] {
    let mut client = server.client();
    client.ok("FLUSHALL");
    let xadd = format!(
        "XADD plain * key job:mail field __rand_int__ value {VALUE} deadline 1797840005000"
    );
    let start = Instant::now();
    let mut traffic = load(server, 8, MILLION, MILLION, &xadd).spawn().unwrap();
    let longest = longest_wait_ms(&mut client, "plain");
    let seconds = start.elapsed().as_secs_f64();
    assert!(traffic.wait().unwrap().success());
    [seconds, longest]
}

/// Seconds for a million timers with one deadline, and the longest PING meanwhile.
fn equal_deadlines(server: &Server) -> [f64; 2] {
    let deadline = now_ms() + if is_polled(server) { 14_000 } else { 7000 };
    set_timers(server, MILLION, 1000, || deadline);
    assert!(now_ms() < deadline, "the set-up was too slow");
    outlast(deadline - now_ms());
    let longest = polled(server, || longest_wait_ms(&mut server.client(), "due"));
    [(now_ms() - deadline) as f64 / 1000.0, longest]
}

/// Seconds for a million timers with random deadlines in 1,000 hashes, and the longest PING.
fn random_deadlines(server: &Server) -> [f64; 2] {
    backlog::load(server, 1000, 1000);
    let mut client = server.client();
    let start = Instant::now();
    client.ok("HASHTTL.CONFIG SET active-expire yes");
    let longest = longest_wait_ms(&mut client, "due");
    [start.elapsed().as_secs_f64(), longest]
}

/// The slowest of a few writes to a hash with a million due fields.
fn write_to_backlog_ms(server: &Server) -> f64 {
    backlog::load(server, 1, MILLION);
    let mut client = server.client();
    client.ok("CONFIG SET slowlog-log-slower-than 0; SLOWLOG RESET");
    client.ok("HSETEX job:0 EX 900 FIELDS 1 new v; HSET job:0 000000000007 v; HDEL job:0 new");
    let slowest = slowest_ms(&mut client);
    client.ok("CONFIG SET slowlog-log-slower-than 10000; FLUSHALL");
    client.ok("HASHTTL.CONFIG SET active-expire yes");
    slowest
}

const MEASURES: [&str; 11] = [
    "From the deadline to a blocked consumer, p99, ms",
    "1M timers with equal deadlines, in the time of 1M XADDs",
    "Longest wait of another client meanwhile, ms",
    "1M timers with random deadlines in 1,000 hashes, in the time of 1M XADDs",
    "Longest wait of another client during those, ms",
    "For scale: 1M pipelined XADDs, s",
    "Longest wait of another client during the XADDs, ms",
    "One write to a hash with 1M due fields, ms",
    "The slowest PING while 50,000 streams are held, ms",
    "Bytes for each pending timer",
    "CPU ns for each delivery, at 50,000 a second",
];

/// The streams' keys hold strings, so every hash is held back.
fn wait_among_held_streams_ms(server: &Server) -> f64 {
    const STREAMS: i64 = 50_000;
    let mut client = server.client();
    client.ok("HASHTTL.CONFIG SET expiry-streams job:=due:{}");
    client.load((0..STREAMS).map(|n| format!("SET due:{{{n}}} text")));
    client.load((0..STREAMS).map(|n| format!("HSETEX job:{{{n}}} PX 1 FIELDS 1 f v")));
    client.await_number("hashttl_stream_entries_held", STREAMS);
    let longest = (0..2000).map(|_| ping_ms(&mut client)).fold(0.0, f64::max);
    client.ok("FLUSHALL; HASHTTL.CONFIG SET expiry-streams job:=due");
    longest
}

fn round(server: &Server) -> [f64; MEASURES.len()] {
    let lateness = lateness_ms(server);
    let [xadds, xadds_wait] = xadds(server);
    let [equal, equal_wait] = equal_deadlines(server);
    let mut figures = [f64::NAN; MEASURES.len()];
    figures[..3].copy_from_slice(&[lateness, equal / xadds, equal_wait]);
    figures[5..7].copy_from_slice(&[xadds, xadds_wait]);
    figures[9..].copy_from_slice(&costs(server));
    if !is_polled(server) {
        let [random, random_wait] = random_deadlines(server);
        figures[3..5].copy_from_slice(&[random / xadds, random_wait]);
        figures[7] = write_to_backlog_ms(server);
        figures[8] = wait_among_held_streams_ms(server);
    }
    figures
}

pub fn run() -> Table {
    let columns =
        ["hashttl on Redis 7.0", "hashttl on Redis 8.2", "A poller on Redis 8.2, every 10 ms"];
    let mut table = Table::with_columns("Expired fields into a stream", &columns);
    let [older, newer] =
        ["redis-7.0", "redis-8.2"].map(|host| config(host).module("expiry-streams job:=due"));
    let servers = [older, newer.clone(), newer.without_module()].map(|config| config.start());
    for (measure, row) in MEASURES.iter().zip(interleave(ROUNDS, &servers, round)) {
        table.add(measure, &row);
    }
    table
}
