//! What the ACL sync costs a server with many users.

use crate::data::{HOSTS, ROUNDS, config, interleave, quantile};
use crate::report::Table;
use std::time::Instant;
use testkit::{Client, Config};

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

fn figures(config: Config) -> [f64; 3] {
    let users: String = (0..USERS).map(|n| format!("user u{n} {RULES}\n")).collect();
    let config = Config { login: Some("AUTH secret".into()), ..config };
    let start = Instant::now();
    let server = config.with("requirepass secret").with(&users).start();
    let mut client = server.client();
    let seconds = start.elapsed().as_secs_f64();
    let setuser = time(&mut client, 1000, |n| format!("ACL SETUSER a{n} {RULES}"));
    let rewrite = time(&mut client, 1, |_| "CONFIG REWRITE".into()) / 1000.0;
    [seconds, setuser, rewrite]
}

pub fn run() -> Table {
    let columns = [
        "Redis 7.0 with hashttl",
        "Valkey 8.1 with hashttl",
        "Redis 7.0 alone",
        "Valkey 8.1 alone",
    ];
    let mut table = Table::with_columns("10,000 users with lists of commands", &columns);
    let configs = [HOSTS.map(config), HOSTS.map(|host| config(host).without_module())].concat();
    let [start, setuser, rewrite] = interleave(ROUNDS, &configs, |config| figures(config.clone()));
    table.add("From the start to the first reply, s", &start);
    table.add("ACL SETUSER, ms", &setuser);
    table.add("CONFIG REWRITE, s", &rewrite);
    table
}
