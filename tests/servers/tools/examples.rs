//! The examples run, with the client libraries' own methods and default protocols.

use std::process::Command;
use testkit::cluster::{node, start_cluster};
use testkit::{Client, Host, ROOT, Server, on_each};

fn python() -> String {
    format!("{ROOT}/.tools/python/bin/python")
}

fn output_of(interpreter: &str, script: &str, server: &Server) -> String {
    let mut command = Command::new(interpreter);
    command.arg(format!("{ROOT}/examples/{script}")).arg(server.port.to_string());
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn assert_runs(interpreter: &str, script: &str) {
    on_each(Host::each(), |host| {
        let printed = output_of(interpreter, script, &host.start()).replace([' ', '"', '\''], "");
        assert_eq!(printed, "TTLs:[-1,2,-2]\nNow:{user:alice,token:xyz}\nLater:{user:alice}\n");
    });
}

#[test]
fn redis_py() {
    assert_runs(&python(), "python/session.py");
}

#[test]
fn node_redis() {
    assert_runs("node", "node/session.js");
}

#[test]
fn expiry_streams_and_the_rate_limiter() {
    let retries = "job 1, try 1: done\njob 2, try 1: failed\njob 2, try 2: failed\njob 2, try 3: done\n\
        job 4, try 1: failed\njob 4: cancelled\n";
    let examples = [
        ("delayed_jobs", retries),
        ("session_cleanup", "phone of session:alice has ended\ncarts left: 1\n"),
        ("presence", "online: alice bob\nbob went offline on the laptop\nonline: alice\n"),
        ("rate_limiter", "burst: True True True False False\nlater: True\n"),
    ];
    on_each(Host::each(), |host| {
        for (name, expected) in examples {
            let script = format!("python/{name}.py");
            let text = std::fs::read_to_string(format!("{ROOT}/examples/{script}")).unwrap();
            let args = text.split_once("ARGS='").and_then(|(_, rest)| rest.split('\'').next());
            let server = host.config().module(args.unwrap_or("")).start();
            assert_eq!(output_of(&python(), &script, &server), expected);
        }
    });
}

const OLD_JOBS: usize = 3000;

/// Fills the server with entries. Each tenth is of a job that succeeds only at its third try.
fn fill_with_jobs(client: &mut Client) {
    for n in 0..OLD_JOBS {
        let task = if n % 10 == 0 { "flaky" } else { "plain" };
        let job = format!(r#"{{"task": "{task}", "tries": 0, "text": "{}"}}"#, "x".repeat(500));
        client.call(&["HSETEX", "job:mail", "PXAT", "1", "FIELDS", "1", &format!("old{n}"), &job]);
    }
    let limit = client.number("used_memory") - (1 << 20);
    client.ok(&format!("CONFIG SET maxmemory {limit}"));
    client.expect_error("SET a 1", "OOM");
}

#[test]
fn the_job_worker_makes_room_on_a_full_server_and_passes_over_an_entry_that_is_gone() {
    on_each(Host::each(), |host| {
        for has_group in [true, false] {
            let server = host.config().module("expiry-streams job:=due").start();
            let mut client = server.client();
            if has_group {
                client.ok("XGROUP CREATE due workers 0 MKSTREAM; XADD due 1-1 a b");
                client.ok("XREADGROUP GROUP workers dead STREAMS due >");
                client.ok("XCLAIM due workers dead 0 1-1 IDLE 60000; XDEL due 1-1");
            }
            fill_with_jobs(&mut client);

            let printed = output_of(&python(), "python/delayed_jobs.py", &server);
            assert_eq!(
                printed
                    .lines()
                    .filter(|line| line.contains("old") && line.ends_with("done"))
                    .count(),
                OLD_JOBS
            );
            assert_eq!(printed.matches("job old").count(), OLD_JOBS + 2 * OLD_JOBS / 10);
            client.check("XLEN due -> 0\n XPENDING due workers - + 9 -> []\n SET a 1 -> +OK");
        }
    });
}

#[test]
fn jobs_in_a_cluster() {
    on_each(Host::each(), |host| {
        let nodes = start_cluster(&node(&host).module("expiry-streams job:=due:{}"), 0);
        assert_eq!(output_of(&python(), "python/cluster_jobs.py", &nodes[0]), "jobs done: 100\n");
    });
}
