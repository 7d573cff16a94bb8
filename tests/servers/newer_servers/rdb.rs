//! hashttl-rdb with the newest servers, their own types, and real modules.

use crate::tools::rdb::import::{Backups, assert_each_import_agrees};
use crate::tools::rdb::pairs::assert_each_pair_agrees;
use crate::tools::rdb::{
    FAR, assert_refused, convert, run, saved, snapshot, start_from, with_field_ttls,
};
use testkit::cluster::{node, start_alone};
use testkit::{Host, ROOT, Server, on_each};

fn only_here() -> impl Iterator<Item = Host> {
    ["redis-7.2", "redis-7.4", "redis-8.6", "redis-8.8", "redis-8.10", "valkey-9.0"]
        .into_iter()
        .map(Host::named)
}

fn start_8_10() -> Server {
    Host::named("redis-8.10").config().without_module().start()
}

#[test]
fn their_files_go_to_each_server() {
    let targets: Vec<_> = Host::each_and_newer().chain(only_here()).collect();
    assert_each_pair_agrees(only_here(), &targets);
}

#[test]
fn each_servers_file_goes_to_them() {
    assert_each_pair_agrees(Host::each_and_newer(), &only_here().collect::<Vec<_>>());
}

#[test]
fn backups_are_imported_into_them() {
    let sources = ["redis-7.0", "redis-8.10"].into_iter().map(Host::named);
    assert_each_import_agrees(sources, &only_here().collect::<Vec<_>>());
}

#[test]
fn hashes_that_share_a_template_become_plain_ones() {
    let source = start_8_10();
    let mut client = source.client();
    client.ok("HIMPORT PREPARE pair a 7; HIMPORT PREPARE single b");
    client.ok(&format!("HIMPORT SET small pair 1 x; HIMPORT SET large pair 2 {}", "y".repeat(999)));
    client.ok("SELECT 2; HIMPORT SET other single z");
    client.ok(&format!("HIMPORT PREPARE long {}; HIMPORT SET named long 1", "n".repeat(99)));
    assert!(client.run("OBJECT ENCODING other").contains("template"));
    Backups::of(&[&source]).expect("verify", &source, 0, &["Compared 4 keys"]);
    let file = saved(&source);
    on_each(Host::each_and_newer().chain(only_here()), |host| {
        let server = start_from(with_field_ttls(&host), &convert(&file, &host, "").0);
        snapshot::assert_equal(&snapshot::take(&server), &snapshot::take(&source));
    });
}

#[test]
fn what_only_redis_8_10_has_is_kept_for_it_and_needs_a_flag_elsewhere() {
    let source = start_8_10();
    let mut client = source.client();
    client.ok(&format!("ARSET array 5 text 7 1.5 {}; ARINSERT ring a; SET kept v", "y".repeat(99)));
    client.ok("XADD once IDMP producer first * f v");
    client.ok("XADD jobs 1 f v; XADD jobs 2 f v; XGROUP CREATE jobs workers 0");
    client
        .ok("XREADGROUP GROUP workers released STREAMS jobs >; XNACK jobs workers FAIL IDS 1 1-0");
    let file = saved(&source);

    let newest = &source.config.host;
    let same = start_from(with_field_ttls(newest), &convert(&file, newest, "").0);
    for call in ["DEBUG DIGEST", "XINFO STREAM jobs FULL", "XADD once IDMP producer first * f v"] {
        same.client().expect(call, &client.run(call));
    }

    let backups = Backups::of(&[&source]);
    backups.expect("verify", &same, 0, &[]);
    same.client().ok("ARSET array 6 8");
    backups.expect("verify", &same, 1, &["another value (\"array\")"]);

    let texts = [
        "2 arrays",
        "--drop arrays",
        "\"once\"",
        "--drop stream-idempotency",
        "--drop released-entries",
    ];
    assert_refused(&file, "--to redis-8.2", &texts);
    on_each(Host::each_and_newer(), |host| {
        let (converted, _) =
            convert(&file, &host, "--drop arrays,stream-idempotency,released-entries");
        let server = start_from(host.config().without_module(), &converted);
        backups.expect("verify --drop arrays,released-entries", &server, 0, &[]);
        server.client().check(
            "DBSIZE -> 3
            XLEN once -> 1
            XPENDING jobs workers -> [2, '1-0', '2-0', [['released', '1'], ['released_', '1']]]
            XCLAIM jobs workers next 60000 1-0 2-0 JUSTID -> ['1-0']",
        );
    });
}

#[test]
fn a_cluster_nodes_file_loads_on_each_server() {
    on_each(Host::all_newer(), |newer| {
        let source = start_alone(node(&newer).without_module());
        source.client().ok(&format!("HSET h f v; HPEXPIREAT h {FAR} FIELDS 1 f; SET text v"));
        let file = saved(&source);
        on_each(Host::each_and_newer(), |host| {
            let server = start_from(with_field_ttls(&host), &convert(&file, &host, "").0);
            server.client().check(&format!("DBSIZE -> 2\n HPEXPIRETIME h FIELDS 1 f -> [{FAR}]"));
        });
    });
}

#[test]
fn other_modules_data_is_copied_or_dropped() {
    let modules = ["redisearch", "rejson"]
        .map(|name| format!("loadmodule {ROOT}/.tools/servers/redis-stack/{name}.so"))
        .join("\n");
    let source = Host::named("valkey-8.1").config().with(&modules).start();
    source.client().ok("FT.CREATE numbers ON JSON SCHEMA $[0] AS first NUMERIC; JSON.SET j $ [1]");
    source.client().ok(&format!("HSETEX h PXAT {FAR} FIELDS 1 f v"));
    let file = saved(&source);
    let report = String::from_utf8(run("inspect -", &file).stdout).unwrap();
    assert!(
        report.contains("Modules needed: ReJSON-RL, hashttl") && report.contains("ft_index0"),
        "{report}"
    );

    let host = Host::named("redis-7.4");
    let stock = host.config().without_module();
    let (copied, summary) = convert(&file, &host, "");
    assert!(summary.contains("ReJSON-RL"), "{summary}");
    let server = start_from(stock.clone().with(&modules), &copied);
    server.client().eventually("FT.SEARCH numbers * NOCONTENT", "[1, 'j']");

    let backups = Backups::of(&[&source]);
    let running = stock.clone().with(&modules).start();
    backups.expect("import --drop module-state", &running, 0, &[]);
    backups.expect("verify", &running, 0, &[]);
    running.client().ok("JSON.ARRAPPEND j $ 2");
    backups.expect("verify", &running, 1, &["another value (\"j\")"]);

    let server = start_from(stock, &convert(&file, &host, "--drop modules").0);
    server.client().check(&format!("KEYS * -> ['h']\n HPEXPIRETIME h FIELDS 1 f -> [{FAR}]"));
    assert_refused(&file, "--to redis-7.4 --commands", &["ft_index0", "--drop module-state"]);
}
