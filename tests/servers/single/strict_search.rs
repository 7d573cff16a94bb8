//! Beside a module whose commands crash the server if their caller has no user.

use crate::single::acl::user;
use std::path::PathBuf;
use std::sync::LazyLock;
use testkit::{Config, Host, fixture, on_each};

const MISSES: &str = "index \"docs\" with the prefix \"doc:\" cannot see";
const NOT_ASKED: &str = "could not be asked for its indexes";

fn beside_it(host: &Host) -> Config {
    static LIBRARY: LazyLock<PathBuf> = LazyLock::new(|| fixture("strict_search"));
    let config = host.config().module("expiry-streams doc:=due");
    config.with(&format!("loadmodule \"{}\"", LIBRARY.display()))
}

#[test]
fn the_log_warns_without_asking_and_the_doctor_asks_as_its_caller() {
    on_each(Host::each_and_newer(), |host| {
        let mut server = beside_it(&host).with_aof().start();
        let mut client = server.client();
        client.await_ticks(1);
        client.ok("HSETEX doc:1 EX 900 FIELDS 1 f v; HSETEX doc:2 EX 900 FIELDS 1 f v");
        assert_eq!(server.log().matches("which has got a field TTL").count(), 1);
        assert!(server.log().contains("cannot see \"doc:1\""));

        server.restart();
        let mut client = server.client();
        client.ok("SELECT 3");
        let report = client.get::<Vec<String>>("HASHTTL.DOCTOR").concat();
        let can_ask = (host.version, host.patch) >= ((7, 0), 6);
        assert!(report.contains(if can_ask { MISSES } else { NOT_ASKED }), "{report}");
        client.expect("EXISTS doc:1", "0");

        let mut client = user(&server, "~* +@all -ft.info");
        let report = client.get::<Vec<String>>("HASHTTL.DOCTOR").concat();
        assert!(report.contains(NOT_ASKED) && !report.contains(MISSES), "{report}");
    });
}

#[test]
fn its_container_is_not_taken_for_a_renamed_config() {
    on_each(Host::since(7, 0), |host| {
        let server = beside_it(&host).disable("CONFIG").with("user u on >p ~* +hget").start();
        let mut client = server.client();
        client.await_ticks(1);
        client.expect("FT.CONFIG REWRITE", "[+docs]");
    });
}
