//! Clients that write all the time, and know which of their writes were acknowledged.

use super::site::{Site, TAGS};
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;
use testkit::{Client, wait_until};

/// The keys of each writer.
pub const KEYS: usize = 50;
const FAR: usize = 9_000_000_000_000;

#[derive(Default)]
struct Shared {
    ports: Mutex<Vec<u16>>,
    /// For each of [`TAGS`]. Each write has its number as its field.
    acknowledged: [AtomicUsize; 2],
    sets_ttls: AtomicBool,
    is_over: AtomicBool,
}

pub struct Writers {
    shared: Arc<Shared>,
    threads: Vec<JoinHandle<()>>,
}

impl Writers {
    pub fn start(site: &Site) -> Self {
        let mut writers = Self { shared: Arc::default(), threads: Vec::new() };
        writers.learn_servers(site);
        for writer in 0..TAGS.len() {
            let shared = writers.shared.clone();
            writers.threads.push(thread::spawn(move || write(&shared, writer)));
        }
        writers
    }

    pub fn learn_servers(&self, site: &Site) {
        *self.shared.ports.lock().unwrap() = site.servers().map(|server| server.port).collect();
    }

    pub fn begin_ttls(&self) {
        self.shared.sets_ttls.store(true, SeqCst);
        self.await_more();
    }

    pub fn end_ttls(&self) {
        self.shared.sets_ttls.store(false, SeqCst);
        self.await_more();
    }

    pub fn acknowledged(&self) -> [usize; 2] {
        self.shared.acknowledged.each_ref().map(|count| count.load(SeqCst))
    }

    /// Waits until every key has been written again.
    pub fn await_more(&self) {
        for count in &self.shared.acknowledged {
            let goal = count.load(SeqCst) + KEYS + 1;
            wait_until("the writes go on", || count.load(SeqCst) > goal);
        }
    }

    /// Every server has every acknowledged write. Those from `first_with_ttl` on have their deadlines.
    pub fn assert_nothing_is_lost(&self, site: &Site, first_with_ttl: Option<[usize; 2]>) {
        let acknowledged = self.acknowledged();
        site.catch_up();
        for (writer, tag) in TAGS.iter().enumerate() {
            for server in &site.shards[writer % site.shards.len()] {
                let mut client = server.client();
                client.value("READONLY");
                let mut fields = BTreeMap::<usize, String>::new();
                for key in 0..KEYS {
                    fields.append(&mut client.get(&format!("HGETALL {tag}{key}")));
                }
                let lost: Vec<_> =
                    (0..acknowledged[writer]).filter(|n| !fields.contains_key(n)).collect();
                assert!(
                    lost.is_empty(),
                    "port {} has lost {} writes: {lost:?}",
                    server.port,
                    lost.len()
                );
                let Some(first) = first_with_ttl else { continue };
                for n in first[writer]..acknowledged[writer] {
                    let question = format!("HPEXPIRETIME {tag}{} FIELDS 1 {n}", n % KEYS);
                    client.expect(&question, &format!("[{}]", FAR + n));
                }
            }
        }
    }

    pub fn stop(&mut self) {
        self.shared.is_over.store(true, SeqCst);
        for thread in self.threads.drain(..) {
            thread.join().unwrap();
        }
    }
}

impl Drop for Writers {
    fn drop(&mut self) {
        self.shared.is_over.store(true, SeqCst);
    }
}

/// It stays with a server until that refuses a write, and then takes any server that accepts it.
/// So it finds a second primary too.
fn write(shared: &Shared, writer: usize) {
    let mut client = None::<Client>;
    let mut tries = 0;
    while !shared.is_over.load(SeqCst) {
        let n = shared.acknowledged[writer].load(SeqCst);
        let key = format!("{}{}", TAGS[writer], n % KEYS);
        let line = if shared.sets_ttls.load(SeqCst) {
            format!("HSETEX {key} PXAT {} FIELDS 1 {n} v", FAR + n)
        } else {
            format!("HSET {key} {n} v")
        };
        let reply = client.as_mut().and_then(|client| client.attempt(&[line]).ok());
        if reply.is_some_and(|reply| matches!(reply[0], redis::Value::Int(_))) {
            shared.acknowledged[writer].fetch_add(1, SeqCst);
        } else {
            let ports = shared.ports.lock().unwrap().clone();
            tries += 1;
            client = Client::connect(ports[tries % ports.len()]).ok();
        }
        thread::sleep(Duration::from_millis(10));
    }
}
