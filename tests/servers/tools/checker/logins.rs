//! The check logs in as redis-cli does, and never prints a password.

use super::{at, expect, run};
use crate::clusters::site::{Kind, Site};
use testkit::manual::{follow, follow_lines, lines_of};
use testkit::sentinel::Sentinels;
use testkit::{Config, Host, on_each};

fn with_password(host: &Host, password: &str) -> Config {
    let config =
        host.config().with(&format!("requirepass \"{password}\"\nmasterauth \"{password}\""));
    Config { login: Some(format!("AUTH {password}")), ..config }
}

#[test]
fn the_sentinels_have_a_password_of_their_own_and_know_a_replica_that_is_down() {
    let config = Host::named("redis-6.2").config().with("requirepass data\nmasterauth data");
    let primary = Config { login: Some("AUTH data".into()), ..config }.start();
    let mut replica = primary.start_replica();
    let sentinels =
        Sentinels::watch(&primary, 1, "sentinel auth-pass main data\nrequirepass watch");
    let sentinel = at(&sentinels.0[0]);
    let logins = "-a data --sentinel-password watch";
    let (status, output) = run(&format!("{sentinel} {logins}"));
    assert_eq!((status, output.matches(" ok").count()), (0, 5), "{output}");
    expect(&format!("{sentinel} -a wrong --sentinel-password watch"), 1, &["could not be reached"]);
    expect(&format!("{} -a data", at(&primary)), 1, &["could not be reached"]);
    expect(&format!("{sentinel} {logins} --name other"), 1, &["No such master"]);
    replica.kill();
    expect(&format!("{} {logins}", at(&primary)), 1, &[&format!(":{} unknown", replica.port)]);
}

#[test]
fn one_password_serves_the_servers_and_the_sentinels() {
    let primary = with_password(&Host::named("redis-7.0"), "shared").start();
    let replica = primary.start_replica();
    let sentinels =
        Sentinels::watch(&primary, 1, "sentinel auth-pass main shared\nrequirepass shared");
    for start in [&primary, &replica, &sentinels.0[2]] {
        let (status, output) = run(&format!("{} -a shared", at(start)));
        assert_eq!((status, output.matches(" ok").count()), (0, 5), "{output}");
    }
}

#[test]
fn the_rights_in_the_manual_are_enough() {
    const HEADING: &str = "A user for the check";
    on_each(Host::each(), |host| {
        for kind in [Kind::Sentinel, Kind::Cluster] {
            let site = Site::start(kind, host.config());
            let mut lines = lines_of(HEADING, 1);
            if host.version < (6, 2) {
                lines.pop();
            }
            follow_lines(&lines, &site.servers().map(|one| ("server", one)).collect::<Vec<_>>());
            // The Sentinels of 6.0 have no users.
            for sentinel in
                site.sentinels.iter().flat_map(|all| &all.0).filter(|_| host.version >= (6, 2))
            {
                follow(HEADING, 2, &[("sentinel", sentinel)]);
            }
            for start in [site.nodes().next().unwrap(), site.nodes().last().unwrap()] {
                let args = format!("{} --user checker -a secret", at(start));
                expect(&args, 0, &["SAFE"]);
                expect(&format!("{args} --leaving"), 1, &["User 'checker' has rules for commands"]);
            }
            for server in site.servers() {
                server.client().expect("ACL LOG", "[]");
            }
            // It has run as that user, and not as `default`.
            site.shards[0][0].client().ok("ACL SETUSER checker -info");
            expect(&format!("{} --user checker -a secret", at(&site.shards[0][0])), 1, &["NOPERM"]);
        }
    });
}

#[test]
fn each_form_of_a_password_works_and_none_is_printed() {
    let server = with_password(&Host::named("redis-7.0"), "--s3cret/#").start();
    server.client().ok("ACL SETUSER app on >--s3cret/# +@all");
    let port = server.port;
    let cases = [
        (format!("-p {port} -a --s3cret/#"), 0),
        (format!("-u redis://--s3cret/#@127.0.0.1:{port}"), 0),
        (format!("-u valkey://:--s3cret%2f%23@localhost:{port}/0 --no-auth-warning"), 0),
        (format!("-u redis://app:--s3cret/#@127.0.0.1:{port}"), 0),
        (format!("-u redis://app@127.0.0.1:{port} -a --s3cret/#"), 0),
        (format!("-p {port} -a wrong-s3cret"), 1),
        (format!("-p {port} --s3cret"), 2),
        (format!("-p {port} -a two s3cret"), 2),
        (format!("-p {port} --tls=s3cret"), 2),
        ("-p s3cret".into(), 2),
        (format!("-h redis://:s3cret@127.0.0.1:{port}"), 2),
        ("-u redis://app:s3cret".into(), 2),
    ];
    for (args, expected) in cases {
        let (status, output) = run(&args);
        assert!(status == expected && !output.contains("s3cret"), "{args}: {status} {output}");
    }

    // The server's error for an unknown command quotes its arguments.
    let server =
        Host::named("redis-7.0").config().with("requirepass s3cret").disable("AUTH").start();
    let (status, output) = run(&format!("{} -a s3cret", at(&server)));
    assert!(status == 1 && !output.contains("s3cret"), "{output}");
}

#[test]
fn a_server_needs_no_password_and_may_be_reached_by_its_socket() {
    let primary = Host::named("redis-6.2").config().with("unixsocket socket").start();
    let _replica = primary.start_replica();
    let (status, output) = run(&format!("-s {} -a needless", primary.path("socket").display()));
    assert_eq!((status, output.matches(" ok").count()), (0, 2), "{output}");
}
