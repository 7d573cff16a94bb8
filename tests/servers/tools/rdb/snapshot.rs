//! All that a client can see of a server's keys, in a form that does not depend on the server.

use redis::{FromRedisValue, Value};
use std::collections::BTreeMap;
use testkit::{Client, Server, show};

/// The keys whose calls are sent before any reply is read.
const BATCH: usize = 200;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Contents {
    pub kind: String,
    pub deadline: i64,
    pub items: Vec<Vec<u8>>,
    /// For a hash, in the order of its fields.
    pub field_deadlines: Vec<i64>,
}

/// By database and name.
pub type Snapshot = BTreeMap<(u8, Vec<u8>), Contents>;

fn receive<T: FromRedisValue>(client: &mut Client) -> T {
    redis::from_redis_value(client.receive()).unwrap()
}

/// The server must have PEXPIRETIME and HPEXPIRETIME.
pub fn take(server: &Server) -> Snapshot {
    let mut snapshot = values(server);
    let mut client = server.client();
    let mut entries: Vec<_> = snapshot.iter_mut().collect();
    for batch in entries.chunks_mut(BATCH) {
        for ((db, key), contents) in batch.iter() {
            client.send(&format!("SELECT {db}"));
            client.send_words(&[b"PEXPIRETIME", &key[..]]);
            if contents.kind == "hash" {
                let count = (contents.items.len() / 2).to_string();
                let mut call = vec![&b"HPEXPIRETIME"[..], key, b"FIELDS", count.as_bytes()];
                call.extend(contents.items.iter().step_by(2).map(Vec::as_slice));
                client.send_words(&call);
            }
        }
        for (_, contents) in batch {
            client.receive();
            contents.deadline = receive(&mut client);
            if contents.kind == "hash" {
                contents.field_deadlines = receive(&mut client);
            }
        }
    }
    snapshot
}

/// As [`take`], without any deadline.
pub fn values(server: &Server) -> Snapshot {
    let mut snapshot = Snapshot::new();
    let mut client = server.client();
    for db in 0..3 {
        client.ok(&format!("SELECT {db}"));
        let keys: Vec<Vec<u8>> = client.get("KEYS *");
        for batch in keys.chunks(BATCH) {
            for (key, contents) in batch.iter().zip(read_batch(&mut client, batch)) {
                snapshot.insert((db, key.clone()), contents);
            }
        }
    }
    snapshot
}

fn read_batch(client: &mut Client, keys: &[Vec<u8>]) -> Vec<Contents> {
    for key in keys {
        client.send_words(&[b"TYPE", &key[..]]);
    }
    let kinds: Vec<String> = keys.iter().map(|_| receive(client)).collect();
    for (key, kind) in keys.iter().zip(&kinds) {
        let call: &[&[u8]] = match kind.as_str() {
            "string" => &[b"MGET", key],
            "list" => &[b"LRANGE", key, b"0", b"-1"],
            "set" => &[b"SMEMBERS", key],
            "zset" => &[b"ZRANGE", key, b"0", b"-1", b"WITHSCORES"],
            "hash" => &[b"HGETALL", key],
            "stream" => &[b"XINFO", b"STREAM", key, b"FULL", b"COUNT", b"0"],
            other => panic!("a key of the type {other}"),
        };
        client.send_words(call);
    }
    let mut all = Vec::new();
    for kind in kinds {
        let items = items_of(&kind, client.receive());
        all.push(Contents { kind, items, ..Contents::default() });
    }
    all
}

fn items_of(kind: &str, reply: Value) -> Vec<Vec<u8>> {
    if kind == "stream" {
        return stream_items(reply).into_iter().map(String::into_bytes).collect();
    }
    let mut items: Vec<Vec<u8>> = redis::from_redis_value(reply).unwrap();
    if kind == "set" {
        items.sort();
    } else if kind == "hash" {
        let mut pairs: Vec<_> = items.chunks(2).collect();
        pairs.sort();
        return pairs.concat();
    } else if kind == "zset" {
        // The servers print the same number in different ways.
        for score in items.iter_mut().skip(1).step_by(2) {
            let number: f64 = std::str::from_utf8(score).unwrap().parse().unwrap();
            *score = number.to_string().into();
        }
    }
    items
}

fn named(reply: Value) -> BTreeMap<String, Value> {
    redis::from_redis_value(reply).unwrap()
}

fn listed(reply: Option<Value>) -> Vec<Value> {
    reply.unwrap().into_sequence().unwrap()
}

/// Those parts of XINFO STREAM FULL that every server has.
fn stream_items(reply: Value) -> Vec<String> {
    let mut stream = named(reply);
    let mut items = Vec::new();
    for name in ["length", "last-generated-id", "entries"] {
        items.push(show(&stream[name]));
    }
    for group in listed(stream.remove("groups")) {
        let mut group = named(group);
        for name in ["name", "last-delivered-id", "pending"] {
            items.push(show(&group[name]));
        }
        for consumer in listed(group.remove("consumers")) {
            let consumer = named(consumer);
            for name in ["name", "seen-time", "pending"] {
                items.push(show(&consumer[name]));
            }
        }
    }
    items
}

/// It names the first key that differs, and does not print megabytes.
#[track_caller]
pub fn assert_equal(found: &Snapshot, expected: &Snapshot) {
    for (place @ (db, key), contents) in expected {
        let other = found.get(place);
        assert!(
            other == Some(contents),
            "{} in database {db}:\n{:.900}\nshould be\n{:.900}",
            key.escape_ascii(),
            format!("{other:?}"),
            format!("{contents:?}"),
        );
    }
    assert_eq!(found.len(), expected.len());
}
