//! What may happen to any node, while the clients go on.

use super::setup::{Hazard, Setup, Shape, TAGS};
use super::signals::Signals;
use super::site::Site;
use super::sliding::Sessions;
use fastrand::Rng;
use std::sync::atomic::Ordering::SeqCst;
use testkit::cluster::{begin_atomic_migration, id};
use testkit::{Client, Server, outlast, wait_until};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Restart,
    /// A restart with the library under test.
    Upgrade,
    Kill,
    Freeze,
    Pause,
    Failover,
    /// The primary is killed, and its replica promoted.
    Takeover,
    Reshard,
    PartialResync,
    FullResync,
    RewriteAof,
    /// The clients' user is defined anew, with the same rights.
    ChangeAcl,
    /// SWAPDB exchanges an expiry stream that is over its bound with an ordinary one of the same name.
    Swap,
}

#[derive(Clone, Copy, Debug)]
pub struct Fault {
    pub kind: Kind,
    pub shard: usize,
    /// 0 for the primary, 1 for its replica, 2 for that one's.
    pub rank: usize,
    /// How long it lasts, where that can be chosen. Some outlast every short TTL.
    pub millis: i64,
}

impl Fault {
    pub fn random(site: &Site, rng: &mut Rng) -> Self {
        use Kind::*;
        let kinds = [
            Restart,
            Restart,
            Kill,
            Freeze,
            Pause,
            Failover,
            Takeover,
            Reshard,
            PartialResync,
            FullResync,
            RewriteAof,
            ChangeAcl,
            Swap,
        ];
        loop {
            let shard = rng.usize(..site.shards.len());
            let fault = Self {
                kind: rng.choice(kinds).unwrap(),
                shard,
                rank: rng.usize(..site.shards[shard].len()),
                millis: rng.i64(20..700),
            };
            if fault.is_possible(site) {
                return fault;
            }
        }
    }

    fn is_possible(&self, site: &Site) -> bool {
        let node = site.shards[self.shard][self.rank];
        let shape = site.setup.shape;
        match self.kind {
            Kind::Restart | Kind::Upgrade | Kind::Freeze | Kind::Pause => true,
            Kind::Kill => self.rank > 0 || site.has_aof(node),
            Kind::Failover => {
                self.rank == 0
                    && (shape == Shape::Cluster
                        || shape == Shape::Chain && site.setup.host.version >= (6, 2))
            }
            Kind::Takeover | Kind::FullResync => self.rank == 0 && shape != Shape::Single,
            Kind::Reshard => shape == Shape::Cluster,
            Kind::PartialResync => self.rank > 0,
            Kind::RewriteAof => site.has_aof(node),
            Kind::ChangeAcl => self.rank == 0 && site.setup.hardened,
            Kind::Swap => {
                self.rank == 0 && shape != Shape::Cluster && site.setup.has(Hazard::SmallBound)
            }
        }
    }

    pub fn strike(&self, site: &mut Site, signals: &Signals) {
        let debug = site.setup.debug().to_string();
        let commands = site.setup.workers_commands();
        let arguments = self.arguments_after_restart(&site.setup);
        let node = &mut site.nodes[site.shards[self.shard][self.rank]];
        match self.kind {
            Kind::Restart | Kind::Upgrade | Kind::Kill => {
                if self.kind == Kind::Kill {
                    node.kill();
                } else if self.millis % 2 == 0 {
                    // After a stall, the shutdown begins in the same turn as whatever fell due.
                    node.freeze();
                    node.signal(libc::SIGTERM);
                    outlast(110);
                    node.signal(libc::SIGCONT);
                    node.await_end();
                } else {
                    node.shut_down();
                }
                if self.kind == Kind::Upgrade {
                    node.config.library = None;
                }
                if let Some(arguments) = arguments {
                    node.config.module = Some(arguments);
                }
                outlast(self.millis);
                node.start();
            }
            Kind::Freeze => {
                node.signal(libc::SIGSTOP);
                outlast(self.millis);
                node.signal(libc::SIGCONT);
            }
            Kind::Pause => {
                let mode = if node.config.host.version >= (6, 2) && self.millis % 2 == 0 {
                    "WRITE"
                } else {
                    ""
                };
                node.client().ok(&format!("CLIENT PAUSE {} {mode}", self.millis));
                outlast(self.millis);
            }
            Kind::ChangeAcl => {
                let change = format!("ACL SETUSER worker -@all {commands}");
                let by_category = format!("ACL SETUSER worker -@all +@all -@hash {commands}");
                for lines in [&change, &by_category, &format!("MULTI; {change}; EXEC")] {
                    node.client().ok(lines);
                    outlast(self.millis / 10);
                }
            }
            Kind::Takeover if site.sentinels.is_some() => self.leave_to_sentinels(site, signals),
            Kind::Failover | Kind::Takeover => self.change_primary(site, signals),
            Kind::Reshard => self.reshard(site),
            Kind::PartialResync => node.client().ok("CLIENT KILL TYPE master"),
            Kind::FullResync => {
                node.client().ok(&format!("{debug} CHANGE-REPL-ID; CLIENT KILL TYPE replica"))
            }
            Kind::RewriteAof => node.client().in_background("BGREWRITEAOF"),
            Kind::Swap => self.swap_databases(&mut node.client()),
        }
    }

    /// The clients of the soak use neither of these databases.
    fn swap_databases(&self, client: &mut Client) {
        client.ok("SELECT 3");
        client.load((0..200).map(|_| "XADD due:{0} * ordinary entry".into()));
        client.ok("SELECT 2; XGROUP CREATE due:{0} idle 0 MKSTREAM");
        client.load((0..100).map(|n| format!("HSETEX {{0}}job:swapped PX 1 FIELDS 1 {n} v")));
        client.eventually("XLEN due:{0}", "100");

        client.ok("SWAPDB 2 3; SELECT 3; XGROUP SETID due:{0} idle $");
        outlast(self.millis);
        client.eventually("XLEN due:{0}", "20");
        client.check(
            "UNLINK due:{0} -> 1\n SELECT 2 -> +OK\n XLEN due:{0} -> 200\n UNLINK due:{0} -> 1",
        );
    }

    fn arguments_after_restart(&self, setup: &Setup) -> Option<String> {
        if !setup.has(Hazard::MissingRules) {
            None
        } else if self.millis % 3 == 0 {
            Some(setup.arguments_with_rules())
        } else {
            Some(setup.arguments_without_rules())
        }
    }

    fn change_primary(&self, site: &mut Site, signals: &Signals) {
        let old = site.shards[self.shard][0];
        let new = site.shards[self.shard][1];
        let is_cluster = site.setup.shape == Shape::Cluster;
        let is_planned = self.kind == Kind::Failover;
        let mut sessions = None;
        if site.setup.has(Hazard::Load) {
            sessions = Sessions::extend(site, self.shard);
        }
        if !is_planned {
            // What was acknowledged before this is on the replica, and must survive.
            signals.risk.fetch_add(1, SeqCst);
            site.nodes[new].catch_up(&site.nodes[old]);
            site.nodes[old].kill();
        }
        signals.is_handing_over.store(is_planned, SeqCst);
        match (is_cluster, is_planned) {
            (true, true) => site.nodes[new].client().ok("CLUSTER FAILOVER"),
            (true, false) => site.nodes[new].client().ok("CLUSTER FAILOVER TAKEOVER"),
            (false, true) => site.nodes[old].client().ok("FAILOVER"),
            (false, false) => match &sessions {
                Some(sessions) => sessions.promote(&mut site.nodes[new].client()),
                None => site.nodes[new].client().ok("REPLICAOF NO ONE"),
            },
        }
        wait_until("the replica is promoted", || site.nodes[new].client().info("role") == "master");
        signals.is_handing_over.store(false, SeqCst);
        if is_planned {
            wait_until("the old primary has stepped down", || {
                let [role, state] =
                    site.nodes[old].client().infos(["role", "master_failover_state"]);
                role == "slave" && ["no-failover", ""].contains(&state.as_str())
            });
        }
        if let Some(sessions) = sessions {
            sessions.assert_kept_and_delete(&mut site.nodes[new].client());
        }
        site.shards[self.shard].rotate_left(1);
        *signals.ports.lock().unwrap() = site.ports();
        if !is_cluster {
            site.link_chain();
        }
        if !is_planned {
            signals.risk.fetch_add(1, SeqCst);
            outlast(self.millis);
            site.nodes[old].start();
        }
    }

    fn leave_to_sentinels(&self, site: &mut Site, signals: &Signals) {
        let old = site.shards[0][0];
        let sentinels = site.sentinels.as_ref().unwrap();
        sentinels.await_replicas(2);
        signals.risk.fetch_add(1, SeqCst);
        for &nth in site.shards[0][1..].iter() {
            site.nodes[nth].catch_up(&site.nodes[old]);
        }
        site.nodes[old].kill();
        let port = sentinels.replace(site.nodes[old].port);
        site.shards[0].sort_by_key(|&nth| site.nodes[nth].port != port);
        *signals.ports.lock().unwrap() = site.ports();
        site.link_chain();
        signals.risk.fetch_add(1, SeqCst);
        outlast(self.millis);
        site.nodes[old].start();
    }

    /// Moves the slot of one hash tag to the next shard.
    fn reshard(&self, site: &Site) {
        let tag = format!("{{{}}}", self.millis as usize % TAGS);
        let shard = site.shard_of(&tag);
        let [from, to, third] =
            [0, 1, 2].map(|step| &site.nodes[site.shards[(shard + step) % 3][0]]);
        let slot: u16 = from.client().get(&format!("CLUSTER KEYSLOT {tag}"));
        if site.setup.has(Hazard::MissingRules) {
            // A hash that migrates waits for its rule, but a new one would not know of it.
            to.client().ok(&format!("HASHTTL.CONFIG SET expiry-streams {}", site.setup.rules()));
        }
        if site.setup.host.version >= if site.setup.host.is_valkey { (9, 0) } else { (8, 4) } {
            begin_atomic_migration(slot, from, to);
            wait_until("the slot has moved", || to.client().run(&format!("EXISTS {tag}")) == "0");
        } else {
            migrate_key_by_key(&site.setup, slot, [from, to, third]);
        }
        // A replica that is promoted before it has heard of this would claim the old slots.
        for node in &site.nodes {
            let moved = format!(":{}", to.port);
            wait_until("every node knows the slot's owner", || {
                node.port == to.port
                    || node.client().run(&format!("EXISTS {tag}")).ends_with(&moved)
            });
        }
    }
}

fn migrate_key_by_key(setup: &Setup, slot: u16, [from, to, third]: [&Server; 3]) {
    let mut source = from.client();
    let mut target = to.client();
    target.ok(&format!("CLUSTER SETSLOT {slot} IMPORTING {}", id(from)));
    source.ok(&format!("CLUSTER SETSLOT {slot} MIGRATING {}", id(to)));
    let login = if setup.hardened { "AUTH2 app secret" } else { "" };
    wait_until("the slot is empty", || {
        let keys: Vec<String> = source.get(&format!("CLUSTER GETKEYSINSLOT {slot} 20"));
        if !keys.is_empty() {
            let port = to.port;
            let keys = keys.join(" ");
            source.ok(&format!("MIGRATE 127.0.0.1 {port} \"\" 0 30000 {login} KEYS {keys}"));
        }
        keys.is_empty()
    });
    for node in [to, from, third] {
        node.client().ok(&format!("CLUSTER SETSLOT {slot} NODE {}", id(to)));
    }
}
