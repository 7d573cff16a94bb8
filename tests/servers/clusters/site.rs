//! A deployment of one of the three kinds, and the manual's steps for restarting it.

use std::time::{Duration, Instant};
use testkit::cluster::{await_ok, await_shard_ids, id};
use testkit::manual::{follow, follow_lines, lines_of};
use testkit::sentinel::Sentinels;
use testkit::{Config, Server, wait_until};

const RESTART: &str = "A rolling restart";
const UNDER_SENTINEL: &str = "Failing over under Sentinel";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A primary with two replicas.
    Bare,
    /// The same under three Sentinels.
    Sentinel,
    /// Two shards, with one replica each.
    Cluster,
}

pub struct Site {
    pub kind: Kind,
    /// The primary is the first of each.
    pub shards: Vec<Vec<Server>>,
    pub sentinels: Option<Sentinels>,
    pub pace: Pace,
}

/// A `down-after-milliseconds` that the operator's waits outlast.
const SHORT_DOWN_AFTER_MS: u64 = 3000;

/// How long the operator takes over a step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pace {
    /// Only the steps of a failover under Sentinel take time: more than [`SHORT_DOWN_AFTER_MS`].
    Brisk,
    HalfAMinute,
}

impl Pace {
    pub fn wait(self) {
        if self == Self::HalfAMinute {
            std::thread::sleep(Duration::from_secs(30));
        }
    }

    /// The Sentinels' `down-after-milliseconds` between failovers. A brisk operator does not wait
    /// there, so a short one would only make them replace a primary that a busy machine holds up.
    pub fn down_after_ms(self) -> u64 {
        match self {
            Self::Brisk => 30_000,
            Self::HalfAMinute => SHORT_DOWN_AFTER_MS,
        }
    }

    fn outlast_the_sentinels(self) {
        match self {
            Self::Brisk => std::thread::sleep(Duration::from_millis(SHORT_DOWN_AFTER_MS + 1500)),
            Self::HalfAMinute => self.wait(),
        }
    }
}

/// A key with the tag at the same position belongs to that shard of a cluster.
pub const TAGS: [&str; 2] = ["{b}", "{a}"];

impl Kind {
    pub fn config(self, config: Config) -> Config {
        match self {
            Self::Cluster => config.with("cluster-enabled yes\ncluster-node-timeout 30000"),
            _ => config,
        }
    }
}

impl Site {
    pub fn start(kind: Kind, config: Config) -> Self {
        let config = kind.config(config);
        let mut site = Self { kind, shards: Vec::new(), sentinels: None, pace: Pace::Brisk };
        if kind == Kind::Cluster {
            site.start_cluster(&config);
            return site;
        }
        let mut servers = vec![config.clone().start()];
        for _ in 0..2 {
            let line = format!("replicaof 127.0.0.1 {}", servers[0].public_port());
            servers.push(config.clone().with(&line).start());
        }
        site.shards.push(servers);
        site.catch_up();
        if kind == Kind::Sentinel {
            site.sentinels = Some(Sentinels::watch(&site.shards[0][0], 2, ""));
        }
        site
    }

    fn start_cluster(&mut self, config: &Config) {
        for (nth, slots) in [0..8192, 8192..16384].into_iter().enumerate() {
            let primary = config.clone().start();
            let slots: String = slots.map(|slot| format!(" {slot}")).collect();
            primary
                .client()
                .ok(&format!("CLUSTER ADDSLOTS{slots}; CLUSTER SET-CONFIG-EPOCH {}", nth + 1));
            self.introduce(&primary);
            self.shards.push(vec![primary]);
        }
        for shard in 0..self.shards.len() {
            self.add_cluster_replica(shard, config.clone().start());
        }
        self.catch_up();
        self.await_cluster();
        for node in self.servers() {
            await_shard_ids(node, self.shards.len());
        }
    }

    fn introduce(&self, node: &Server) {
        for other in self.servers() {
            node.client().ok(&format!("CLUSTER MEET 127.0.0.1 {}", other.port));
        }
    }

    pub fn add_cluster_replica(&mut self, shard: usize, replica: Server) {
        self.introduce(&replica);
        let command = format!("CLUSTER REPLICATE {}", id(&self.shards[shard][0]));
        replica.client().eventually(&command, "+OK");
        self.shards[shard].push(replica);
    }

    /// Waits until the cluster is up, and every node knows every other one's role.
    pub fn await_cluster(&self) {
        let replicas = self.servers().count() - self.shards.len();
        for node in self.servers() {
            await_ok(std::slice::from_ref(node));
            wait_until("all know the replicas", || {
                let nodes: String = node.client().get("CLUSTER NODES");
                nodes.matches("slave").count() == replicas && !nodes.contains("handshake")
            });
        }
    }

    pub fn servers(&self) -> impl Iterator<Item = &Server> {
        self.shards.iter().flatten()
    }

    /// The servers and the Sentinels.
    pub fn nodes(&self) -> impl Iterator<Item = &Server> {
        self.servers().chain(self.sentinels.iter().flat_map(|sentinels| &sentinels.0))
    }

    pub fn catch_up(&self) {
        for shard in &self.shards {
            for replica in &shard[1..] {
                replica.catch_up(&shard[0]);
            }
        }
    }

    /// Step 1 of a rolling restart. `change` edits a config file.
    pub fn restart_replicas(&mut self, change: impl Fn(&str) -> String) {
        for replica in self.shards.iter_mut().flat_map(|shard| &mut shard[1..]) {
            replica.shut_down();
            self.pace.wait();
            replica.restart_with_own_file(&change);
            follow(RESTART, 1, &[("replica", replica)]);
        }
    }

    /// Steps 2 and 3 of a rolling restart.
    pub fn restart_primaries(&mut self, change: impl Fn(&str) -> String) {
        for shard in 0..self.shards.len() {
            let mut old = self.fail_over(shard, 1);
            self.pace.wait();
            old.restart_with_own_file(&change);
            self.shards[shard].push(old);
            let replicas: Vec<_> =
                self.shards[shard][1..].iter().map(|one| ("replica", one)).collect();
            follow(RESTART, 3, &replicas);
        }
    }

    /// Takes the old primary out of the shard, and returns it stopped. Sentinel makes its own choice,
    /// and elsewhere the server at `position` takes over.
    pub fn fail_over(&mut self, shard: usize, position: usize) -> Server {
        let servers = &mut self.shards[shard];
        self.pace.wait();
        let new = match self.kind {
            Kind::Bare => fail_over_by_hand(servers, position, self.pace),
            Kind::Sentinel => {
                fail_over_under_sentinel(servers, self.sentinels.as_ref().unwrap(), self.pace)
            }
            Kind::Cluster => fail_over_in_a_cluster(&servers[0], &servers[position], self.pace),
        };
        let mut old = servers.remove(0);
        old.shut_down();
        if let Some(sentinels) = &self.sentinels {
            old.edit_file(|file| format!("{file}\nreplicaof 127.0.0.1 {new}\n"));
            self.pace.wait();
            let down_after = self.pace.down_after_ms().to_string();
            let restore = lines_of(UNDER_SENTINEL, 7).concat().replace("30000", &down_after);
            follow_lines(&[restore], &sentinels.named());
        }
        servers.sort_by_key(|server| server.public_port() != new);
        old
    }

    /// Stops every server, and then starts them all from their own files.
    pub fn restart_all_at_once(&mut self, change: impl Fn(&str) -> String) {
        if let Some(sentinels) = &self.sentinels {
            // The files alone must decide the roles, however long the servers are away.
            sentinels.set("down-after-milliseconds", 3_600_000);
        }
        for server in self.shards.iter_mut().flatten() {
            server.shut_down();
        }
        for server in self.shards.iter_mut().flatten() {
            server.restart_with_own_file(&change);
        }
        for shard in &self.shards {
            assert_eq!(shard[0].client().info("role"), "master", "the primary has lost its role");
        }
        // A second primary would never get a link.
        self.catch_up();
        if self.kind == Kind::Cluster {
            self.await_cluster();
        }
    }
}

/// Each of these three returns the new primary's public port.
fn fail_over_by_hand(servers: &[Server], position: usize, pace: Pace) -> u16 {
    let mut named = vec![("old", &servers[0]), ("new", &servers[position])];
    for (nth, server) in servers.iter().enumerate().skip(1) {
        if nth != position {
            named.push(("other", server));
        }
    }
    let steps: &[usize] = if servers.len() > 2 { &[1, 3, 4] } else { &[1, 4] };
    for step in steps {
        follow("Failing over without", *step, &named);
        pace.wait();
    }
    servers[position].public_port()
}

/// Steps 1 to 5.
fn fail_over_under_sentinel(servers: &[Server], sentinels: &Sentinels, pace: Pace) -> u16 {
    let replicas = servers.len() - 1;
    sentinels.await_replicas(replicas);
    // Only step 2 now keeps them from failing over during the waits below.
    sentinels.set("down-after-milliseconds", SHORT_DOWN_AFTER_MS);
    follow(UNDER_SENTINEL, 2, &sentinels.named());
    pace.wait();

    let named = [("old", &servers[0]), ("sentinel", &sentinels.0[0])];
    let mut lines = lines_of(UNDER_SENTINEL, 3);
    for line in &mut lines {
        *line = line.replace('2', &replicas.to_string());
    }
    follow_lines(&lines, &named);
    pace.outlast_the_sentinels();

    let mut client = sentinels.0[0].client();
    let old = servers[0].public_port();
    assert_eq!(Sentinels::primary_port(&mut client), old, "a Sentinel has failed over by itself");
    follow(UNDER_SENTINEL, 4, &named);
    pace.wait();
    wait_until("a replica is promoted", || Sentinels::primary_port(&mut client) != old);
    let new = Sentinels::primary_port(&mut client);
    sentinels.await_primary(new);
    pace.outlast_the_sentinels();
    new
}

fn fail_over_in_a_cluster(old: &Server, new: &Server, pace: Pace) -> u16 {
    const HEADING: &str = "Failing over in a cluster";
    let named = [("old", old), ("new", new)];
    let lines = lines_of(HEADING, 1);
    let mut last_try = None::<Instant>;
    wait_until("the replica has taken over", || {
        if new.client().info("role") == "master" {
            return true;
        }
        if last_try.is_none_or(|time| time.elapsed() > Duration::from_secs(6)) {
            follow_lines(&lines[..1], &named);
            last_try = Some(Instant::now());
        }
        false
    });
    follow_lines(&lines[1..], &named);
    pace.wait();
    follow(HEADING, 2, &named);
    pace.wait();
    new.public_port()
}
