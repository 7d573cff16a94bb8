//! Three Sentinels that watch one primary, under the name `main`.

use super::{Client, Config, Server, wait_until};

pub struct Sentinels(pub Vec<Server>);

impl Sentinels {
    /// The replicas must follow already. No failover begins unless the test asks for one.
    pub fn watch(primary: &Server, replicas: usize, lines: &str) -> Self {
        let config = Config { sentinel: true, ..primary.config.host.config().without_module() }
            .with(&format!("sentinel monitor main 127.0.0.1 {} 2", primary.public_port()))
            .with(
                "sentinel down-after-milliseconds main 30000\nsentinel failover-timeout main 4000",
            )
            .with("sentinel parallel-syncs main 9")
            .with(lines);
        let login = lines.lines().find_map(|line| line.strip_prefix("requirepass "));
        let config = Config { login: login.map(|password| format!("AUTH {password}")), ..config };
        let sentinels = Self((0..3).map(|_| config.clone().start()).collect());
        sentinels.await_replicas(replicas);
        sentinels
    }

    /// Under the manual's prompt for them.
    pub fn named(&self) -> Vec<(&str, &Server)> {
        self.0.iter().map(|sentinel| ("sentinel", sentinel)).collect()
    }

    /// Sets an option for the primary on each of them.
    pub fn set(&self, option: &str, value: u64) {
        for sentinel in &self.0 {
            sentinel.client().ok(&format!("SENTINEL SET main {option} {value}"));
        }
    }

    pub fn await_replicas(&self, count: usize) {
        for mut client in self.0.iter().map(Server::client) {
            wait_until("the Sentinels know each other, and every replica", || {
                let replicas = client.run("SENTINEL REPLICAS main");
                replicas.matches("'master-link-status', 'ok'").count() == count
                    && replicas.matches("'flags', 'slave'").count() == count
                    && client.run("SENTINEL MASTER main").contains("'num-other-sentinels', '2'")
            });
        }
    }

    pub fn primary_port(client: &mut Client) -> u16 {
        client.get::<(String, u16)>("SENTINEL GET-MASTER-ADDR-BY-NAME main").1
    }

    /// Has them replace a primary that is down. Returns the new one's port.
    pub fn replace(&self, old: u16) -> u16 {
        let mut clients: Vec<_> = self.0.iter().map(Server::client).collect();
        self.set("down-after-milliseconds", 1200);
        wait_until("the Sentinels have a new primary", || {
            clients.iter_mut().any(|client| Self::primary_port(client) != old)
        });
        self.set("down-after-milliseconds", 30_000);
        let new = clients.iter_mut().map(Self::primary_port).find(|port| *port != old).unwrap();
        self.await_primary(new);
        new
    }

    /// Waits until the failover to this port has ended for all of them.
    pub fn await_primary(&self, port: u16) {
        for mut client in self.0.iter().map(Server::client) {
            wait_until("the failover has ended", || {
                client.run("SENTINEL MASTER main").contains(&format!("'port', '{port}'"))
            });
        }
    }
}
