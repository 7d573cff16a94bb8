//! `hashttl-rdb inspect`.

use super::{FAR, data, run, saved, snapshot, with_field_ttls};
use serde_json::Value;
use testkit::{Host, on_each, outlast};

fn printed(args: &str, file: &[u8]) -> String {
    let output = run(&format!("inspect {args} -"), file);
    assert!(output.status.success(), "{}", super::messages(&output));
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn the_report_counts_each_database() {
    let config = Host::named("redis-6.2").config();
    let server = config.module("expiry-streams job:=due active-expire no").start();
    let mut client = server.client();
    client
        .ok("HSETEX job:h EX 900 FIELDS 2 a 1 b 2; HSETEX job:h PX 1 FIELDS 1 c 3; HSET job:h d 4");
    client.ok(
        "HSETEX \u{1b}[2J EX 900 FIELDS 1 f v; HSET plain f v; SET text v; SELECT 5; RPUSH list a",
    );
    outlast(2);
    let file = saved(&server);
    let report = printed("", &file);
    assert!(report.starts_with("Version: REDIS0009\nFirst written by: Redis 6.2."), "{report}");
    let expected = r#"
Database 0
  Keys: 4 (hash 3, string 1)
  Hashes with field TTLs: 2
  Fields with a TTL: 4
  Fields that are due now: 1
  Stream rule "job:=due": 1 hash
  Large hash with TTLs: "job:h", 4 fields
  Large hash with TTLs: "\x1b[2J", 1 field
  Hash with many TTLs: "job:h", 3 TTLs
  Hash with many TTLs: "\x1b[2J", 1 TTL
  Modules needed: hashttl

Database 5
  Keys: 1 (list 1)
  Hashes with field TTLs: 0
  Fields with a TTL: 0
  Fields that are due now: 0
  Modules needed: none
"#;
    assert!(report.ends_with(expected), "{report}");
    assert!(printed("--db 0 --match t*", &file).contains("Keys: 1 (string 1)"));

    let line: Value = serde_json::from_str(&printed("--json --match job:*", &file)).unwrap();
    assert_eq!([&line["form"], &line["stream_rule"]], ["hashttl", "job:=due"]);
    assert_eq!([&line["fields"][1]["due"], &line["fields"][2]["due"]], [false, true]);
}

fn bytes_of(text: &Value) -> Vec<u8> {
    let Some(hex) = text["hex"].as_str() else { return text.as_str().unwrap().into() };
    (0..hex.len()).step_by(2).map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap()).collect()
}

#[test]
fn the_json_has_every_byte_and_deadline_of_every_hash() {
    on_each(Host::each_and_newer(), |host| {
        let server = with_field_ttls(&host).start();
        data::fill(&server, 3, 400);
        server.client().ok(&format!("HSET h f v; PEXPIREAT h {FAR}"));
        let mut expected = snapshot::take(&server);
        expected.retain(|_, contents| contents.kind == "hash");

        let mut found = snapshot::Snapshot::new();
        for line in printed("--json", &saved(&server)).lines() {
            let line: Value = serde_json::from_str(line).unwrap();
            let mut fields = line["fields"].as_array().unwrap().clone();
            fields.sort_by_key(|field| bytes_of(&field["field"]));
            let deadline = line["key_deadline"].as_i64().unwrap_or(-1);
            let mut contents =
                snapshot::Contents { kind: "hash".into(), deadline, ..Default::default() };
            for field in fields {
                contents.items.extend([bytes_of(&field["field"]), bytes_of(&field["value"])]);
                contents.field_deadlines.push(field["deadline"].as_i64().unwrap_or(-1));
            }
            found.insert((line["db"].as_u64().unwrap() as u8, bytes_of(&line["key"])), contents);
        }
        snapshot::assert_equal(&found, &expected);
    });
}

#[test]
fn the_report_names_the_hash_with_the_most_ttls_and_a_timer_that_outlives_its_key() {
    let server = Host::named("redis-7.0").config().module("expiry-streams job:=due").start();
    let mut client = server.client();
    for key in 0..6 {
        client.load((0..50).map(|n| format!("HSET wide:{key} {n} v")));
        client.ok(&format!("HEXPIRE wide:{key} 900 FIELDS 1 0; EXPIRE wide:{key} 800"));
    }
    client.load((0..40).map(|n| format!("HSETEX job:many EX 900 FIELDS 1 {n} v")));
    client.ok("EXPIRE job:many 1000; HSETEX job:lost EX 900 FIELDS 1 f v; EXPIRE job:lost 800");
    let report = printed("", &saved(&server));
    for text in ["many TTLs: \"job:many\", 40 TTLs", "before one of their timers: 1 (\"job:lost\")"]
    {
        assert!(report.contains(text), "{report}");
    }
}
