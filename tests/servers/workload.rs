//! Seeded writes with TTLs of a few milliseconds, and the comparison of two copies.

use fastrand::Rng;
use redis::Value;
use std::collections::BTreeMap;
use testkit::{Client, Host, Server, now_ms, outlast, show, wait_until};

const DATABASES: u8 = 3;
const LONGEST_SHORT_TTL: i64 = 30;

pub struct Workload {
    rng: Rng,
    client: Client,
    host: Host,
}

impl Workload {
    pub fn new(seed: u64, server: &Server) -> Self {
        Self {
            rng: Rng::with_seed(seed),
            client: server.client(),
            host: server.config.host.clone(),
        }
    }

    fn write(&mut self) -> String {
        let rng = &mut self.rng;
        let key = format!("k{}", rng.u8(..12));
        let other = format!("k{}", rng.u8(..12));
        let f = format!("f{}", rng.u8(..5));
        let g = format!("f{}", rng.u8(..5));
        let n = rng.u8(..);
        let ttl = if rng.u8(..3) == 0 {
            rng.i64(3_600_000..7_200_000)
        } else {
            rng.i64(0..=LONGEST_SHORT_TTL)
        };
        let condition = ["", "", "NX", "XX", "GT", "LT"][rng.usize(..6)];
        match rng.u8(..60) {
            0..8 => format!("HSET {key} {f} {n} {g} 1"),
            8..18 => format!("HPEXPIRE {key} {ttl} {condition} FIELDS 2 {f} {g}"),
            18..26 => format!("HSETEX {key} PX {ttl} FIELDS 2 {f} {n} {g} 2"),
            26..29 => format!(
                "HSETEX {key} {} FIELDS 2 {f} {n} {g} 3",
                ["KEEPTTL", "FNX", "FXX", "XX"][rng.usize(..4)]
            ),
            29..32 => format!("HGETEX {key} PX {ttl} FIELDS 2 {f} {g}"),
            32..35 => format!("HPERSIST {key} FIELDS 2 {f} {g}"),
            35..38 => format!("HINCRBY {key} {f} {n}"),
            38..41 => format!("HINCRBYFLOAT {key} {f} 0.{n}"),
            41..43 => format!("HSETNX {key} {f} {n}"),
            43..45 => format!("HDEL {key} {f} {g}"),
            45..47 => format!("HGETDEL {key} FIELDS 1 {f}"),
            47 => format!("HGETEX {key} PERSIST FIELDS 1 {f}"),
            48 => format!("HSETEX {key} KEEPTTL 3600 {f} {n}"),
            49 => format!(
                "HSETEX {key} PX {ttl} FIELDS 200{}",
                (0..200).map(|n| format!(" f{n} {n}")).collect::<String>()
            ),
            50..52 => format!("RENAME {key} {other}"),
            52 => format!("MOVE {key} {}", rng.u8(..DATABASES)),
            53 if self.host.version >= (6, 2) => {
                format!("COPY {key} {other} DB {} REPLACE", rng.u8(..DATABASES))
            }
            54 => format!("PEXPIREAT {key} {} {condition}", now_ms() + ttl),
            55 if n < 60 => format!("SET {key} text"),
            56 => format!("UNLINK {key}"),
            57 if n < 60 => format!("SWAPDB 0 {}", rng.u8(1..DATABASES)),
            _ => format!("HGETALL {key}"),
        }
    }

    /// Replies are not checked: many calls meet a missing key or the wrong type.
    pub fn run(&mut self, steps: usize) {
        for _ in 0..steps {
            let writes = [self.write(), self.write(), self.write()];
            match self.rng.u8(..20) {
                0 => self.client.ok(&format!("SELECT {}", self.rng.u8(..DATABASES))),
                1 | 2 => {
                    self.client.ok(&format!("MULTI;{}", writes.join(";")));
                    assert!(matches!(self.client.value("EXEC"), Value::Array(_)));
                }
                3 | 4 => {
                    let calls = writes.map(|write| {
                        format!(
                            "redis.pcall('{}')",
                            write.split_whitespace().collect::<Vec<_>>().join("','")
                        )
                    });
                    let calls =
                        calls.iter().filter(|call| call.len() < 200).cloned().collect::<Vec<_>>();
                    self.client.ok(&format!("EVAL \"{}\" 0", calls.join(" ")));
                }
                5 => {
                    if let Value::BulkString(payload) =
                        self.client.value(&format!("DUMP k{}", self.rng.u8(..12)))
                    {
                        assert_eq!(
                            self.client.call(&[&b"RESTORE"[..], b"k0", b"0", &payload, b"REPLACE"]),
                            Value::Okay
                        );
                    }
                }
                6 => std::thread::sleep(std::time::Duration::from_millis(1)),
                _ => drop(self.client.value(&writes[0])),
            }
        }
    }
}

/// By database and key: the key's deadline, and each field's value and deadline.
pub type Contents = BTreeMap<(u8, String), (i64, BTreeMap<String, (String, i64)>)>;

pub fn contents(server: &Server) -> Contents {
    let mut client = server.client();
    let mut contents = Contents::new();
    for db in 0..DATABASES {
        client.ok(&format!("SELECT {db}"));
        for key in client.get::<Vec<String>>("KEYS *") {
            let pairs: BTreeMap<String, String> = match client.run(&format!("TYPE {key}")).as_str()
            {
                "+hash" => client.get(&format!("HGETALL {key}")),
                _ => BTreeMap::new(),
            };
            let fields = pairs.into_iter().map(|(field, value)| {
                let [deadline]: [i64; 1] =
                    client.get(&format!("HPEXPIRETIME {key} FIELDS 1 {field}"));
                (field, (value, deadline))
            });
            let fields = fields.collect();
            contents.insert((db, key.clone()), (client.get(&format!("PEXPIRETIME {key}")), fields));
        }
    }
    contents
}

/// Waits until the short TTLs of a workload have passed, and their fields and keys are deleted.
pub fn settle(primary: &Server) {
    outlast(LONGEST_SHORT_TTL);
    let mut client = primary.client();
    wait_until("expiry has caught up", || client.number("hashttl_expiry_lag_ms") == 0);
    for db in 0..DATABASES {
        client.ok(&format!("SELECT {db}"));
        client.load((0..12).map(|n| format!("EXISTS k{n}")));
    }
}

/// What readers see, and a digest that also covers due fields, which they do not.
pub fn state(server: &Server) -> (Contents, String) {
    let contents = contents(server);
    let timed = contents
        .values()
        .flat_map(|(_, fields)| fields.values())
        .filter(|(_, deadline)| *deadline > 0);
    assert!(timed.count() > 0, "there is no TTL to compare");
    (contents, show(&server.client().value("DEBUG DIGEST")))
}

#[track_caller]
pub fn assert_same(primary: &Server, replicas: &[&Server]) {
    settle(primary);
    let expected = state(primary);
    for replica in replicas {
        replica.catch_up(primary);
        assert_eq!(state(replica), expected);
    }
}

/// Checks that `server` routes to its TTL hashes, and expires them without their being read.
pub fn assert_expires(server: &Server) {
    let mut client = server.client();
    client.ok("HSETEX probe PX 20 FIELDS 1 f v");
    client.eventually("EXISTS probe", "0");
}
