//! A server whose instructions are counted.

use testkit::{Config, Server};

const COUNTS: &str = "counts";

/// Its cron runs once a second, so that it adds little to a count.
pub fn start(config: Config) -> Server {
    start_counting_within(config, &[])
}

/// With any `functions`, only the instructions within those count. None of them may call another.
pub fn start_counting_within(config: Config, functions: &[&str]) -> Server {
    let mut wrapper = vec![
        "valgrind".into(),
        "--tool=callgrind".into(),
        format!("--callgrind-out-file={COUNTS}"),
        // callgrind_control interrupts the server by ptrace, which sometimes kills it.
        "--dump-before=echoCommand".into(),
    ];
    for function in functions {
        wrapper.push(format!("--toggle-collect={function}"));
    }
    Config { wrapper, ..config }.with("hz 1").start()
}

/// The instructions that the server runs during `work`.
pub fn count(server: &Server, work: impl FnOnce()) -> f64 {
    let mut client = server.client();
    client.ok("ECHO start");
    work();
    client.ok("ECHO end");

    // The dumps are numbered from 1.
    let path_of = |nth: usize| server.path(&format!("{COUNTS}.{nth}"));
    let mut last = 1;
    while path_of(last + 1).exists() {
        last += 1;
    }
    let dump = std::fs::read_to_string(path_of(last)).unwrap();
    let total = dump.lines().find_map(|line| line.strip_prefix("summary: ")).unwrap();
    total.parse().unwrap()
}

/// As [`count`], after a run of `work` that warms the server up.
pub fn count_warm(server: &Server, work: impl Fn()) -> f64 {
    work();
    count(server, work)
}
