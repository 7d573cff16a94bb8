//! Ports for the servers of the tests.

use socket2::{Domain, Socket, Type};
use std::net::SocketAddr;
use std::sync::atomic::{AtomicU32, Ordering};

/// Below the ephemeral range, with the cluster bus's port free too.
pub fn free_port() -> u16 {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    loop {
        let offset =
            std::process::id().wrapping_mul(977).wrapping_add(NEXT.fetch_add(1, Ordering::Relaxed));
        let port = 12_000 + (offset % 10_000) as u16;
        if is_free(port) && is_free(port + 10_000) {
            return port;
        }
    }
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
    use super::{free_port, is_free};
    use std::net::TcpListener;
    use std::process::Command;
    use std::thread;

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
        for _ in 0..3000 {
            TcpListener::bind(("127.0.0.1", free_port())).unwrap();
        }
        starter.join().unwrap();
    }
}
