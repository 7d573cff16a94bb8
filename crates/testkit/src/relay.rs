//! A slow network in front of a server: what it sends to a replica arrives late.

use super::free_port;
use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

/// Passes each connection on to a port.
pub struct Relay {
    pub port: u16,
    shared: Arc<Shared>,
}

struct Shared {
    lag_ms: AtomicU64,
    /// For the other connections.
    delay_ms: AtomicU64,
    is_closed: AtomicBool,
}

/// The state of one connection.
#[derive(Default)]
struct Link {
    is_replication: AtomicBool,
    has_ended: AtomicBool,
}

impl Relay {
    /// It begins without lag.
    pub fn to(server_port: u16) -> Self {
        let port = free_port();
        let listener = TcpListener::bind(("127.0.0.1", port)).unwrap();
        let shared =
            Arc::new(Shared { lag_ms: 0.into(), delay_ms: 0.into(), is_closed: false.into() });
        let relay = Self { port, shared: shared.clone() };
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                if shared.is_closed.load(SeqCst) {
                    return;
                }
                if let Ok(server) = TcpStream::connect(("127.0.0.1", server_port)) {
                    join(client, server, shared.clone());
                }
            }
        });
        relay
    }

    pub fn set_lag(&self, millis: u64) {
        self.shared.lag_ms.store(millis, SeqCst);
    }

    pub fn set_delay(&self, millis: u64) {
        self.shared.delay_ms.store(millis, SeqCst);
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.shared.is_closed.store(true, SeqCst);
        // A connection wakes the listener.
        drop(TcpStream::connect(("127.0.0.1", self.port)));
    }
}

fn join(client: TcpStream, server: TcpStream, shared: Arc<Shared>) {
    client.set_nodelay(true).unwrap();
    server.set_nodelay(true).unwrap();
    let link = Arc::new(Link::default());
    let (sender, receiver) = mpsc::channel();

    let mut from_client = client.try_clone().unwrap();
    let mut to_server = server.try_clone().unwrap();
    let requests_link = link.clone();
    thread::spawn(move || {
        while let Some(bytes) = read(&mut from_client) {
            if bytes.windows(5).any(|word| word == b"PSYNC") {
                requests_link.is_replication.store(true, SeqCst);
            }
            if to_server.write_all(&bytes).is_err() {
                break;
            }
        }
        drop(to_server.shutdown(Shutdown::Both));
    });

    let mut from_server = server;
    let replies_link = link.clone();
    thread::spawn(move || {
        while let Some(bytes) = read(&mut from_server) {
            let is_replication = replies_link.is_replication.load(SeqCst);
            let lag = if is_replication { &shared.lag_ms } else { &shared.delay_ms }.load(SeqCst);
            drop(sender.send((Instant::now() + Duration::from_millis(lag), bytes)));
        }
        replies_link.has_ended.store(true, SeqCst);
    });

    let mut to_client = client;
    thread::spawn(move || {
        for (arrival, bytes) in receiver {
            thread::sleep(arrival.saturating_duration_since(Instant::now()));
            // When a primary ends, what it had not sent yet is lost.
            let is_lost = link.is_replication.load(SeqCst) && link.has_ended.load(SeqCst);
            if is_lost || to_client.write_all(&bytes).is_err() {
                break;
            }
        }
        drop(to_client.shutdown(Shutdown::Both));
    });
}

/// `None` at the end of the stream.
fn read(stream: &mut TcpStream) -> Option<Vec<u8>> {
    let mut buffer = [0; 16 * 1024];
    let count = stream.read(&mut buffer).ok()?;
    if count == 0 { None } else { Some(buffer[..count].to_vec()) }
}
