//! After any crash, each field is in its hash or in the stream once.

use super::{RULES, start};
use crate::single::torn_aof::{boundaries, start_from};
use fastrand::Rng;
use std::collections::BTreeSet;
use testkit::{Config, Host, now_ms, on_each, outlast};

/// The AOF of writes with a TTL of 20 ms and of their deliveries, and where the deliveries begin in it.
fn log_of_deliveries(
    config: &Config,
    writes: impl IntoIterator<Item = String>,
    entries: usize,
) -> (Vec<u8>, usize) {
    let source = config.clone().module(&format!("{RULES} active-expire no")).start();
    let mut client = source.client();
    client.load(writes);
    let written = source.aof().len();
    outlast(20);
    client.ok("HASHTTL.CONFIG SET active-expire yes");
    client.eventually("XLEN due", &entries.to_string());
    (source.aof(), written)
}

#[test]
fn wherever_the_aof_is_torn() {
    let mut rng = Rng::with_seed(18);
    on_each(Host::each(), |host| {
        let config = host.config().module(RULES).with_aof();
        let writes = (0..3).map(|n| format!("HSETEX job:{n} PX 20 FIELDS 2 a {n} b {n}"));
        let (log, written) = log_of_deliveries(&config, writes, 6);
        let mut cuts: Vec<_> = boundaries(&log).into_iter().filter(|cut| *cut >= written).collect();
        cuts.extend(cuts.clone().iter().map(|cut| (cut + rng.usize(1..12)).min(log.len() - 1)));
        for cut in cuts {
            let mut server = start_from(&config, &log[..cut]);
            let mut client = server.client();
            client.eventually("DBSIZE", "1");
            let entries = client.entries("due");
            assert_eq!(BTreeSet::from_iter(entries.iter().map(|(_, values)| values)).len(), 6);
            assert_eq!(entries.len(), 6, "cut at {cut}");
            if host.version < (7, 0) && server.has_cut_its_aof() {
                server.await_log("Background AOF rewrite finished successfully");
            }
            server.restart();
            assert_eq!(server.client().entries("due"), entries, "cut at {cut}");
            server.stop_excusing(1);
        }
    });
}

#[test]
fn wherever_the_aof_is_torn_inside_a_run() {
    on_each(Host::each(), |host| {
        let config = host.config().module(RULES).with_aof();
        let writes = (0..40).map(|n| format!("HSETEX job:{n} PX 20 FIELDS 1 f {n}"));
        let (log, written) = log_of_deliveries(&config, writes, 40);
        assert_eq!(String::from_utf8_lossy(&log).matches("hashttl.v4.expire").count(), 2);
        let expected: BTreeSet<_> = (0..40).map(|n| format!("job:{n} f {n}")).collect();
        // The last cuts leave the first run whole, and tear the second.
        for cut in (written..log.len()).rev().step_by(190) {
            let mut server = start_from(&config, &log[..cut]);
            server.client().eventually("DBSIZE", "1");
            let entries = server.client().entries("due");
            let delivered = server.client().delivered("due");
            assert!(
                delivered.len() == 40 && BTreeSet::from_iter(delivered) == expected,
                "cut at {cut}"
            );
            // The rewrite that would drop the rest of a torn transaction may not have ended.
            server.restart();
            assert_eq!(server.client().entries("due"), entries, "cut at {cut}");
            server.stop_excusing(1);
        }
    });
}

#[test]
fn entries_that_were_worked_off_do_not_come_back_from_a_torn_transaction() {
    on_each(Host::each(), |host| {
        let config = host.config().module(RULES).with_aof();
        let pairs: String = (0..300).map(|n| format!(" {n} v")).collect();
        let write = format!("HSETEX job:h PX 20 FIELDS 300{pairs}");
        let (log, written) = log_of_deliveries(&config, [write], 300);
        let cut = (written + 2 * log.len()) / 3;

        let mut server =
            start_from(&config.module(&format!("{RULES} active-expire no")), &log[..cut]);
        let mut client = server.client();
        client.ok("RENAME job:h job:renamed; HASHTTL.CONFIG SET active-expire yes");
        client.eventually("XLEN due", "300");
        let ids: Vec<_> = client.entries("due").into_iter().map(|(id, _)| id).collect();
        client.expect(&format!("XDEL due {}", ids.join(" ")), "300");
        server.restart();
        server.client().check("XLEN due -> 0\n DBSIZE -> 1");
        server.stop_excusing(1);
    });
}

#[test]
fn a_hundred_thousand_jobs_across_kills_and_a_failover() {
    const JOBS: usize = 100_000;
    on_each(Host::each(), |host| {
        let (mut primary, replica) = start(host.config(), "active-expire no");
        let mut rng = Rng::with_seed(18);
        let begin = now_ms();
        let mut jobs = Vec::new();
        for n in 0..JOBS {
            let deadline = begin + rng.i64(1500..6000);
            jobs.push(format!("HSETEX job:{} PXAT {deadline} FIELDS 1 {n} v{n}", n % 500));
        }
        primary.client().load(jobs);
        replica.catch_up(&primary);
        primary.config = primary.config.clone().module(RULES);
        replica.client().ok("HASHTTL.CONFIG SET active-expire yes");
        for _ in 0..2 {
            primary.restart();
            outlast(400);
        }
        replica.catch_up(&primary);
        primary.stop_excusing(2);
        let mut client = replica.client();
        client.ok("REPLICAOF NO ONE");
        client.eventually("DBSIZE", "1");
        let entries = client.delivered("due");
        let expected: BTreeSet<_> =
            (0..JOBS).map(|n| format!("job:{} {n} v{n}", n % 500)).collect();
        assert!(entries.len() == JOBS && BTreeSet::from_iter(entries) == expected);
    });
}

#[test]
fn a_job_from_a_torn_write_reaches_its_group_even_if_the_rewrite_never_ends() {
    on_each(Host::each(), |host| {
        let config = host.config().module(&format!("{RULES} active-expire no")).with_aof();
        let source = config.clone().start();
        let mut client = source.client();
        client.ok("XGROUP CREATE due workers 0 MKSTREAM; HSET job:h lasting v");
        client.ok("HSETEX job:h PX 1 FIELDS 1 earlier v");
        client.ok("HSETEX job:h PX 20 FIELDS 1 torn v");
        outlast(20);
        client.ok("HSET job:h torn new");
        let log = source.aof();

        // The delivery is whole, and the write after it is not.
        let slow_rewrite = config.module(RULES).with("rdb-key-save-delay 30000000");
        let mut server = start_from(&slow_rewrite, &log[..log.len() - 20]);
        let mut client = server.client();
        client.eventually("XLEN due", "2");
        assert!(client.run("XREADGROUP GROUP workers w COUNT 1 STREAMS due >").contains("earlier"));
        server.restart();

        let mut client = server.client();
        let fresh = client.run("XREADGROUP GROUP workers w STREAMS due >");
        assert!(fresh.contains("torn"), "{fresh}");
        client.expect("XLEN due", "2");
        server.stop_excusing(1);
    });
}
