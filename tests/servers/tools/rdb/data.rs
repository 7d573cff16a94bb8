//! Random data of every type, in every encoding that a server chooses by itself.

use super::FAR;
use fastrand::Rng;
use testkit::{Client, Server};

type Words = Vec<Vec<u8>>;

/// With its header of five bytes, a text of one of these lengths is a listpack entry with two spellings.
pub const AMBIGUOUS_LENGTHS: [usize; 2] = [16_378, 2_097_146];

fn words(line: &str) -> Words {
    line.split(' ').map(Vec::from).collect()
}

/// Numbers of every width, binary strings, and some that compress.
fn text(rng: &mut Rng, longest: usize) -> Vec<u8> {
    match rng.u8(..6) {
        0 | 1 => (rng.i64(..) >> rng.u32(..64)).to_string().into(),
        2 => rng.choice(["", "007", "-0", "1.5", "+1", "%s"]).unwrap().into(),
        3 => vec![b'x'; rng.usize(..=longest)],
        _ => (0..rng.usize(..=longest)).map(|_| rng.u8(..)).collect(),
    }
}

fn score(rng: &mut Rng) -> Vec<u8> {
    match rng.u8(..4) {
        0 => rng.choice(["inf", "-inf", "0", "1e300", "0.1"]).unwrap().into(),
        1 => rng.i32(..).to_string().into(),
        _ => (rng.f64() * 1e6 - 5e5).to_string().into(),
    }
}

fn hash_calls(rng: &mut Rng, key: &[u8], len: usize, longest: usize) -> Vec<Words> {
    let has_ttls = rng.u8(..4) > 0;
    let mut calls = Vec::new();
    for _ in 0..len {
        let field = text(rng, longest);
        calls.push(vec![b"HSET".into(), key.into(), field.clone(), text(rng, longest)]);
        if has_ttls && rng.bool() {
            let deadline = (FAR + (rng.i64(..) >> rng.u32(24..64)).abs()).to_string();
            calls.push(vec![
                b"HPEXPIREAT".into(),
                key.into(),
                deadline.into(),
                b"FIELDS".into(),
                b"1".into(),
                field,
            ]);
        }
    }
    calls
}

/// It has deleted entries, a group with pending entries and an idle consumer, and a group without any.
fn stream_calls(rng: &mut Rng, key: &str, len: usize, longest: usize) -> Vec<Words> {
    let mut calls = Vec::new();
    for id in 1..=len {
        let mut call = words(&format!("XADD {key} {id}-{}", rng.u8(..2)));
        call.extend([text(rng, 3), text(rng, longest)]);
        calls.push(call);
    }
    for line in [
        format!("XGROUP CREATE {key} busy 0"),
        format!("XGROUP CREATE {key} idle $"),
        format!("XREADGROUP GROUP busy first COUNT 2 STREAMS {key} >"),
        format!("XREADGROUP GROUP busy 7 COUNT {} STREAMS {key} >", rng.usize(1..9)),
        format!("XREADGROUP GROUP busy first STREAMS {key} 0"),
        format!("XACK {key} busy 1-0 3-1"),
        format!("XDEL {key} 1-0 2-1 4-0"),
    ] {
        calls.push(words(&line));
    }
    for _ in 0..rng.usize(..8) {
        // A script ignores a refusal, as of an option that this server lacks.
        calls.push(
            [vec![b"EVAL".into(), TRY.into(), b"0".into()], words(&stream_edit(rng, key, len))]
                .concat(),
        );
    }
    calls
}

const TRY: &str = "redis.pcall(unpack(ARGV)) return 0";

fn stream_edit(rng: &mut Rng, key: &str, len: usize) -> String {
    let id = format!("{}-{}", rng.usize(1..len + 2), rng.u8(..2));
    let count = rng.usize(..len + 5);
    match rng.u8(..10) {
        0 => format!("XDEL {key} {id}"),
        1 => format!("XDEL {key} {len}-0 {len}-1"),
        2 => format!("XTRIM {key} MINID {id}"),
        3 => format!("XTRIM {key} MINID {len}-1"),
        4 => format!("XTRIM {key} MAXLEN {count}"),
        5 => format!("XSETID {key} {}-0", len + count),
        6 => format!("XSETID {key} {}-0 ENTRIESADDED {count} MAXDELETEDID {id}", len + 1),
        7 => format!("XCLAIM {key} busy thief 0 {id} FORCE"),
        8 => format!("XGROUP CREATE {key} g{count} {id} ENTRIESREAD {count}"),
        _ => format!("XGROUP SETID {key} idle {id}"),
    }
}

fn key_calls(rng: &mut Rng, nth: usize) -> Vec<Words> {
    // Most values are small enough for the compact encodings.
    let len = if rng.u8(..=u8::MAX) < 4 { rng.usize(130..700) } else { rng.usize(1..8) };
    let longest = if rng.u8(..8) == 0 { 300 } else { rng.choice([12, 64]).unwrap() };
    let mut key = format!("key:{nth}:").into_bytes();
    let kind = rng.u8(..12);
    if kind > 0 {
        key.extend(text(rng, 4));
    }

    let mut calls = match kind {
        0 => stream_calls(rng, &format!("key:{nth}:"), len, longest),
        1 | 2 => vec![vec![b"SET".into(), key.clone(), text(rng, longest)]],
        3..=6 => {
            let name = ["RPUSH", "SADD", "SADD", "ZADD"][usize::from(kind) - 3];
            let mut call = vec![name.into(), key.clone()];
            for _ in 0..len {
                if name == "ZADD" {
                    call.push(score(rng));
                }
                call.push(if kind == 5 {
                    rng.i32(..).to_string().into()
                } else {
                    text(rng, longest)
                });
            }
            vec![call]
        }
        _ => hash_calls(rng, &key, len, longest),
    };
    if rng.u8(..4) == 0 {
        calls.push(vec![b"PEXPIREAT".into(), key, (FAR + rng.i64(0..9999)).to_string().into()]);
    }
    calls
}

fn send(client: &mut Client, calls: &[Words]) {
    for call in calls {
        client.send_words(call);
    }
    for _ in calls {
        client.receive().extract_error().unwrap();
    }
}

/// Adds `count` random keys to the databases 0 and 2.
pub fn fill(server: &Server, seed: u64, count: usize) {
    let mut rng = Rng::with_seed(seed);
    let mut client = server.client();
    let mut calls = Vec::new();
    for nth in 0..count {
        if nth == count * 9 / 10 {
            calls.push(words("SELECT 2"));
        }
        calls.extend(key_calls(&mut rng, nth));
        if calls.len() > 200 {
            send(&mut client, &calls);
            calls.clear();
        }
    }
    send(&mut client, &calls);
}

/// Adds `count` random keys to a cluster, each to the primary that takes it.
pub fn fill_cluster(primaries: &[Server], seed: u64, count: usize) {
    let mut rng = Rng::with_seed(seed);
    let mut clients: Vec<_> = primaries.iter().map(Server::client).collect();
    let mut calls = vec![Vec::new(); primaries.len()];
    for nth in 0..count {
        let key_calls = key_calls(&mut rng, nth);
        let shard = shard_of(&key_calls[0][1], primaries.len());
        calls[shard].extend(key_calls);
        if calls[shard].len() > 200 {
            send(&mut clients[shard], &std::mem::take(&mut calls[shard]));
        }
    }
    for (client, calls) in clients.iter_mut().zip(calls) {
        send(client, &calls);
    }
}

/// `redis-cli --cluster create` gives the primaries equal shares of the slots, in their order.
fn shard_of(key: &[u8], shards: usize) -> usize {
    let tag = hashttl_core::syntax::stream_rules::tag(key).unwrap_or(key);
    let slot = usize::from(crc::Crc::<u16>::new(&crc::CRC_16_XMODEM).checksum(tag)) % 16_384;
    let end_of = |shard: usize| (16_384.0 * (shard + 1) as f64 / shards as f64).round() as usize;
    (0..shards).find(|shard| slot < end_of(*shard)).unwrap()
}

/// Puts an entry with two spellings into each kind of listpack.
pub fn add_ambiguous_entries(server: &Server) {
    let mut client = server.client();
    let host = &server.config.host;
    client
        .ok("CONFIG SET hash-max-ziplist-value 3000000; CONFIG SET zset-max-ziplist-value 3000000");
    if host.version >= (7, 2) {
        client.ok("CONFIG SET set-max-listpack-value 3000000");
    }
    for len in AMBIGUOUS_LENGTHS {
        let long = "y".repeat(len);
        client.load([
            format!("XADD stream:{len} 1-0 before a long {long} after b"),
            format!("XADD stream:{len} 2-0 f v"),
            format!("RPUSH list:{len} a {long} b"),
            format!("SADD set:{len} a {long} b"),
            format!("ZADD zset:{len} 1 a 2 {long} 3 b"),
            format!("HSET hash:{len} long {long} b 2"),
            format!("HSET timed:{len} long {long} b 2"),
            format!("HPEXPIREAT timed:{len} {FAR} FIELDS 1 long"),
        ]);
    }
}

/// Streams whose counts older servers write and load, and newer ones refuse.
pub fn add_odd_streams(server: &Server) {
    let mut client = server.client();
    for call in [
        "XADD hollow 1-0 f v",
        "XADD hollow 2-0 f v",
        "XDEL hollow 2-0",
        "XTRIM hollow MINID 2-0",
        "XADD overread 1-0 f v",
        "XGROUP CREATE overread g 0 ENTRIESREAD 5",
    ] {
        client.ok(&format!("EVAL \"{TRY}\" 0 {call}"));
    }
}

/// A key of each type whose elements are short and alike, so that they compress only together.
pub fn add_similar_items(server: &Server) {
    let item = |n: usize| format!("{{'id':{n},'state':'waiting','owner':'nobody'}}");
    let mut client = server.client();
    client.load((0..20_000).map(|n| format!("RPUSH similar:list {}", item(n))));
    for n in 0..100 {
        let item = item(n);
        client.load([
            format!("SADD similar:set {item}"),
            format!("ZADD similar:zset {n} {item}"),
            format!("HSET similar:hash {n} {item}"),
            format!("HSET similar:timed {n} {item}"),
            format!("HPEXPIREAT similar:timed {FAR} FIELDS 1 {n}"),
            format!("XADD similar:stream {n}-1 item {item}"),
        ]);
    }
}
