//! hashttl-check, and what HASHTTL.DOCTOR tells it.

mod clusters;
mod edits;
mod logins;
mod mounts;
mod notes;
mod random;
mod replicas;
mod restarts;
pub mod tls;

use testkit::manual::{check, without_the_module};
use testkit::{Host, Server, on_each};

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
fn settings_that_differ_or_would_not_last_are_named() {
    on_each(Host::each(), |host| {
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
    });
}

#[test]
fn leaving_takes_new_files_and_users_without_the_modules_commands() {
    on_each(Host::each(), |host| {
        let mut server = host.config().with_aof().start();
        let mut client = server.client();
        let args = format!("{} --leaving", at(&server));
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
    });
}
