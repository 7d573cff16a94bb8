//! Deployments with one random defect or none. The verdict must be right from every node.

use super::replicas::restart_with_the_module;
use super::{at, run};
use crate::clusters::site::{Kind, Site, TAGS};
use crate::clusters::writers::Writers;
use fastrand::Rng;
use std::thread;
use testkit::{Host, Server};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Defect {
    None,
    MissingModule,
    DroppedWrites,
    OtherSetting,
    UnsavedRule,
    LostLine,
    DoubledLine,
    Eviction,
    /// Where nobody would name a dead replica, the primary dies.
    DeadServer,
}

const DEFECTS: [Defect; 9] = [
    Defect::None,
    Defect::MissingModule,
    Defect::DroppedWrites,
    Defect::OtherSetting,
    Defect::UnsavedRule,
    Defect::LostLine,
    Defect::DoubledLine,
    Defect::Eviction,
    Defect::DeadServer,
];

/// Returns what the check has to say about it.
fn introduce(defect: Defect, site: &mut Site, rng: &mut Rng) -> &'static str {
    let shard = rng.usize(..site.shards.len());
    let servers = &mut site.shards[shard];
    let any = rng.usize(..servers.len());
    let replica = rng.usize(1..servers.len());
    match defect {
        Defect::None => "Next step: None.",
        Defect::MissingModule => {
            restart_without_the_module(servers, replica);
            "It lacks the module"
        }
        Defect::DroppedWrites => {
            restart_without_the_module(servers, replica);
            let key = format!("{}lost", TAGS[shard]);
            servers[0].client().ok(&format!("HSETEX {key} EX 900 FIELDS 1 dropped v"));
            let (primary, replicas) = servers.split_first_mut().unwrap();
            restart_with_the_module(&mut replicas[replica - 1], primary);
            primary.client().ok(&format!("HSETEX {key} EX 900 FIELDS 1 kept v"));
            "fields with a TTL, and its primary has"
        }
        Defect::OtherSetting => {
            servers[any].client().ok("HASHTTL.CONFIG SET expire-cpu-percent 50");
            "Its expire-cpu-percent is"
        }
        Defect::UnsavedRule => {
            for server in site.servers() {
                server.client().ok("HASHTTL.CONFIG SET expiry-streams job:={}due,new:={}due");
            }
            "A restart would forget"
        }
        Defect::LostLine => {
            servers[any].edit_file(|file| file.replace("loadmodule", "#loadmodule"));
            "A restart would lose the module"
        }
        Defect::DoubledLine => {
            servers[any]
                .edit_file(|file| format!("{file}\nloadmodule {}", Server::library().display()));
            "loadmodule stands twice"
        }
        Defect::Eviction => {
            servers[any]
                .client()
                .ok("CONFIG SET maxmemory 1gb; CONFIG SET maxmemory-policy allkeys-lfu");
            "can evict an expiry stream"
        }
        Defect::DeadServer => {
            servers[if site.kind == Kind::Bare { 0 } else { any }].kill();
            "could not be reached"
        }
    }
}

fn restart_without_the_module(servers: &mut [Server], replica: usize) {
    servers[replica].config.module = None;
    servers[replica].kill();
    // The RDB of its first sync may hold the rule.
    drop(std::fs::remove_file(servers[replica].path("dump.rdb")));
    servers[replica].start();
    servers[replica].catch_up(&servers[0]);
}

fn judge_from_every_node(seed: u64, defect: Defect) {
    let mut rng = Rng::with_seed(seed);
    let host = rng.choice(Host::each().collect::<Vec<_>>()).unwrap();
    let kind = rng.choice([Kind::Bare, Kind::Sentinel, Kind::Cluster]).unwrap();
    let case = format!("seed {seed}: {defect:?} in {kind:?} on {:?}", host.version);
    let mut site = Site::start(kind, host.config().module("expiry-streams job:={}due"));
    let text = introduce(defect, &mut site, &mut rng);
    let writers = Writers::start(&site);
    if ![Defect::MissingModule, Defect::DeadServer].contains(&defect) {
        site.catch_up();
        writers.begin_ttls();
    }
    for start in site.nodes().filter(|node| node.is_running()) {
        let (status, output) = run(&at(start));
        let expected = i32::from(defect != Defect::None);
        assert!(
            status == expected && output.contains(text),
            "{case}, from {}: {output}",
            start.port
        );
    }
}

#[test]
fn the_verdict_is_right_from_every_node() {
    let seed: u64 = std::env::var("HASHTTL_SEED").map_or(23, |seed| seed.parse().unwrap_or(23));
    let mut rng = Rng::with_seed(seed);
    for _ in 0..2 {
        let mut defects = [&DEFECTS[..], &[Defect::None; 3]].concat();
        rng.shuffle(&mut defects);
        // The deployments mostly wait, so several run side by side.
        for batch in defects.chunks(4) {
            thread::scope(|scope| {
                for &defect in batch {
                    let seed = rng.u64(..);
                    scope.spawn(move || judge_from_every_node(seed, defect));
                }
            });
        }
    }
}
