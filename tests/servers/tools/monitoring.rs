//! The example for Prometheus, with Debian's exporter and promtool.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::{Command, Stdio};
use testkit::{Host, Process, ROOT, free_port, on_each, outlast, show, wait_until};

fn tool(name: &str) -> Command {
    Command::new(format!("{ROOT}/.tools/prometheus/usr/bin/{name}"))
}

fn scrape(port: u16) -> std::io::Result<String> {
    let mut stream = TcpStream::connect(("127.0.0.1", port))?;
    let mut page = String::new();
    stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n")?;
    stream.read_to_string(&mut page).map(|_| page)
}

fn metric(page: &str, name: &str) -> f64 {
    let start = format!("redis_script_values{{key=\"hashttl_{name}\"}} ");
    page.lines().find_map(|line| line.strip_prefix(&start)).unwrap().parse::<f64>().unwrap()
}

#[test]
#[ignore = "`make test-dist` runs it"]
fn the_exporter_gets_our_numbers_from_a_primary_and_a_replica() {
    on_each(Host::each(), |host| {
        let primary = host.start_passive();
        primary.client().ok("HSET h a 1 b 2 c 3; HPEXPIRE h 1 FIELDS 2 a b");
        let replica = primary.start_replica();
        outlast(20);
        for (server, is_primary) in [(&primary, true), (&replica, false)] {
            let port = free_port();
            let mut command = tool("prometheus-redis-exporter");
            command.args([
                "-redis.addr",
                &format!("127.0.0.1:{}", server.port),
                "-web.listen-address",
                &format!("127.0.0.1:{port}"),
            ]);
            command
                .args(["-script", &format!("{ROOT}/examples/prometheus/hashttl.lua")])
                .stderr(Stdio::null());
            let _exporter = Process::start(&mut command);
            wait_until("the exporter listens", || scrape(port).is_ok());
            let page = scrape(port).unwrap();
            assert!(page.contains("\nredis_unexpected_error_replies 0\n"));
            assert_eq!([metric(&page, "hashes"), metric(&page, "fields_with_ttl")], [1.0, 2.0]);
            assert_eq!(
                [
                    metric(&page, "expiry_lag_ms") >= 19.0,
                    metric(&page, "slowest_conversion_us") > 0.0
                ],
                [is_primary; 2]
            );
        }
    });
}

#[test]
fn the_script_names_a_stream_that_is_over_its_bound() {
    let script = std::fs::read(format!("{ROOT}/examples/prometheus/hashttl.lua")).unwrap();
    on_each(Host::each(), |host| {
        let server = host.config().module("expiry-streams job:=due expiry-stream-maxlen 1").start();
        let mut client = server.client();
        client.ok("XGROUP CREATE due w 0 MKSTREAM; HSETEX job:h PXAT 1 FIELDS 2 a 1 b 2");
        let values = show(&client.call(&[&b"EVAL"[..], &script, b"0"]));
        assert!(values.ends_with("'hashttl_over_bound:db=0,stream=due,group=w', '2']"), "{values}");
    });
}

#[test]
#[ignore = "`make test-dist` runs it"]
fn the_alerts_fire_and_end() {
    let output = tool("promtool")
        .args(["test", "rules", &format!("{ROOT}/tests/fixtures/alerts-test.yml")])
        .output()
        .unwrap();
    assert!(output.status.success(), "{output:?}");
}
