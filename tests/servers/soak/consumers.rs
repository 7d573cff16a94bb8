//! The workers that read the streams through a consumer group, and what they have received.

use super::setup::{Setup, Shape, TAGS};
use super::signals::Signals;
use super::site::Site;
use fastrand::Rng;
use redis::Value;
use std::collections::BTreeMap;
use std::sync::Mutex;
use std::sync::atomic::Ordering::SeqCst;
use testkit::{Client, now_ms, outlast};

/// An entry's id, and its names and values. A claimed entry that was trimmed has none.
type Entry = (String, Option<Vec<String>>);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pace {
    Quick,
    /// It works on its entries for a while before it acknowledges them.
    Slow,
    /// It takes entries once, and never acknowledges them.
    Dead,
}

pub const PACES: [Pace; 4] = [Pace::Quick, Pace::Quick, Pace::Slow, Pace::Dead];

pub struct Receipt {
    pub id: String,
    pub value: String,
    pub deadline: String,
    /// False if a failover may have lost the entry, which the new primary then adds again.
    is_lasting: bool,
    is_acknowledged: bool,
}

/// By key and field.
#[derive(Default)]
pub struct Receipts(Mutex<BTreeMap<(String, String), Receipt>>);

pub fn stream(tag: usize) -> String {
    format!("due:{{{tag}}}")
}

impl Receipts {
    fn receive(&self, (id, words): &Entry, is_lasting: bool) {
        let words =
            words.as_ref().unwrap_or_else(|| panic!("entry {id} was trimmed unacknowledged"));
        let [key, field, value, deadline] = [1, 3, 5, 7].map(|at| words[at].clone());
        let receipt =
            Receipt { id: id.clone(), value, deadline, is_lasting, is_acknowledged: false };
        let earlier = self.0.lock().unwrap().insert((key.clone(), field.clone()), receipt);
        if let Some(earlier) = earlier.filter(|earlier| earlier.is_lasting) {
            assert!(
                earlier.id == *id && !earlier.is_acknowledged,
                "{key} {field} came twice, as {} and {id}",
                earlier.id
            );
        }
    }

    fn acknowledge(&self, (id, words): &Entry) {
        let words = words.as_ref().unwrap();
        let mut receipts = self.0.lock().unwrap();
        let receipt = receipts.get_mut(&(words[1].clone(), words[3].clone())).unwrap();
        receipt.is_acknowledged |= receipt.id == *id;
    }

    /// While nothing else runs: takes over what the workers have left, and works off the rest.
    pub fn work_off(&self, client: &mut Client, stream: &str) {
        let consumers = PACES.iter().enumerate().map(|(nth, _)| (nth, "0"));
        for (consumer, start) in consumers.chain([(0, ">")]) {
            let read = format!("XREADGROUP GROUP workers {consumer} STREAMS {stream} {start}");
            for (_, entries) in client.get::<Vec<(String, Vec<Entry>)>>(&read) {
                for entry in &entries {
                    self.receive(entry, true);
                }
                client.load(entries.iter().map(|(id, _)| format!("XACK {stream} workers {id}")));
            }
        }
    }

    pub fn take(&self) -> BTreeMap<(String, String), Receipt> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}

pub fn create_groups(site: &Site) {
    for stream in (0..TAGS).map(stream) {
        site.owner(&stream).client().ok(&format!("XGROUP CREATE {stream} workers 0 MKSTREAM"));
    }
}

pub struct Consumer<'a> {
    pub number: usize,
    pub setup: Setup,
    pub rng: Rng,
    pub signals: &'a Signals,
    pub receipts: &'a Receipts,
}

impl Consumer<'_> {
    pub fn work(mut self) {
        while !self.signals.stop.load(SeqCst) {
            let port = *self.rng.choice(self.signals.ports.lock().unwrap().iter()).unwrap();
            let mut client = match Client::connect(port) {
                Ok(client) => client,
                Err(_) => {
                    outlast(2);
                    continue;
                }
            };
            drop(client.attempt(&Vec::from_iter(self.setup.admin_login())));
            // A refusal or a lost connection ends this, and another server gets a try.
            let tag = self.rng.usize(..TAGS);
            while !self.signals.stop.load(SeqCst) {
                match self.take_entries(&mut client, tag) {
                    None => break,
                    Some(1..) if PACES[self.number] == Pace::Dead => return,
                    Some(_) => {}
                }
            }
            outlast(1);
        }
    }

    /// Says how many it got. In a cluster, one call can only read the stream of one tag.
    fn take_entries(&mut self, client: &mut Client, tag: usize) -> Option<usize> {
        let tags = if self.setup.shape == Shape::Cluster { tag..tag + 1 } else { 0..TAGS };
        let streams: Vec<_> = tags.map(stream).collect();
        let read = format!(
            "XREADGROUP GROUP workers {} COUNT 30 BLOCK 200 STREAMS {}{}",
            self.number,
            streams.join(" "),
            " >".repeat(streams.len())
        );
        let (reply, is_lasting) = self.call(client, read)?;
        let streams: Vec<(String, Vec<Entry>)> = redis::from_redis_value(reply).unwrap();
        let all: Vec<_> = streams.iter().flat_map(|(_, entries)| entries).collect();
        for entry in &all {
            self.receipts.receive(entry, is_lasting);
        }
        match PACES[self.number] {
            Pace::Quick => {}
            Pace::Slow => outlast(self.rng.i64(20..200)),
            Pace::Dead => return Some(all.len()),
        }
        for (stream, entries) in &streams {
            let ids: Vec<_> = entries.iter().map(|(id, _)| id.as_str()).collect();
            let (_, is_lasting) =
                self.call(client, format!("XACK {stream} workers {}", ids.join(" ")))?;
            for entry in entries.iter().filter(|_| is_lasting) {
                self.receipts.acknowledge(entry);
            }
        }
        if self.setup.has(super::setup::Hazard::OwnTtls) && self.rng.u8(..8) == 0 {
            let time = now_ms() + self.rng.i64(1..60);
            self.call(client, format!("PEXPIREAT lapsed:{{{tag}}} {time}"))?;
        }
        Some(all.len())
    }

    /// The reply, and whether no failover can undo the call. `None` if it failed or was refused.
    fn call(&self, client: &mut Client, line: String) -> Option<(Value, bool)> {
        let risk = self.signals.risk.load(SeqCst);
        let reply = client.attempt(&[line]).ok()?.remove(0).extract_error().ok()?;
        Some((reply, risk % 2 == 0 && self.signals.risk.load(SeqCst) == risk))
    }
}
