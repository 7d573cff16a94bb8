//! What may happen to a key while it is converting, and what must be left of it.

use super::setup::Shape;
use super::site::Site;
use std::collections::BTreeMap;
use testkit::{Client, Server, now_ms, show, wait_until};

const FIELDS: usize = 8000;
const FAR: i64 = 9_000_000_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Disturbance {
    Delete,
    Overwrite,
    Rename,
    RenameOver,
    Move,
    Expire,
    Evict,
    /// There is no room for the copy under `maxmemory`.
    Squeeze,
    Migrate,
    HangUp,
    Revoke,
    /// It drops every TTL, and so comes after the clients have stopped.
    Release,
}

use Disturbance::*;

type Fields = BTreeMap<String, String>;

fn fields(value: &str, count: usize) -> Fields {
    (0..count).map(|n| (n.to_string(), format!("{value}{n}"))).collect()
}

fn write(client: &mut Client, key: &str, fields: &Fields) {
    let pairs: Vec<_> = fields.iter().map(|(field, value)| format!(" {field} {value}")).collect();
    client.load(pairs.chunks(200).map(|pairs| format!("HSET {key}{}", pairs.concat())));
}

#[track_caller]
fn assert_holds(client: &mut Client, key: &str, expected: &Fields, what: Disturbance) {
    let found: Fields = client.get(&format!("HGETALL {key}"));
    assert!(found == *expected, "after {what:?}, {key} has {} wrong fields", found.len());
}

impl Disturbance {
    pub const UNDER_LOAD: [Self; 11] = [
        Delete, Overwrite, Rename, RenameOver, Move, Expire, Evict, Squeeze, Migrate, HangUp,
        Revoke,
    ];

    pub fn is_possible(self, site: &Site) -> bool {
        match self {
            RenameOver => !site.setup.hardened,
            Move => site.setup.shape != Shape::Cluster,
            Evict | Squeeze => site.setup.maxmemory,
            _ => true,
        }
    }

    /// True if it met a conversion.
    pub fn strike(self, site: &Site, tag: usize) -> bool {
        let key = format!("{{{tag}}}victim");
        let other = format!("{{{tag}}}other");
        let node = site.owner(&key);
        let mut client = node.client();
        let mut caller = node.client();
        let value = if self == Squeeze { "x".repeat(1500) } else { "old".into() };
        let old = fields(&value, FIELDS);
        let new = fields("new", FIELDS);
        write(&mut client, &key, &old);
        let id = caller.run("CLIENT ID");
        let anew = format!("HSET {key} 0 new0");
        let (events, left) = match self {
            Delete => (format!("DEL {key};{anew}"), fields("new", 1)),
            Overwrite => (format!("SET {key} text;UNLINK {key};{anew}"), fields("new", 1)),
            Rename => (format!("RENAMENX {key} {other}"), Fields::new()),
            RenameOver => {
                write(&mut client, &other, &new);
                (format!("RENAME {other} {key}"), new)
            }
            Move => (format!("MOVE {key} 1"), Fields::new()),
            Expire => {
                let time = now_ms() + 2;
                let debug = site.setup.debug();
                (format!("PEXPIREAT {key} {time};{debug} SLEEP 0.004;{anew}"), fields("new", 1))
            }
            Evict => {
                let limits =
                    ["1", super::setup::MAXMEMORY].map(|to| format!("CONFIG SET maxmemory {to}"));
                (format!("EXPIRE {key} 9000;{}", limits.join(";PING;")), Fields::new())
            }
            Squeeze => return squeeze(&mut client, &key, &old),
            Migrate => {
                let port = site.outsider.port;
                (format!("MIGRATE 127.0.0.1 {port} {key} 0 30000 REPLACE"), Fields::new())
            }
            HangUp => (format!("CLIENT KILL ID {id}"), old.clone()),
            Revoke => {
                client.ok("ACL SETUSER caller reset on >secret ~* +@all");
                caller.ok("AUTH caller secret");
                ("ACL SETUSER caller -@all".into(), old.clone())
            }
            Release => ("HASHTTL.RELEASE DROPTTL".into(), old.clone()),
        };
        caller.send(&first_ttl(&key));
        let encoding = format!("OBJECT ENCODING {key}");
        let lines: Vec<_> =
            ["CLIENT LIST", &encoding].into_iter().chain(events.split(';')).collect();
        client.send_all(&lines);
        let replies: Vec<_> =
            lines.iter().map(|_| client.receive().extract_error().unwrap()).collect();
        let listing: String = redis::from_redis_value(replies[0].clone()).unwrap();
        let is_blocked = listing
            .lines()
            .find(|line| line.starts_with(&format!("id={id} ")))
            .unwrap()
            .contains(" flags=b ");
        let reply = (self != HangUp).then(|| show(&caller.receive()));

        // For a moment after its call has run, the client is still blocked. Before that the hash
        // cannot have been converted, which leaves no doubt about the order.
        let has_met = is_blocked && show(&replies[1]).contains("hashtable");
        let ask = format!("HPEXPIRETIME {key} FIELDS 1 0");
        if has_met {
            let (expected, deadline) = match self {
                Revoke => ("-NOPERM", -1),
                Release => ("-ERR field TTLs cannot be set", -1),
                _ if left.is_empty() => ("[-2]", -2),
                _ => ("[1]", FAR),
            };
            assert!(
                reply.as_ref().is_none_or(|reply| reply.starts_with(expected)),
                "{self:?}: {reply:?}"
            );
            client.eventually(&ask, &format!("[{deadline}]"));
        }
        assert_holds(&mut client, &key, &left, self);
        self.assert_arrived(node, &site.outsider, [&key, &other], &old);
        client.ok(&format!("UNLINK {key} {other}"));
        has_met
    }

    fn assert_arrived(
        self,
        node: &Server,
        outsider: &Server,
        [key, other]: [&str; 2],
        old: &Fields,
    ) {
        let mut client = if self == Migrate { outsider } else { node }.client();
        match self {
            Rename => assert_holds(&mut client, other, old, self),
            Move | Migrate => {
                client.ok(if self == Move { "SELECT 1" } else { "PING" });
                assert_holds(&mut client, key, old, self);
                client.ok(&format!("UNLINK {key}"));
            }
            Release => wait_until("the release has ended", || {
                client.number("hashttl_release_in_progress") == 0
            }),
            _ => {}
        }
    }
}

fn first_ttl(key: &str) -> String {
    format!("HPEXPIREAT {key} {FAR} FIELDS 1 0")
}

/// Only the victim has a TTL of its own, and so can be evicted.
fn squeeze(client: &mut Client, key: &str, old: &Fields) -> bool {
    client.ok(&format!("EXPIRE {key} 9000"));
    client.await_number("lazyfree_pending_objects", 0);
    let [used, uncounted] = client
        .infos(["used_memory", "mem_not_counted_for_evict"])
        .map(|bytes| bytes.parse::<usize>().unwrap());
    client.ok(&format!("CONFIG SET maxmemory {}", used - uncounted + (9 << 20)));
    let reply = client.run(&first_ttl(key));
    client.ok(&format!("CONFIG SET maxmemory {}", super::setup::MAXMEMORY));
    assert_eq!(reply, "[1]", "the conversion evicted its own hash");
    assert_holds(client, key, old, Squeeze);
    client.ok(&format!("UNLINK {key}"));
    true
}
