//! hashttl-check, and what HASHTTL.DOCTOR tells it.

use crate::harness::cluster::{node, replica_of, start_cluster};
use crate::harness::manual::{check, without_the_module};
use crate::harness::sentinel::Sentinels;
use crate::harness::{Config, Host, Server, free_port};
use std::process::Command;

/// The exit status, and the output with single spaces.
fn run(args: &str) -> (i32, String) {
    let output = check(args);
    let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    (output.status.code().unwrap(), text.split_whitespace().collect::<Vec<_>>().join(" "))
}

#[track_caller]
fn expect(args: &str, status: i32, texts: &[&str]) {
    let (found, output) = run(args);
    assert!(found == status && texts.iter().all(|text| output.contains(text)), "{found}: {output}");
}

fn at(server: &Server) -> String {
    format!("-p {}", server.port)
}

#[test]
fn a_replica_that_lacks_the_module_or_has_dropped_writes_is_not_safe() {
    for host in Host::each() {
        let (primary, mut replica) = (host.start(), host.config().without_module().start());
        replica.follow(&primary);
        let mut client = primary.client();
        client.ok("HSETEX a EX 900 FIELDS 1 f v; HSETEX b EX 900 FIELDS 1 f v");
        client.expect("WAIT 1 0", "1");
        // 6.2 also counts the EXEC that each write is wrapped in.
        let count = format!("{} commands", if host.version == (6, 2) { 4 } else { 2 });
        for server in [&primary, &replica] {
            expect(&at(server), 1, &[" missing - NOT SAFE", &format!("dropped {count}"), " 2 ok"]);
        }
        replica.client().ok(&format!("MODULE LOAD \"{}\"", Server::library().display()));
        expect(
            &at(&primary),
            1,
            &[&format!("dropped {count}"), &format!("DOCTOR: {count}"), "do a full sync"],
        );

        // It forgets that at a restart, from which it resumes.
        replica.client().ok("SAVE");
        replica.config = host.config().with(&format!("replicaof 127.0.0.1 {}", primary.port));
        replica.stop_excusing(usize::MAX);
        replica.start();
        replica.catch_up(&primary);
        expect(&at(&primary), 1, &["It has 0 TTL hashes, and its primary has 2"]);
        replica.kill();
        std::fs::remove_file(replica.path("dump.rdb")).unwrap();
        replica.start();
        replica.catch_up(&primary);
        let before = client.run("DEBUG DIGEST");
        expect(&format!("-u redis://localhost:{}", replica.port), 0, &["SAFE: every server"]);
        assert_eq!(run(&at(&primary)).1.matches(" ok").count(), 2);
        client.expect("DEBUG DIGEST", &before);
    }
}

#[test]
fn settings_that_differ_or_would_not_last_are_named() {
    for host in Host::each() {
        let primary = host.start();
        let replica = primary.start_replica();
        replica.client().ok("HASHTTL.CONFIG SET subkey-events T");
        expect(&at(&primary), 1, &["Its subkey-events is \"T\", and elsewhere \"\""]);
        let json = format!("{} --json", at(&replica));
        expect(
            &json,
            1,
            &["\"differing_settings\": { \"subkey-events\": \"T\" }", "\"safe\": false"],
        );
        primary.client().ok("HASHTTL.CONFIG SET subkey-events T");
        let (status, output) = run(&at(&primary));
        assert_eq!((status, output.contains("a restart would undo")), (0, true));
    }
}

#[test]
fn leaving_takes_new_files_and_users_without_the_modules_commands() {
    for host in Host::each() {
        let mut server = host.config().with_aof().start();
        let (mut client, args) = (server.client(), format!("{} --leaving", at(&server)));
        expect(&args, 0, &["can be taken out"]);
        client.ok("HSETEX h EX 900 FIELDS 1 f v; ACL SETUSER u on >p ~* +hget +fieldttl");
        expect(&args, 1, &["There are 1 TTL hashes", "go with the module: +fieldttl."]);
        client.ok("HASHTTL.RELEASE DROPTTL; ACL SETUSER u -@all +hget");
        client.await_number("hashttl_hashes", 0);
        expect(&args, 1, &["Run BGSAVE", "Run BGREWRITEAOF"]);
        client.in_background("BGREWRITEAOF");
        expect(&args, 1, &["Run BGSAVE"]);
        client.in_background("BGSAVE");
        expect(&args, 0, &["can be taken out"]);
        client.ok("CONFIG REWRITE");
        server.restart_with_own_file(without_the_module);
        expect(&args, 0, &[" missing "]);
    }
}

#[test]
fn a_whole_cluster_is_checked_from_any_node() {
    let mut nodes = start_cluster(&node(&Host::named("redis-7.0")), 1);
    nodes[..3].iter().for_each(|primary| replica_of(&nodes, primary).catch_up(primary));
    let (status, output) = run(&at(&nodes[4]));
    assert_eq!((status, output.matches(" ok").count()), (0, 6), "{output}");
    nodes[5].kill();
    expect(
        &at(&nodes[0]),
        1,
        &[&format!(":{} unknown - - - NOT SAFE It could not", nodes[5].port)],
    );
    nodes[5].config.module = None;
    nodes[5].start();
    expect(&at(&nodes[1]), 1, &["missing"]);
    nodes[5].freeze();
    expect(&format!("{} -t 1", at(&nodes[1])), 1, &["could not be reached"]);
}

#[test]
fn the_sentinels_have_a_password_of_their_own_and_know_a_replica_that_is_down() {
    let config = Host::named("redis-6.2").config().with("requirepass data\nmasterauth data");
    let primary = Config { login: Some("AUTH data".into()), ..config }.start();
    let mut replica = primary.start_replica();
    let sentinels =
        Sentinels::watch(&primary, 1, "sentinel auth-pass main data\nrequirepass watch");
    let (sentinel, logins) = (at(&sentinels.0[0]), "-a data --sentinel-password watch");
    let (status, output) = run(&format!("{sentinel} {logins}"));
    assert_eq!((status, output.matches(" ok").count()), (0, 5), "{output}");
    expect(&format!("{sentinel} -a wrong --sentinel-password watch"), 1, &["could not be reached"]);
    expect(&format!("{} -a data", at(&primary)), 1, &["could not be reached"]);
    expect(&format!("{sentinel} {logins} --name other"), 1, &["No such master"]);
    replica.kill();
    expect(&format!("{} {logins}", at(&primary)), 1, &[&format!(":{} unknown", replica.port)]);
}

#[test]
fn tls_with_a_clients_certificate_and_a_user() {
    let dir = tempfile::TempDir::new().unwrap();
    let key = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=";
    let issued = "-addext basicConstraints=CA:FALSE -CA ca.crt -CAkey ca.key";
    for (name, rest) in [("ca", ""), ("stranger", ""), ("node", issued)] {
        let args = format!("{key}{name} -keyout {name}.key -out {name}.crt {rest}");
        let made = Command::new("openssl").args(args.split_whitespace()).current_dir(&dir).output();
        assert!(made.unwrap().status.success());
    }
    let (path, ports) = (dir.path().display(), [free_port(), free_port()]);
    let config = |port| {
        Host::named("redis-7.0").config().with(&format!(
            "tls-port {port}\ntls-replication yes\ntls-ca-cert-file {path}/ca.crt\n\
             tls-cert-file {path}/node.crt\ntls-key-file {path}/node.key\nuser checker on >p ~* &* +@all"
        ))
    };
    let primary = config(ports[0]).start();
    let replica = config(ports[1])
        .without_module()
        .with(&format!("replicaof 127.0.0.1 {}", ports[0]))
        .start();
    replica.catch_up(&primary);
    let args = |issuer| {
        format!(
            "-p {} --tls --cacert {path}/{issuer}.crt --cert {path}/node.crt --key {path}/node.key --user checker -a p",
            ports[0]
        )
    };
    expect(&args("ca"), 1, &[&format!(":{} replica 7.0", ports[1]), "missing"]);
    replica.client().ok(&format!("MODULE LOAD \"{}\"", Server::library().display()));
    expect(&args("ca"), 0, &["SAFE"]);
    expect(&args("stranger"), 1, &["certificate"]);
    expect(&format!("{} --insecure", args("stranger")), 0, &["SAFE"]);
    expect(&args("missing"), 2, &["cannot read"]);
    expect("-p 99999", 2, &["invalid value"]);
}
