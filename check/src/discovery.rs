//! Finds a deployment's servers. It contacts only those that another of them names.

use crate::access::{Access, Address, Login};
use crate::node::{self, Fields, Node, ask, part};
use redis::{Connection, RedisResult};
use std::collections::{BTreeSet, VecDeque};

const HELLO: &str = "__sentinel__:hello";

/// A server that has been named. With no `login`, it is not known which kind it is.
struct Lead {
    address: Address,
    login: Option<Login>,
    group: String,
}

struct Explorer<'a> {
    access: &'a Access,
    leaving: bool,
    leads: VecDeque<Lead>,
    /// The groups whose Sentinels are known.
    watched: BTreeSet<String>,
}

pub fn explore(access: &Access, name: Option<String>, leaving: bool) -> Vec<Node> {
    let first =
        Lead { address: access.start.clone(), login: None, group: name.unwrap_or_default() };
    let mut explorer =
        Explorer { access, leaving, leads: [first].into(), watched: BTreeSet::new() };
    let (mut nodes, mut tried) = (Vec::<Node>::new(), BTreeSet::new());
    while let Some(Lead { address, login, group }) = explorer.leads.pop_front() {
        if !tried.insert(address.clone()) {
            continue;
        }
        let mut node = Node { address, group, ..Node::default() };
        let outcome = explorer.open(&node.address, login).and_then(|(mut connection, info)| {
            node.info = info;
            // One server may have two addresses.
            let is_new = nodes.iter().all(|known| known.text("run_id") != node.text("run_id"));
            is_new.then(|| explorer.visit(&mut node, &mut connection)).transpose()
        });
        node.failure = outcome.as_ref().err().map(ToString::to_string);
        if !matches!(outcome, Ok(None)) {
            nodes.push(node);
        }
    }
    nodes
}

impl Explorer<'_> {
    fn open(&self, address: &Address, login: Option<Login>) -> RedisResult<(Connection, Fields)> {
        let open = |login| {
            let mut connection = self.access.connect(address, login)?;
            node::info(&mut connection).map(|info| (connection, info))
        };
        open(login.unwrap_or(Login::Server)).or_else(|error| {
            let may_be_sentinel = login.is_none() && !error.is_io_error();
            let other = may_be_sentinel.then(|| open(Login::Sentinel).ok()).flatten();
            other.filter(|(_, info)| info.contains_key("sentinel_masters")).ok_or(error)
        })
    }

    /// A server without a usable address gets port 0, and so fails like one that is down.
    fn add(&mut self, host: &str, port: &str, login: Login, group: &str) {
        let address = (host.into(), port.parse().unwrap_or(0));
        self.leads.push_back(Lead { address, login: Some(login), group: group.into() });
    }

    fn visit(&mut self, node: &mut Node, connection: &mut Connection) -> RedisResult<()> {
        if node.is_sentinel() {
            return self.ask_sentinel(&node.group, connection);
        }
        if node.text("cluster_enabled") == Some("1") {
            self.ask_cluster(node, connection)?;
        } else {
            self.listen_for_sentinels(node, connection)?;
        }
        if let Some((host, port)) = node.primary() {
            self.add(&host, &port.to_string(), Login::Server, &node.group);
        }
        let is_replica =
            |name: &str| name.strip_prefix("slave").is_some_and(|nth| nth.parse::<u32>().is_ok());
        for (_, replica) in node.info.iter().filter(|(name, _)| is_replica(name)) {
            let [host, port] = ["ip", "port"].map(|name| part(replica, name).unwrap_or_default());
            self.add(host, port, Login::Server, &node.group);
        }
        if node.module_version().is_none() {
            return Ok(());
        }
        node.ask_module(connection, self.leaving)?;
        // If the primary cannot be read, its own row says so.
        let primary = node.primary().filter(|_| node.text("master_link_status") == Some("up"));
        if let Some(Ok((mut primary, _))) =
            primary.map(|primary| self.open(&primary, Some(Login::Server)))
        {
            node.mismatch = node::mismatch(connection, &mut primary)?;
        }
        Ok(())
    }

    fn ask_cluster(&mut self, node: &Node, connection: &mut Connection) -> RedisResult<()> {
        for line in ask::<String>(connection, &["CLUSTER", "NODES"])?.lines() {
            let words: Vec<_> = line.split(' ').collect();
            let [_, address, flags, ..] = words[..] else { continue };
            let (host, port) = address
                .split('@')
                .next()
                .and_then(|address| address.rsplit_once(':'))
                .unwrap_or_default();
            if !flags.contains("myself") {
                self.add(host, port, Login::Server, &node.group);
            }
        }
        Ok(())
    }

    /// Only the Sentinels know of a replica that is down. Each greets the others every two seconds.
    fn listen_for_sentinels(
        &mut self,
        node: &mut Node,
        connection: &mut Connection,
    ) -> RedisResult<()> {
        if self.watched.contains(&node.group)
            || ask::<(String, u64)>(connection, &["PUBSUB", "NUMSUB", HELLO])?.1 == 0
        {
            return Ok(());
        }
        let mut listener = self.access.connect(&node.address, Login::Server)?;
        let mut listener = listener.as_pubsub();
        listener.subscribe(HELLO)?;
        listener.set_read_timeout(Some(self.access.timeout + std::time::Duration::from_secs(2)))?;
        let greeting: String = listener.get_message()?.get_payload()?;
        if let [host, port, _, _, name, ..] = greeting.split(',').collect::<Vec<_>>()[..] {
            node.group = name.into();
            self.watched.insert(name.into());
            self.add(host, port, Login::Sentinel, name);
        }
        Ok(())
    }

    /// An empty `wanted` stands for all its primaries.
    fn ask_sentinel(&mut self, wanted: &str, connection: &mut Connection) -> RedisResult<()> {
        let primaries: Vec<Fields> = match wanted {
            "" => ask(connection, &["SENTINEL", "MASTERS"])?,
            name => vec![ask(connection, &["SENTINEL", "MASTER", name])?],
        };
        for primary in primaries {
            let name = primary.get("name").cloned().unwrap_or_default();
            let replicas: Vec<Fields> = ask(connection, &["SENTINEL", "REPLICAS", &name])?;
            let sentinels: Vec<Fields> = ask(connection, &["SENTINEL", "SENTINELS", &name])?;
            let servers =
                [primary].into_iter().chain(replicas).map(|server| (server, Login::Server));
            for (server, login) in
                servers.chain(sentinels.into_iter().map(|other| (other, Login::Sentinel)))
            {
                let [host, port] =
                    ["ip", "port"].map(|field| server.get(field).map_or("", String::as_str));
                self.add(host, port, login, &name);
            }
            self.watched.insert(name);
        }
        Ok(())
    }
}
