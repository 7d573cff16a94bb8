//! Ports for the servers of the tests.

use socket2::{Domain, Socket, Type};
use std::net::SocketAddr;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{self, UnixDatagram};
use std::sync::Mutex;

/// They are below the ephemeral range, and so are those of the cluster's bus, which are 10,000 higher.
const FIRST_PORT: u16 = 12_000;
const BLOCKS: u16 = 100;
const PORTS_A_BLOCK: u16 = 100;
/// With this many, a process uses its ports again, and leaves the rest to others.
const MOST_BLOCKS: usize = 30;

/// The ports of this process. No other process gets one of them, even while its server is stopped.
struct Ports {
    /// The number of each block, and the claim on it, which ends with the process.
    blocks: Vec<(u16, UnixDatagram)>,
    given_out: usize,
}

pub fn free_port() -> u16 {
    static PORTS: Mutex<Ports> = Mutex::new(Ports { blocks: Vec::new(), given_out: 0 });
    let mut ports = PORTS.lock().unwrap();
    loop {
        let port = ports.next();
        if is_free(port) && is_free(port + 10_000) {
            return port;
        }
    }
}

impl Ports {
    fn next(&mut self) -> u16 {
        let size = usize::from(PORTS_A_BLOCK);
        if self.given_out == self.blocks.len() * size && self.blocks.len() < MOST_BLOCKS {
            for block in 0..BLOCKS {
                if let Some(socket) = claim(block) {
                    self.blocks.push((block, socket));
                    break;
                }
            }
        }
        assert!(!self.blocks.is_empty(), "other test processes have all the ports");
        let nth = self.given_out % (self.blocks.len() * size);
        self.given_out += 1;
        FIRST_PORT + self.blocks[nth / size].0 * PORTS_A_BLOCK + (nth % size) as u16
    }
}

/// Binds a socket that is named after the block. That fails while another socket has the name.
fn claim(block: u16) -> Option<UnixDatagram> {
    let name = net::SocketAddr::from_abstract_name(format!("hashttl-test-ports-{block}")).unwrap();
    UnixDatagram::bind_addr(&name).ok()
}

/// The socket must not listen. A program that another thread is starting holds a copy of it for a
/// moment, and a copy that listened would keep the port from its user.
fn is_free(port: u16) -> bool {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    socket.set_reuse_address(true).unwrap();
    socket.bind(&SocketAddr::from(([127, 0, 0, 1], port)).into()).is_ok()
}

#[cfg(test)]
mod tests {
    use super::{Ports, free_port, is_free};
    use std::collections::BTreeSet;
    use std::net::TcpListener;
    use std::process::Command;
    use std::thread;

    #[test]
    fn two_processes_never_get_the_same_port() {
        let mut both = [(); 2].map(|()| Ports { blocks: Vec::new(), given_out: 0 });
        let mut given = BTreeSet::new();
        for nth in 0..500 {
            assert!(given.insert(both[nth % 2].next()));
        }
    }

    #[test]
    fn a_port_with_a_listener_is_not_free() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        assert!(!is_free(listener.local_addr().unwrap().port()));
    }

    #[test]
    fn a_free_port_can_be_bound_while_another_thread_starts_programs() {
        let starter = thread::spawn(|| {
            for _ in 0..300 {
                Command::new("true").status().unwrap();
            }
        });
        // Fewer than there are ports, so that none is given out twice.
        for _ in 0..2500 {
            TcpListener::bind(("127.0.0.1", free_port())).unwrap();
        }
        starter.join().unwrap();
    }
}
