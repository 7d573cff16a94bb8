//! How long a word of a command may be. At a longer one, a server hangs up.

use super::{Deployment, Node};
use crate::Result;
use hashttl_access::{Connection, Failure};
use std::io::Write;
use std::time::Duration;

impl Deployment {
    /// No server can be set to take less than this.
    pub const SURE_TO_FIT: usize = 1_000_000;

    /// Of `sizes`, which are in ascending order, how many every primary takes.
    pub fn count_fitting(&self, mut sizes: &[usize]) -> Result<usize> {
        for node in &self.primaries {
            if sizes.is_empty() {
                break;
            }
            let count = match self.with(node, configured_limit)? {
                Some(limit) => sizes.partition_point(|size| *size <= limit),
                None => self.probe(node, sizes)?,
            };
            sizes = &sizes[..count];
        }
        Ok(sizes.len())
    }

    /// It begins with the largest, which usually settles it.
    fn probe(&self, node: &Node, sizes: &[usize]) -> Result<usize> {
        let mut fitting = 0;
        let mut too_large_from = sizes.len();
        let mut next = sizes.len() - 1;
        while fitting < too_large_from {
            if self.with(node, |connection| takes_announcement(connection, sizes[next]))? {
                fitting = next + 1;
            } else {
                too_large_from = next;
            }
            next = (fitting + too_large_from) / 2;
        }
        Ok(fitting)
    }
}

/// `None` if the server does not tell.
fn configured_limit(connection: &mut Connection) -> std::result::Result<Option<usize>, Failure> {
    let mut limit = usize::MAX;
    for name in ["proto-max-bulk-len", "client-query-buffer-limit"] {
        match connection.ask::<(String, usize)>(&["CONFIG", "GET", name]) {
            Ok((_, bytes)) => limit = limit.min(bytes),
            Err(Failure::Refused(_) | Failure::NotUnderstood(_)) => return Ok(None),
            Err(failure) => return Err(failure),
        }
    }
    Ok(Some(limit))
}

/// Announces a word of this size, and never sends it. A server refuses that at once or waits for the word.
fn takes_announcement(
    connection: &mut Connection,
    size: usize,
) -> std::result::Result<bool, Failure> {
    connection
        .write_all(format!("*1\r\n$4\r\nPING\r\n*2\r\n$4\r\nPING\r\n${size}\r\n").as_bytes())?;
    // A refusal comes together with this reply, so it needs no time of its own.
    connection.receive_any("PING")?;
    connection.set_timeout(Duration::from_millis(200))?;
    Ok(connection.receive_any("PING").is_err())
}
