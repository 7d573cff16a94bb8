//! The recipes of docs/backups.md. Their commands are read from it, and run as they are written.

use super::{FAR, data, snapshot, target};
use tempfile::TempDir;
use testkit::cluster::{node, start_shards};
use testkit::manual::{follow, lines_of, run_in};
use testkit::{Host, Server, on_each};

const OPENING: &str = "Opening a backup without the module";
const IMPORTING: &str = "Importing into a running server";
const GOING_BACK: &str = "Going back after an upgrade";

fn step(dir: &TempDir, heading: &str, step: usize, servers: &[(&str, &Server)]) -> String {
    run_in(dir.path(), &lines_of(heading, step).concat(), servers)
}

/// A Redis 6.2 with the module gives a backup to each stock server, whose own file then comes back.
pub fn there_and_back(keys: usize, newer: impl Iterator<Item = Host>) {
    let old_host = Host::named("redis-6.2");
    let old = old_host.start();
    data::fill(&old, 11, keys);
    let expected = snapshot::take(&old);
    on_each(newer, |host| {
        let dir = TempDir::new().unwrap();
        step(&dir, OPENING, 1, &[("old", &old)]);
        run_in(
            dir.path(),
            &lines_of(OPENING, 2).concat().replace("redis-8.2", &target(&host)),
            &[],
        );
        let new = host.config().without_module().start_in(dir);
        snapshot::assert_equal(&snapshot::take(&new), &expected);

        let dir = TempDir::new().unwrap();
        follow(GOING_BACK, 1, &[("new", &new)]);
        std::fs::copy(new.path("dump.rdb"), dir.path().join("backup.rdb")).unwrap();
        drop(new);
        step(&dir, GOING_BACK, 2, &[]);
        snapshot::assert_equal(&snapshot::take(&old_host.config().start_in(dir)), &expected);
    });

    let dir = TempDir::new().unwrap();
    step(&dir, OPENING, 1, &[("old", &old)]);
    step(&dir, OPENING, 3, &[]);
    let stock = old_host.config().without_module().start_in(dir);
    snapshot::assert_equal(&snapshot::values(&stock), &snapshot::values(&old));
}

#[test]
fn opening_a_backup_and_going_back() {
    there_and_back(300, Host::newer());
}

#[test]
fn analysing_a_backup() {
    const ANALYSING: &str = "Analysing a backup";
    let host = Host::named("redis-6.2");
    let old = host.config().module("expiry-streams job:=due").start();
    old.client().ok("HSETEX session:1 EX 900 FIELDS 1 f v; HSETEX job:h EX 900 FIELDS 1 f v");
    let dir = TempDir::new().unwrap();
    step(&dir, OPENING, 1, &[("old", &old)]);
    assert!(step(&dir, ANALYSING, 1, &[]).contains("Hashes with field TTLs: 2"));
    let json = step(&dir, ANALYSING, 2, &[]);
    assert!(json.lines().count() == 1 && json.contains("session:1"), "{json}");
    step(&dir, ANALYSING, 3, &[]);
    let stock = host.config().without_module().with("dbfilename plain.rdb").start_in(dir);
    stock.client().expect("DBSIZE", "2");
}

#[test]
fn importing_into_a_running_server() {
    let stock = Host::named("valkey-9.1").config().without_module();
    on_each(Host::each(), |host| {
        let old = host.start();
        data::fill(&old, 12, 200);
        let new = stock.clone().with("user user on >password ~* +@all").start();
        let servers = [("old", &old), ("new", &new)];
        let dir = TempDir::new().unwrap();
        for number in 1..=3 {
            step(&dir, IMPORTING, number, &servers);
        }
        snapshot::assert_equal(&snapshot::take(&new), &snapshot::take(&old));
    });
}

/// From three shards of Redis 6.2 with the module into four of a stock Valkey 9.1.
pub fn move_a_cluster(keys: usize) {
    const MOVING: &str = "Moving a cluster";
    let old = start_shards(&node(&Host::named("redis-6.2")), 3, 0);
    let new = start_shards(&node(&Host::named("valkey-9.1")).without_module(), 4, 0);
    data::fill_cluster(&old, 13, keys);
    // This name's slot is the first primary's in either cluster.
    old[0].client().ok(&format!("HSETEX b PXAT {FAR} FIELDS 1 f v"));
    let servers = [("old", &old[0]), ("new", &new[0])];
    let dir = TempDir::new().unwrap();
    let total = keys + 1;
    step(&dir, MOVING, 1, &servers);
    assert!(step(&dir, MOVING, 2, &servers).contains(&format!("All of {total} keys")));
    assert!(step(&dir, MOVING, 3, &servers).contains(&format!("Compared {total} keys")));
    assert_eq!(new.iter().map(|node| node.client().get::<usize>("DBSIZE")).sum::<usize>(), total);

    new[0].client().ok(&format!("HPEXPIREAT b {} FIELDS 1 f", FAR + 1));
    let line = format!("{}; echo status $?", lines_of(MOVING, 3).concat());
    let said = run_in(dir.path(), &line, &servers);
    assert!(
        said.contains("\"b\": its field \"f\" expires") && said.ends_with("1 differs.\nstatus 1\n"),
        "{said}"
    );
}

#[test]
fn moving_a_cluster() {
    move_a_cluster(2000);
}

#[test]
fn from_redis_to_valkey() {
    let old = Host::named("redis-8.2").config().without_module().start();
    old.client().ok(&format!("HSETEX h PXAT {FAR} FIELDS 1 f v"));
    let dir = TempDir::new().unwrap();
    step(&dir, "From Redis to Valkey", 1, &[("old", &old)]);
    let valkey = Host::named("valkey-9.1").config().without_module().start_in(dir);
    valkey.client().expect("HPEXPIRETIME h FIELDS 1 f", &format!("[{FAR}]"));
}
