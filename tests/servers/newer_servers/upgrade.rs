//! Moving to Redis 7.4 and 8.10, and keeping the expiry streams there.

use crate::peers::recipes::upgrade_under_writes;
use testkit::{Host, now_ms, on_each};

#[test]
fn from_redis_7_0_to_7_4() {
    upgrade_under_writes("redis-7.0", "redis-7.4");
}

#[test]
fn from_redis_7_0_to_8_10() {
    upgrade_under_writes("redis-7.0", "redis-8.10");
}

#[test]
fn timers_reach_their_stream_on_every_copy_across_a_restart() {
    on_each(Host::all_newer(), |host| {
        let mut primary = host.config().with_aof().module("expiry-streams job:=due").start();
        let replica = primary.start_replica();
        let mut client = primary.client();
        let start = now_ms();
        for n in 0..20 {
            let key = format!("job:{}", n % 3);
            let deadline = start + 500 + n * 50;
            client.ok(&format!("HSET {key} {n} v; HPEXPIREAT {key} {deadline} FIELDS 1 {n}"));
        }
        primary.restart();
        primary.client().eventually("XLEN due", "20");
        replica.catch_up(&primary);
        let expected: Vec<_> = (0..20).map(|n| format!("job:{} {n} v", n % 3)).collect();
        for server in [&primary, &replica] {
            assert_eq!(server.client().delivered("due"), expected);
        }
    });
}
