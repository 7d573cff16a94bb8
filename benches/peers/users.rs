//! What the ACL sync costs a server with many users.

use crate::data::{HOSTS, WITH_AND_WITHOUT, config, quantile};
use crate::harness::{Client, Config};
use crate::report::Table;
use std::time::Instant;

const USERS: usize = 10_000;
const RULES: &str = "on >secret ~app:* +get +set +hget +hset +hdel +hgetall +multi +exec";

/// The median time of the lines, sent together, in ms.
fn time(client: &mut Client, rounds: usize, lines: impl Fn(usize) -> String) -> f64 {
    let times = (0..rounds).map(|round| {
        let lines: Vec<_> = lines(round).split(';').map(String::from).collect();
        let start = Instant::now();
        client.attempt(&lines).unwrap();
        start.elapsed().as_secs_f64() * 1000.0
    });
    quantile(times.collect(), 0.5)
}

fn figures(config: Config) -> [f64; 7] {
    let users: String = (0..USERS).map(|n| format!("user u{n} {RULES}\n")).collect();
    let config = Config { login: Some("AUTH secret".into()), ..config };
    let start = Instant::now();
    let server = config.with("requirepass secret").with(&users).start();
    let mut client = server.client();
    let seconds = start.elapsed().as_secs_f64();
    let (lines, mut queuing) = (server.log().matches("<hashttl>").count(), server.client());
    let bare = time(&mut client, 1000, |n| format!("ACL SETUSER a{n} {RULES}"));
    let queued = time(&mut client, 1000, |n| format!("MULTI;ACL SETUSER b{n} {RULES};EXEC"));
    queuing.ok("MULTI; ACL SETUSER pending on");
    let exec = time(&mut client, 1000, |_| "MULTI;SET a 1;EXEC".into());
    let refused =
        time(&mut Client::connect(server.port).unwrap(), 1000, |_| "CONFIG REWRITE".into());
    let rewrite = time(&mut client, 1, |_| "CONFIG REWRITE".into()) / 1000.0;
    [seconds, lines as f64, bare, queued, exec, refused, rewrite]
}

pub fn run() -> Table {
    let mut table = Table::with_columns("10,000 users with allow-lists", &WITH_AND_WITHOUT);
    let configs = [HOSTS.map(config), HOSTS.map(|host| config(host).without_module())].concat();
    let columns: Vec<_> = configs.into_iter().map(figures).collect();
    let measures = [
        "From the start to the first reply, s",
        "The module's lines in the log",
        "ACL SETUSER, ms",
        "The same in MULTI, ms",
        "Another client's transaction while one is queued, ms",
        "CONFIG REWRITE that gets NOAUTH, ms",
        "CONFIG REWRITE, s",
    ];
    for (nth, measure) in measures.iter().enumerate() {
        table.add(measure, &columns.iter().map(|column| column[nth]).collect::<Vec<_>>());
    }
    table
}
