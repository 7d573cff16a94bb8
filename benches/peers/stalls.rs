//! Ordinary things that could hold up the whole server.

use crate::data::{
    HOSTS, VALUE, WITH_AND_WITHOUT, config, cpu_seconds, expired_fields, fill_plain, load, measure,
    names, ping_ms, quantile, slowest_ms, stop,
};
use crate::harness::{Client, Server, now_ms, outlast, wait_until};
use crate::report::Table;
use std::time::{Duration, Instant};

const FIELDS: usize = 1_000_000;
const GIVE_UP: Duration = Duration::from_secs(10);

type Fill<'a> = &'a dyn Fn(&mut Client);

/// Its main thread has the other core.
fn start_replica(primary: &Server) -> Server {
    let replica = primary.config.clone().with("server_cpulist 1\nappendonly no").start();
    replica.follow(primary);
    replica
}

/// All but one field of `h` get one deadline, which this waits for.
fn let_fall_due(client: &mut Client) {
    client.ok("FLUSHALL; HSETEX h EX 9000 FIELDS 1 lasting v");
    fill_plain(client, "h", FIELDS);
    let deadline = now_ms() + 6000;
    client.load(
        (0..FIELDS)
            .step_by(1000)
            .map(|n| format!("HPEXPIREAT h {deadline} FIELDS 1000{}", names(n..n + 1000, ""))),
    );
    assert!(now_ms() < deadline, "the set-up was too slow");
    outlast(deadline - now_ms());
}

/// Seconds to clear and the median PING, while ten clients loop on HLEN and HRANDFIELD.
fn counting_while_due(server: &Server) -> [f64; 2] {
    let mut client = server.client();
    let goal = expired_fields(&mut client) + FIELDS as i64;
    let_fall_due(&mut client);
    let (start, mut pings) = (Instant::now(), Vec::new());
    let traffic = ["HLEN h", "HRANDFIELD h"]
        .map(|call| load(server, 5, 1_000_000_000, 1, &format!("-P 1 {call}")).spawn().unwrap());
    while start.elapsed() < GIVE_UP && (pings.is_empty() || expired_fields(&mut client) < goal) {
        pings.extend((0..20).map(|_| ping_ms(&mut client)));
    }
    let seconds = if start.elapsed() < GIVE_UP { start.elapsed().as_secs_f64() } else { f64::NAN };
    traffic.into_iter().for_each(stop);
    [seconds, quantile(pings, 0.5)]
}

/// The first HLEN on a replica that holds a million due fields, and later calls, in ms.
fn counting_on_a_replica(server: &Server) -> [f64; 2] {
    let (replica, mut client) = (start_replica(server), server.client());
    client.ok("DEBUG SET-ACTIVE-EXPIRE 0");
    client.value("HASHTTL.CONFIG SET active-expire no");
    let_fall_due(&mut client);
    replica.catch_up(server);
    let mut reader = replica.client();
    reader.ok("CONFIG SET slowlog-log-slower-than 0");
    let mut time = |call: &str| {
        reader.ok(&format!("SLOWLOG RESET; {call}"));
        slowest_ms(&mut reader)
    };
    let first = time("HLEN h");
    [
        first,
        ["HLEN h", "HRANDFIELD h"]
            .map(|call| quantile([(); 9].map(|()| time(call)).into(), 0.5))
            .into_iter()
            .fold(0.0, f64::max),
    ]
}

/// The caller's wait, and the longest of another client and of a replica's, in ms. The others are
/// watched for a second longer, while the server frees the plain hash.
fn waits(server: &Server, fill: Fill, call: &str) -> [f64; 3] {
    let replica = start_replica(server);
    let runs = [(); 3].map(|()| {
        let (mut caller, mut others) = (server.client(), [server.client(), replica.client()]);
        caller.ok("FLUSHALL");
        fill(&mut caller);
        replica.catch_up(server);
        outlast(300);
        let mut longest = [0.0_f64; 2];
        let waited = std::thread::scope(|scope| {
            let calling = scope.spawn(|| {
                let start = Instant::now();
                caller.ok(call);
                let waited = start.elapsed();
                outlast(1000);
                waited
            });
            while !calling.is_finished() {
                longest = [0, 1].map(|nth| longest[nth].max(ping_ms(&mut others[nth])));
            }
            calling.join().unwrap()
        });
        [waited.as_secs_f64() * 1000.0, longest[0], longest[1]]
    });
    [0, 1, 2].map(|figure| quantile(runs.map(|run| run[figure]).into(), 0.5))
}

fn seconds_to_free(server: &Server) -> [f64; 1] {
    let mut client = server.client();
    let empty = client.number("used_memory");
    client.load((0..2_000_000).map(|n| format!("HSETEX key:{n:07} EX 9000 FIELDS 1 f {VALUE}")));
    let (full, start) = (client.number("used_memory"), Instant::now());
    client.ok("FLUSHALL ASYNC");
    wait_until("the memory is back", || {
        client.number("used_memory") < empty + (full - empty) / 100
    });
    [start.elapsed().as_secs_f64()]
}

pub fn run() -> Table {
    let mut table = Table::new("Stalls");
    let [seconds, ping] = measure(|server| counting_while_due(server));
    table.compare(
        "1M fields of one hash fall due under HLEN and HRANDFIELD: time to clear, s (– is over 10)",
        &seconds,
    );
    table.compare("Median PING meanwhile, ms", &ping);
    let [first, later] = measure(|server| counting_on_a_replica(server));
    table.add("A replica holds 1M due fields: first HLEN, ms", &first);
    table.add("Later HLEN or HRANDFIELD, whichever is slower, ms", &later);
    let value = "x".repeat(1 << 20);
    let fills: [(&str, Fill); 2] = [
        ("1M fields", &|client| fill_plain(client, "h", FIELDS)),
        ("300 values of 1 MB", &|client| {
            (0..300).for_each(|n| client.ok(&format!("HSET h {n:012} {value}")))
        }),
    ];
    for (shape, fill) in fills {
        let [caller, other, replica] =
            measure(|server| waits(server, fill, "HEXPIRE h 900 FIELDS 1 000000000000"));
        table.add(&format!("First TTL on {shape}: the caller waits, ms"), &caller);
        table.add("Longest wait of another client, ms", &other);
        table.add("Longest wait of a replica's client, ms", &replica);
        let [_, other, replica] = measure(|server| waits(server, fill, "UNLINK h"));
        table.add("For scale, UNLINK of that plain hash: another client, ms", &other);
        table.add("A replica's client, ms", &replica);
    }
    let [seconds] = measure(|server| seconds_to_free(server));
    table.compare("FLUSHALL ASYNC of 2M hashes: until the memory is back, s", &seconds);
    table
}

/// Server CPU time for a plain HGET, among idle connections and ten transactions a second.
fn hget_among_transactions(server: &Server) -> f64 {
    const CALLS: usize = 1_000_000;
    let _idle: Vec<_> = (0..5000).map(|_| server.client()).collect();
    let mut client = server.client();
    client.ok("HSET plain f v");
    outlast(3000);
    let before = cpu_seconds(server);
    let mut traffic = load(server, 8, CALLS, 1, "HGET plain f").spawn().unwrap();
    while traffic.try_wait().unwrap().is_none() {
        client.ok("MULTI; SET a 1; EXEC");
        outlast(100);
    }
    (cpu_seconds(server) - before) * 1e9 / CALLS as f64
}

pub fn routing() -> Table {
    let mut table =
        Table::with_columns("Plain hashes while transactions are about", &WITH_AND_WITHOUT);
    let configs = [HOSTS.map(config), HOSTS.map(|host| config(host).without_module())].concat();
    let figures: Vec<_> = configs
        .into_iter()
        .map(|config| {
            let server = config.start();
            let cost = quantile([(); 3].map(|()| hget_among_transactions(&server)).into(), 0.5);
            let (mut client, value) = (server.client(), "x".repeat(1 << 20));
            client.ok(&format!(
                "HSET long f {}; CONFIG SET slowlog-log-slower-than 0",
                value.repeat(100)
            ));
            (0..200).for_each(|n| client.ok(&format!("HSET many {n} {value}")));
            let [length, names] =
                ["HSTRLEN long f", "HSCAN many 0 COUNT 1000 NOVALUES"].map(|call| {
                    client.ok(&format!("SLOWLOG RESET; MULTI; {call}"));
                    if client.run("EXEC").starts_with("[-") {
                        f64::NAN
                    } else {
                        slowest_ms(&mut client)
                    }
                });
            [cost, length, names]
        })
        .collect();
    let measures = [
        "HGET among 5,000 idle clients and ten MULTIs a second, CPU ns",
        "HSTRLEN of 100 MB in MULTI, ms",
        "HSCAN NOVALUES over 200 values of 1 MB in MULTI, ms",
    ];
    for (nth, measure) in measures.iter().enumerate() {
        table.add(measure, &figures.iter().map(|column| column[nth]).collect::<Vec<_>>());
    }
    table
}
