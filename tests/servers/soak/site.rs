//! The servers of one soak, and the checks that they agree.

use super::setup::{Setup, Shape};
use testkit::cluster::{await_ok, await_shard_ids, id};
use testkit::sentinel::Sentinels;
use testkit::{Clock, Server, wait_until};

pub struct Site {
    pub setup: Setup,
    pub nodes: Vec<Server>,
    /// Each primary's index, and then those of its chain of replicas.
    pub shards: Vec<Vec<usize>>,
    pub sentinels: Option<Sentinels>,
    /// A server that keys can migrate to.
    pub outsider: Server,
    /// That of all the nodes. It shows the true time, except during a strain.
    pub clock: Clock,
}

fn positions(clients: &mut [testkit::Client]) -> Vec<[String; 5]> {
    let fields = [
        "master_replid",
        "master_repl_offset",
        "loading",
        "aof_rewrite_in_progress",
        "aof_rewrite_scheduled",
    ];
    clients.iter_mut().map(|client| client.infos(fields)).collect::<Vec<_>>()
}

impl Site {
    pub fn start(setup: &Setup) -> Self {
        // In a cluster, 6.x refuses every call of another module while it replays its AOF.
        let loses_calls =
            setup.shape == Shape::Cluster && setup.neighbour && setup.host.version < (7, 0);
        let (aofs, shards): (&[bool], _) = match setup.shape {
            Shape::Single => (&[true], vec![vec![0]]),
            Shape::Chain | Shape::Watched => (&[true, false, true], vec![vec![0, 1, 2]]),
            Shape::Cluster => (
                &[true, false, false, false, false, true],
                vec![vec![0, 3], vec![1, 4], vec![2, 5]],
            ),
        };
        let clock = Clock::default();
        let mut nodes = Vec::new();
        for has_aof in aofs {
            nodes.push(setup.config(*has_aof && !loses_calls).with_clock(&clock).start());
        }
        let outsider = setup.host.start();
        let mut site =
            Self { setup: setup.clone(), nodes, shards, sentinels: None, outsider, clock };
        if setup.shape == Shape::Cluster {
            site.form_cluster()
        } else {
            site.link_chain()
        }
        site.assert_copies_agree();
        site.sentinels =
            (setup.shape == Shape::Watched).then(|| Sentinels::watch(&site.nodes[0], 2, ""));
        site
    }

    fn form_cluster(&self) {
        for (nth, node) in self.nodes.iter().enumerate() {
            let slots: String =
                (16384 * nth / 3..16384 * (nth + 1) / 3).map(|slot| format!(" {slot}")).collect();
            node.client().ok(&format!("CLUSTER SET-CONFIG-EPOCH {}", nth + 1));
            if nth < 3 {
                node.client().ok(&format!("CLUSTER ADDSLOTS{slots}"));
            }
        }
        // The shards form before they meet. Valkey 8.1 may keep the shard id that it first sees a node with.
        for shard in &self.shards {
            let [primary, replica] = [0, 1].map(|rank| &self.nodes[shard[rank]]);
            replica.client().ok(&format!("CLUSTER MEET 127.0.0.1 {}", primary.port));
            replica.client().eventually(&format!("CLUSTER REPLICATE {}", id(primary)), "+OK");
        }
        for node in &self.nodes {
            await_shard_ids(node, 1);
        }
        for (nth, node) in self.nodes.iter().enumerate() {
            for other in &self.nodes[..nth] {
                node.client().ok(&format!("CLUSTER MEET 127.0.0.1 {}", other.port))
            }
        }
        await_ok(&self.nodes);
        for node in &self.nodes {
            wait_until("all know the replicas", || {
                node.client().run("CLUSTER NODES").matches("slave").count() == self.shards.len()
            });
            await_shard_ids(node, self.shards.len());
        }
    }

    /// Makes each server of the chain follow the one before it, now and after a restart. Under
    /// Sentinel all follow the first, and those that run are left to it.
    pub fn link_chain(&mut self) {
        let mut upstream = None;
        for &nth in &self.shards[0] {
            let node = &mut self.nodes[nth];
            node.config.lines.retain(|line| !line.starts_with("replicaof"));
            node.config.lines.extend(upstream.map(|port| format!("replicaof 127.0.0.1 {port}")));
            if node.is_running() && self.sentinels.is_none() {
                node.client().ok(&upstream.map_or("REPLICAOF NO ONE".into(), |port| {
                    format!("REPLICAOF 127.0.0.1 {port}")
                }));
            }
            upstream = upstream.filter(|_| self.setup.shape == Shape::Watched).or(Some(node.port));
        }
    }

    /// Where clients may start.
    pub fn ports(&self) -> Vec<u16> {
        match self.setup.shape {
            Shape::Cluster => self.nodes.iter().map(|node| node.port).collect(),
            _ => vec![self.nodes[self.shards[0][0]].port],
        }
    }

    pub fn has_aof(&self, node: usize) -> bool {
        self.nodes[node].config.lines.iter().any(|line| line == "appendonly yes")
    }

    /// The index of the shard that serves a key.
    pub fn shard_of(&self, key: &str) -> usize {
        self.shards
            .iter()
            .position(|shard| {
                !self.nodes[shard[0]].client().run(&format!("EXISTS {key}")).starts_with('-')
            })
            .unwrap()
    }

    /// The primary that serves a key.
    pub fn owner(&self, key: &str) -> &Server {
        &self.nodes[self.shards[self.shard_of(key)][0]]
    }

    /// Waits until the faults have settled, and the clients' short TTLs have passed.
    pub fn assert_copies_agree(&self) {
        if self.setup.shape == Shape::Cluster {
            await_ok(&self.nodes);
            for node in &self.nodes {
                wait_until("every node knows every role", || {
                    let listing: String = node.client().get("CLUSTER NODES");
                    self.shards.iter().all(|shard| {
                        listing.contains(&format!("slave {}", id(&self.nodes[shard[0]])))
                    })
                });
            }
        }
        for shard in &self.shards {
            let mut clients: Vec<_> = shard.iter().map(|&nth| self.nodes[nth].client()).collect();
            let mut digests = Vec::new();
            wait_until("the replicas are level with a primary that stands still", || {
                let before = positions(&mut clients);
                before.iter().all(|position| *position == before[0] && position[2..] == ["0"; 3])
                    && {
                        digests = clients
                            .iter_mut()
                            .map(|client| client.run(&format!("{} DIGEST", self.setup.debug())))
                            .collect();
                        positions(&mut clients) == before
                    }
            });
            assert!(digests[0].starts_with('+'), "{digests:?}");
            assert!(
                digests.iter().all(|digest| *digest == digests[0]),
                "a copy differs from its primary: nodes {shard:?} have {digests:?}"
            );
        }
        for node in &self.nodes {
            node.assert_clean_log();
            // The first release has no checker.
            if node.config.library.is_none() && node.config.module.is_some() {
                node.client().assert_sound();
            }
        }
    }
}
