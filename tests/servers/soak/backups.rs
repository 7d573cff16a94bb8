//! The manual's recipes for backups, on data of a real size.

use crate::tools::rdb::recipes::{move_a_cluster, there_and_back};
use testkit::Host;

#[test]
#[ignore = "`make soak` runs it"]
fn a_million_keys_go_there_and_back() {
    there_and_back(
        1_000_000,
        ["redis-8.2", "redis-8.10", "valkey-9.1"].into_iter().map(Host::named),
    );
}

#[test]
#[ignore = "`make soak` runs it"]
fn a_million_keys_go_from_three_shards_into_four() {
    move_a_cluster(1_000_000);
}
