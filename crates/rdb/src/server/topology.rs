//! Which server has which key.

use super::describe;
use crc::{CRC_16_XMODEM, Crc};
use hashttl_access::{Access, Address, Failure};
use hashttl_core::syntax::stream_rules::tag;
use redis::Value;

const SLOTS: usize = 16_384;

#[derive(Clone)]
pub struct Topology {
    /// There is at least one.
    pub primaries: Vec<Address>,
    pub replicas: Vec<Address>,
    /// For each slot, a place in `primaries`. It is empty outside a cluster.
    owners: Vec<usize>,
}

fn slot_of(key: &[u8]) -> usize {
    static CHECKSUM: Crc<u16> = Crc::<u16>::new(&CRC_16_XMODEM);
    usize::from(CHECKSUM.checksum(tag(key).unwrap_or(key))) % SLOTS
}

/// A node leaves the host out if it is the one by which it was reached itself.
fn address_from(asked: &Address, host: &str, port: u16) -> Address {
    let host = match (host, asked) {
        ("" | "?", Address::Tcp(own, _)) => own,
        ("" | "?", Address::Socket(_)) => "127.0.0.1",
        (host, _) => host,
    };
    Address::Tcp(host.into(), port)
}

impl Topology {
    pub fn alone(address: &Address) -> Self {
        Self { primaries: vec![address.clone()], replicas: Vec::new(), owners: Vec::new() }
    }

    /// `node` is in a cluster.
    pub fn ask(access: &Access, node: &Address) -> Result<Self, String> {
        let ask = || {
            let ranges: Vec<Vec<Value>> = access.connect(node)?.ask(&["CLUSTER", "SLOTS"])?;
            if ranges.is_empty() {
                return Err(Failure::Refused("no node of its cluster serves a slot".into()));
            }
            Self::parse(node, ranges)
                .ok_or(Failure::NotUnderstood("the reply to CLUSTER SLOTS".into()))
        };
        ask().map_err(|failure| describe(node, &failure))
    }

    /// Each range has its first and last slot, its primary, and its replicas.
    fn parse(asked: &Address, ranges: Vec<Vec<Value>>) -> Option<Self> {
        // The key of a slot that nobody serves may go anywhere, to be refused there.
        let mut topology =
            Self { primaries: Vec::new(), replicas: Vec::new(), owners: vec![0; SLOTS] };
        for range in ranges {
            let [Value::Int(first), Value::Int(last), nodes @ ..] = &range[..] else { return None };
            for (rank, node) in nodes.iter().enumerate() {
                let [host, Value::Int(port), ..] = node.as_sequence()? else { return None };
                let host: Option<String> = redis::from_redis_value_ref(host).ok()?;
                let address =
                    address_from(asked, &host.unwrap_or_default(), (*port).try_into().ok()?);
                if rank == 0 {
                    let place = topology.place_of(address);
                    topology.owners.get_mut(*first as usize..=*last as usize)?.fill(place);
                } else if !topology.replicas.contains(&address) {
                    topology.replicas.push(address);
                }
            }
        }
        if topology.primaries.is_empty() { None } else { Some(topology) }
    }

    fn place_of(&mut self, primary: Address) -> usize {
        self.primaries.iter().position(|known| *known == primary).unwrap_or_else(|| {
            self.primaries.push(primary);
            self.primaries.len() - 1
        })
    }

    /// Takes the view of the first node that answers. The one that the user has named may be gone.
    pub fn refresh(&mut self, access: &Access) {
        if self.owners.is_empty() {
            return;
        }
        for node in
            [self.primaries.clone(), self.replicas.clone(), vec![access.start.clone()]].concat()
        {
            if let Ok(fresh) = Self::ask(access, &node) {
                *self = fresh;
                return;
            }
        }
    }

    pub fn owner_of(&self, key: &[u8]) -> &Address {
        let place = if self.owners.is_empty() { 0 } else { self.owners[slot_of(key)] };
        &self.primaries[place]
    }

    /// Reads what follows MOVED or ASK. Outside a cluster no other server is ever contacted.
    pub fn redirection(&self, from: &Address, details: &str) -> Option<Address> {
        let (host, port) = details.split_once(' ')?.1.rsplit_once(':')?;
        if self.owners.is_empty() {
            None
        } else {
            Some(address_from(from, host, port.parse().ok()?))
        }
    }

    /// A node has answered MOVED.
    pub fn move_slot(&mut self, key: &[u8], owner: Address) {
        self.owners[slot_of(key)] = self.place_of(owner);
    }
}
