//! What could make the module stall or fill a server. A strain comes between two faults, while the
//! clients rest: their model knows only a steady clock, and a quiet spell needs quiet.

use super::site::Site;
use fastrand::Rng;
use testkit::{Client, now_ms, outlast, wait_until};

/// Deleting this many hashes in one turn would be far over its budget.
const BACKLOG: usize = 150_000;
/// The backlog falls due by a step of the clock, so that all of it is there first. A cluster's nodes
/// take a step of this length for a pause that is still within their time-out.
const STEP: i64 = 16_000;
const DUE_AFTER: i64 = 5000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Strain {
    /// The clock steps forward, and then back again and again during the backlog that this has made.
    ClockSteps,
    /// A client streams large hashes with first TTLs, and reads no reply until it has sent them all.
    BulkLoad,
    /// During a backlog, a long value gets one TTL after another.
    Jitter,
    /// A long value expires, one command comes, and after a silence there is a backlog.
    QuietSpell,
}

impl Strain {
    pub const ALL: [Self; 4] = [Self::ClockSteps, Self::BulkLoad, Self::Jitter, Self::QuietSpell];

    pub fn strike(self, site: &Site, tag: usize, rng: &mut Rng) {
        let prefix = format!("{{{tag}}}");
        let mut client = site.owner(&prefix).client();
        match self {
            Self::ClockSteps => step_the_clock(site, &mut client, &prefix, rng),
            Self::BulkLoad => load_in_bulk(&mut client, &prefix),
            Self::Jitter => jitter(site, &mut client, &prefix, rng),
            Self::QuietSpell => keep_quiet(site, &mut client, &prefix),
        }
        site.clock.reset();
    }
}

fn add_backlog(client: &mut Client, prefix: &str, deadline: i64) {
    client
        .load((0..BACKLOG).map(|n| format!("HSETEX {prefix}due:{n} PXAT {deadline} FIELDS 1 f v")));
}

fn has_backlog(client: &mut Client) -> bool {
    client.number("hashttl_expiry_lag_ms") > 0
}

fn await_backlog(client: &mut Client, prefix: &str) {
    wait_until("the backlog has gone", || !has_backlog(client));
    let some_keys: String =
        (0..BACKLOG).step_by(500).map(|n| format!(" {prefix}due:{n}")).collect();
    client.expect(&format!("EXISTS{some_keys}"), "0");
}

fn step_the_clock(site: &Site, client: &mut Client, prefix: &str, rng: &mut Rng) {
    add_backlog(client, prefix, now_ms() + DUE_AFTER);
    site.clock.step_to(now_ms() + STEP);
    for _ in 0..20 {
        let before = client.number("hashttl_expired_fields");
        wait_until("expiry goes on", || {
            client.number("hashttl_expired_fields") > before || !has_backlog(client)
        });
        std::thread::sleep(std::time::Duration::from_micros(rng.u64(..5000)));
        site.clock.step_to(site.clock.now() - 500);
    }
    await_backlog(client, prefix);
}

fn load_in_bulk(client: &mut Client, prefix: &str) {
    const ROUNDS: usize = 60;
    let key = format!("{prefix}loaded");
    let pairs: String = (0..10_000).map(|n| format!(" {n} v")).collect();
    // The reads make the input large, and cost the replicas nothing.
    let long_read = format!("EXISTS {prefix}{}", "x".repeat(1 << 20));
    let mut round = vec![format!("HSET {key}{pairs}"), format!("HEXPIRE {key} 900 FIELDS 1 0")];
    round.push(format!("UNLINK {key}"));
    round.extend(vec![long_read; 4]);
    let round: Vec<_> = round.iter().map(String::as_str).collect();
    client.send_all(&round.repeat(ROUNDS));
    for _ in 0..ROUNDS {
        let replies: Vec<_> = round.iter().map(|_| testkit::show(&client.receive())).collect();
        assert_eq!(replies[..3], ["10000", "[1]", "1"]);
    }
}

fn jitter(site: &Site, client: &mut Client, prefix: &str, rng: &mut Rng) {
    // The second key is under a stream rule, if the site has any.
    let keys = [format!("{prefix}long"), format!("{prefix}lapsing:long")];
    for key in &keys {
        client.ok(&format!("HSETEX {key} EX 9000 FIELDS 1 f {}", "x".repeat(1 << 20)));
    }
    add_backlog(client, prefix, now_ms() + DUE_AFTER);
    site.clock.step_to(now_ms() + STEP);
    client.load(
        (0..400).map(|n| format!("HEXPIRE {} {} FIELDS 1 f", keys[n % 2], rng.u32(8000..9000))),
    );
    await_backlog(client, prefix);
    client.ok(&format!("UNLINK {}", keys.join(" ")));
}

fn keep_quiet(site: &Site, client: &mut Client, prefix: &str) {
    add_backlog(client, prefix, now_ms() + STEP - 1000);
    let key = format!("{prefix}lapsing:long");
    client.ok(&format!("HSETEX {key} PX 50 FIELDS 1 f {}", "x".repeat(4 << 20)));
    client.eventually(&format!("EXISTS {key}"), "0");
    site.clock.step_to(now_ms() + STEP);
    // The timer sleeps for up to a second more.
    outlast(1300);
    await_backlog(client, prefix);
    client.ok(&format!("UNLINK lapsed:{prefix}"));
}
