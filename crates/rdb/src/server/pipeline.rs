//! Sends each request to the server that has its key, many ahead of their replies.
//!
//! It follows a cluster's redirections. What has met a lost connection or a passing error is sent again
//! after a pause, once all other replies are in. Every request is safe to repeat.
//!
//! The `redis` crate's cluster client would stop a pipeline at its first redirection, and checks
//! certificates in another way than redis-cli.

use super::request::{Request, error_in};
use super::retries::Retries;
use super::topology::Topology;
use super::{Deployment, describe, select};
use crate::convert::write_command;
use crate::text::key_in;
use crate::{Error, Result};
use hashttl_access::{Address, Connection, Failure};
use redis::Value as Reply;
use std::collections::VecDeque;
use std::io::{BufWriter, Write};
use std::time::Duration;

/// The bytes of the requests that may await their replies. They cover a slow link's delay.
const WINDOW: usize = 16 << 20;
/// This many requests go out in one write.
const BATCH: usize = 256;
/// A server may take a second longer to answer for each so many bytes.
const BYTES_A_SECOND: usize = 2 << 20;
/// More redirections than this in a row mean that the nodes disagree for now.
const MOST_HOPS: u8 = 5;
/// These come of a failover, a restart or a resharding.
const PASSING_ERRORS: [&str; 8] =
    ["MOVED", "ASK", "TRYAGAIN", "CLUSTERDOWN", "LOADING", "MASTERDOWN", "READONLY", "BUSY"];

/// Each database has a connection of its own, so that no command follows a SELECT that has failed.
struct Link {
    address: Address,
    db: u64,
    connection: BufWriter<Connection>,
    sent: VecDeque<Sent>,
    bytes: usize,
    /// How many of the last requests may still be in the buffer.
    unflushed: usize,
}

struct Sent {
    request: Request,
    commands: usize,
    /// Whether ASKING comes before each command.
    is_asking: bool,
    hops: u8,
}

pub struct Pipeline<'a> {
    deployment: &'a Deployment,
    topology: Topology,
    has_pexpiretime: bool,
    links: Vec<Link>,
    /// The requests that are to be sent again, and what the last of them has met.
    waiting: Vec<Request>,
    trouble: String,
    /// It lasts from a first retry until every request has its answer.
    retries: Option<Retries>,
    has_lost_connection: bool,
}

impl<'a> Pipeline<'a> {
    pub fn new(deployment: &'a Deployment) -> Self {
        Self {
            deployment,
            topology: deployment.topology.clone(),
            has_pexpiretime: deployment.primaries.iter().all(|node| node.has_pexpiretime()),
            links: Vec::new(),
            waiting: Vec::new(),
            trouble: String::new(),
            retries: None,
            has_lost_connection: false,
        }
    }

    /// Whether a server may have gone, with writes that it had acknowledged.
    pub fn has_lost_connection(&self) -> bool {
        self.has_lost_connection
    }

    /// While it is, the caller takes answers and sends no new key.
    pub fn is_full(&self) -> bool {
        let bytes: usize = self.links.iter().map(|link| link.bytes).sum();
        bytes > WINDOW || !self.waiting.is_empty() || self.retries.is_some()
    }

    pub fn send(&mut self, request: Request) -> Result<()> {
        let owner = self.topology.owner_of(&request.name).clone();
        self.send_to(owner, Sent { request, commands: 0, is_asking: false, hops: 0 })
    }

    fn send_to(&mut self, address: Address, sent: Sent) -> Result<()> {
        let db = sent.request.db;
        let mut place = self.links.iter().position(|link| link.db == db && link.address == address);
        // After some trouble, each further attempt to connect could take the whole time-out.
        if place.is_none() && self.waiting.is_empty() {
            place = self.connect(address, db)?;
        }
        let Some(place) = place else {
            self.waiting.push(sent.request);
            return Ok(());
        };
        if let Err(failure) = self.links[place].send(sent, self.has_pexpiretime) {
            self.lose_link(place, &failure);
        }
        Ok(())
    }

    /// Gives the new link's place. `None` if another try may succeed.
    fn connect(&mut self, address: Address, db: u64) -> Result<Option<usize>> {
        self.links.retain(|link| link.db == db || !link.sent.is_empty());
        let connected = self.deployment.access.connect(&address).and_then(|mut connection| {
            select(&mut connection, db)?;
            Ok(BufWriter::with_capacity(64 * 1024, connection))
        });
        match connected {
            Ok(connection) => {
                let sent = VecDeque::new();
                self.links.push(Link { address, db, connection, sent, bytes: 0, unflushed: 0 });
                Ok(Some(self.links.len() - 1))
            }
            Err(failure @ Failure::Refused(_)) => Err(Error::Server(describe(&address, &failure))),
            Err(failure) => {
                self.has_lost_connection = true;
                self.trouble = describe(&address, &failure);
                Ok(None)
            }
        }
    }

    fn lose_link(&mut self, place: usize, failure: &Failure) {
        let link = self.links.swap_remove(place);
        self.has_lost_connection = true;
        self.trouble = describe(&link.address, failure);
        self.waiting.extend(link.sent.into_iter().map(|sent| sent.request));
        // Dropped whole, the buffer would try to write once more.
        drop(link.connection.into_parts());
    }

    /// Waits for some request's final replies. `None` if none is under way.
    pub fn next_answer(&mut self) -> Result<Option<(Request, Vec<Reply>)>> {
        loop {
            let fullest = self.links.iter().enumerate().max_by_key(|(_, link)| link.bytes);
            match fullest {
                Some((place, link)) if !link.sent.is_empty() => {
                    if let Some(answer) = self.receive(place)? {
                        return Ok(Some(answer));
                    }
                }
                _ if self.waiting.is_empty() => {
                    self.retries = None;
                    return Ok(None);
                }
                _ => self.try_again()?,
            }
        }
    }

    /// `None` if the request has to go elsewhere, or to wait.
    fn receive(&mut self, place: usize) -> Result<Option<(Request, Vec<Reply>)>> {
        let (sent, replies) = match self.links[place].receive(self.deployment.access.timeout) {
            Ok(received) => received,
            Err(failure) => {
                self.lose_link(place, &failure);
                return Ok(None);
            }
        };
        let passing = error_in(&replies).filter(|error| PASSING_ERRORS.contains(&error.code()));
        let Some(error) = passing else { return Ok(Some((sent.request, replies))) };

        let from = &self.links[place].address;
        let details = error.details().unwrap_or_default();
        let may_hop = ["MOVED", "ASK"].contains(&error.code()) && sent.hops < MOST_HOPS;
        match self.topology.redirection(from, details).filter(|_| may_hop) {
            Some(address) => {
                let is_asking = error.code() == "ASK";
                if !is_asking {
                    self.topology.move_slot(&sent.request.name, address.clone());
                }
                self.send_to(address, Sent { is_asking, hops: sent.hops + 1, ..sent })?;
            }
            None => {
                let failure = Failure::Refused(format!("{} {details}", error.code()));
                self.trouble = describe(from, &failure);
                self.waiting.push(sent.request);
            }
        }
        Ok(None)
    }

    fn try_again(&mut self) -> Result<()> {
        let access = &self.deployment.access;
        let first = key_in(self.waiting[0].db, &self.waiting[0].name);
        let retries = self.retries.get_or_insert(Retries::new(access.timeout));
        retries.wait(&format!("at the key {first}, {}", self.trouble))?;
        // A name may lead to another server by now.
        self.links.clear();
        self.topology.refresh(access);
        for request in std::mem::take(&mut self.waiting) {
            self.send(request)?;
        }
        Ok(())
    }
}

impl Link {
    /// The request is in `sent` even if this fails.
    fn send(&mut self, mut sent: Sent, has_pexpiretime: bool) -> std::result::Result<(), Failure> {
        let mut commands = 0;
        let written = sent.request.for_each_command(has_pexpiretime, |words| {
            commands += 1;
            if sent.is_asking {
                write_command(&mut self.connection, &[b"ASKING"])?;
            }
            write_command(&mut self.connection, words)
        });
        sent.commands = commands;
        self.bytes += sent.request.size();
        self.sent.push_back(sent);
        written?;
        self.unflushed += 1;
        if self.unflushed == BATCH {
            self.flush()?;
        }
        Ok(())
    }

    fn flush(&mut self) -> std::result::Result<(), Failure> {
        self.unflushed = 0;
        Ok(self.connection.flush()?)
    }

    /// Takes the oldest request, unless this fails.
    fn receive(&mut self, timeout: Duration) -> std::result::Result<(Sent, Vec<Reply>), Failure> {
        if self.unflushed >= self.sent.len() {
            self.flush()?;
        }
        let sent = &self.sent[0];
        let size = sent.request.size();
        let connection = self.connection.get_mut();
        let more_time = Duration::from_secs((size / BYTES_A_SECOND) as u64);
        if !more_time.is_zero() {
            // The longer time-out may as well stay.
            connection.set_timeout(timeout + more_time)?;
        }
        let mut replies = Vec::with_capacity(sent.commands);
        for _ in 0..sent.commands {
            if sent.is_asking {
                // If it has failed, the command's own reply shows that.
                connection.receive_any("ASKING")?;
            }
            replies.push(connection.receive_any("a command")?);
        }
        self.bytes -= size;
        Ok((self.sent.pop_front().expect("it was just read"), replies))
    }
}
