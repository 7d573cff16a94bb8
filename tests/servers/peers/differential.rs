//! The same random calls go to the module and to Redis 8.2; replies and events must agree.

use crate::peers::random_calls::{Calls, FAR_FUTURE_MS, KEYS, Words};
use redis::Value;
use std::collections::BTreeSet;
use testkit::{Client, Host, Subscriber, now_ms, on_each, show, under_valgrind};

const STEPS: usize = 4000;
/// Relative times start at each server's own clock reading.
const CLOCK_SLACK_SECONDS: i64 = 30;

#[derive(Clone, Copy, Debug)]
pub enum Way {
    Bare,
    Transaction,
    Script,
}

pub struct Side {
    pub client: Client,
    pub events: Subscriber,
}

impl Side {
    pub fn call(&mut self, way: Way, words: &Words) -> Value {
        match way {
            Way::Bare => self.client.call(words),
            Way::Transaction => {
                self.client.ok("MULTI");
                let queued = self.client.call(words);
                match self.client.value("EXEC") {
                    Value::Array(mut replies) => replies.remove(0),
                    aborted => {
                        assert!(show(&aborted).starts_with("-EXECABORT"));
                        queued
                    }
                }
            }
            Way::Script => {
                let script = ["EVAL", "return redis.pcall(unpack(ARGV))", "0"].map(Vec::from);
                self.client.call(&[&script[..], words].concat())
            }
        }
    }
}

pub fn name_of(words: &Words) -> String {
    String::from_utf8_lossy(&words[0]).to_uppercase()
}

fn is_key_command(words: &Words) -> bool {
    name_of(words).trim_start_matches('P').starts_with("EXPIRE")
}

fn has_word(words: &Words, word: &str) -> bool {
    words.iter().any(|given| given.eq_ignore_ascii_case(word.as_bytes()))
}

/// A call with options after its fields, in the order that the oracle takes.
fn options_first(words: &Words) -> Option<Words> {
    let at = words.iter().position(|word| word.eq_ignore_ascii_case(b"fields"))?;
    let count: usize = String::from_utf8_lossy(words.get(at + 1)?).parse().ok()?;
    let end = at
        + 2
        + count.checked_mul(if name_of(words) == "HSETEX" { 2 } else { 1 })?.min(words.len());
    let takes_options = name_of(words).contains("EXPIRE") || name_of(words).ends_with("ETEX");
    (takes_options && end < words.len())
        .then(|| [&words[..at], &words[end..], &words[at..end]].concat())
}

fn number(word: &[u8]) -> Option<i64> {
    String::from_utf8_lossy(word).parse::<i64>().ok()
}

/// Calls that the module answers differently on purpose, or that the oracle does not survive.
fn is_left_out(words: &Words) -> bool {
    let words = &options_first(words).unwrap_or(words.clone());
    let rest = words.get(2..).unwrap_or_default();
    match name_of(words).as_str() {
        "HSETEX" => {
            let options: Vec<_> =
                rest.iter().take_while(|word| !word.eq_ignore_ascii_case(b"fields")).collect();
            let fields: Vec<_> = rest.iter().skip(options.len() + 2).step_by(2).collect();
            let dragonfly = options
                .iter()
                .find(|word| !word.eq_ignore_ascii_case(b"keepttl"))
                .and_then(|word| number(word))
                .is_some();
            let valkey = has_word(words, "nx") || has_word(words, "xx");
            dragonfly || valkey || BTreeSet::from_iter(&fields).len() < fields.len()
        }
        "HRANDFIELD" => rest
            .first()
            .and_then(|word| number(word))
            .is_some_and(|count| count < -1000 && count > i64::MIN),
        _ => is_distorted(words),
    }
}

/// Valgrind computes `long double` in 64 bits.
pub fn is_distorted(words: &Words) -> bool {
    under_valgrind() && name_of(words) == "HINCRBYFLOAT"
}

/// The host's own command answered, and hosts word a few errors differently.
fn ran_natively(
    host: &Host,
    way: Way,
    words: &Words,
    module: &mut Client,
    before: &[Value; 2],
) -> bool {
    let name = name_of(words);
    let key_command = is_key_command(words);
    let classic = !(name.contains("EXPIRE")
        || name.contains("TTL")
        || ["HPERSIST", "HGETEX", "HSETEX", "HGETDEL"].contains(&&*name));
    let plain = words
        .get(1)
        .is_none_or(|key| !module.is_ttl_hash(&String::from_utf8_lossy(key)) || key == b"text");
    let both_failed = before.iter().all(|reply| matches!(reply, Value::ServerError(_)));
    let lua_checked_arity =
        matches!(way, Way::Script) && show(&before[1]).contains("Wrong number of args");
    both_failed
        && (lua_checked_arity
            || key_command && (host.version >= (7, 0) || words.len() <= 3)
            || classic && plain)
}

pub fn flatten(value: &Value) -> Vec<String> {
    match value {
        Value::Array(items) => items.iter().flat_map(flatten).collect(),
        Value::Map(pairs) => {
            pairs.iter().flat_map(|(key, value)| [show(key), show(value)]).collect()
        }
        other => vec![show(other)],
    }
}

/// The reply with every string blanked.
fn shape(value: &Value) -> String {
    match value {
        Value::Array(items) => format!("[{}]", items.iter().map(shape).collect::<String>()),
        Value::Map(pairs) => format!("{{{}}}", pairs.len()),
        Value::BulkString(_) => "$".into(),
        other => show(other),
    }
}

fn sorted(items: &[String], group: usize) -> Vec<&[String]> {
    let mut groups: Vec<_> = items.chunks(group).collect();
    groups.sort();
    groups
}

/// Whether a deadline was counted from the server's own clock: from one of the usual amounts, or
/// from the largest that a key accepts, which is among the junk.
fn was_relative(deadline: i64, per_second: i64) -> bool {
    let seconds = deadline / per_second;
    let now = now_ms() / 1000;
    seconds < FAR_FUTURE_MS / 1000
        || [(1 << 46) / 1000, 1 << 46].iter().any(|junk| (seconds - junk).abs_diff(now) < 3600)
}

fn is_nil_or_among(all: &[String], picked: &[String], group: usize) -> bool {
    picked == ["nil"] || all.chunks(2).any(|pair| pair[..group] == *picked)
}

/// Whether two replies of the command `name` differ by no more than the two clocks can.
fn are_close(name: &str, left: &str, right: &str) -> bool {
    let per_second = if name.trim_start_matches('H').starts_with('P') { 1000 } else { 1 };
    if let (Ok(left), Ok(right)) = (left.parse::<i64>(), right.parse::<i64>()) {
        if right >= 0 && (name.ends_with("TTL") || was_relative(right, per_second)) {
            return (left - right).abs() <= CLOCK_SLACK_SECONDS * per_second;
        }
    }
    left == right
}

pub fn agree(words: &Words, [ours, theirs]: &[Value; 2], oracle: &mut Client) -> bool {
    let name = name_of(words);
    let left = flatten(ours);
    let right = flatten(theirs);
    match name.as_str() {
        _ if matches!(theirs, Value::ServerError(_)) => left == right,
        "HKEYS" | "HVALS" => shape(ours) == shape(theirs) && sorted(&left, 1) == sorted(&right, 1),
        "HGETALL" => shape(ours) == shape(theirs) && sorted(&left, 2) == sorted(&right, 2),
        // A partial scan depends on the layout.
        "HSCAN" if words[2] != b"0" || left[0] != "'0'" || right[0] != "'0'" => {
            !matches!(ours, Value::ServerError(_))
        }
        "HSCAN" => {
            let group = if has_word(words, "novalues") { 1 } else { 2 };
            shape(ours) == shape(theirs) && sorted(&left[1..], group) == sorted(&right[1..], group)
        }
        "HRANDFIELD" => {
            let group = if words.len() == 4 { 2 } else { 1 };
            let all = flatten(&oracle.call(&[b"HGETALL", &words[1][..]]));
            let may_repeat = words.get(2).is_some_and(|count| count.starts_with(b"-"));
            let distinct = BTreeSet::from_iter(left.chunks(group)).len() * group == left.len();
            shape(ours) == shape(theirs)
                && left.chunks(group).all(|picked| is_nil_or_among(&all, picked, group))
                && (may_repeat || distinct)
        }
        _ if name.ends_with("TTL") || name.ends_with("TIME") => {
            left.len() == right.len()
                && left.iter().zip(&right).all(|(left, right)| are_close(&name, left, right))
        }
        _ => ours == theirs,
    }
}

fn compare(seed: u64, field_names: usize, resp3: bool) {
    on_each(Host::each(), |host| {
        let servers = [host.start(), Host::named("redis-8.2").config().without_module().start()];
        let [mut module, mut oracle] = servers.each_ref().map(|server| {
            let client = if resp3 { server.client().resp3() } else { server.client() };
            Side { client, events: server.client().events() }
        });
        let seed = std::env::var("HASHTTL_SEED").map_or(0, |extra| extra.parse().unwrap()) * 1000
            + seed
            + u64::from(host.version.1);
        let mut calls = Calls::new(seed + 10 * u64::from(host.version.0), field_names);
        let mut on_ttl_hashes = 0;
        for step in 0..STEPS {
            let words = match step % 200 {
                0 => vec!["SET".into(), KEYS[3].into(), "x".into()],
                100 => vec!["DEL".into(), KEYS[step / 200 % 3].into()],
                _ => std::iter::repeat_with(|| calls.next())
                    .find(|words| !is_left_out(words))
                    .unwrap(),
            };
            // An old host's own HINCRBYFLOAT by `inf` leaves an empty hash behind, and its own HSCAN
            // takes odd cursors. `plain_hashes` compares those calls with the host.
            let odd_cursor =
                name_of(&words) == "HSCAN" && words.get(2).is_some_and(|cursor| cursor != b"0");
            if (odd_cursor || name_of(&words) == "HINCRBYFLOAT" && has_word(&words, "inf"))
                && !words.get(1).is_some_and(|key| {
                    module.client.is_ttl_hash(&String::from_utf8_lossy(key)) && key != b"text"
                })
            {
                continue;
            }
            let way = [Way::Bare, Way::Transaction, Way::Bare, Way::Script, Way::Bare][step % 5];
            let ours = module.call(way, &words);
            let is_valid = !show(&ours).starts_with("-ERR");
            let reordered = options_first(&words).filter(|_| is_valid);
            let replies = [ours, oracle.call(way, reordered.as_ref().unwrap_or(&words))];
            let call: Vec<_> =
                words.iter().take(12).map(|word| word.escape_ascii().to_string()).collect();
            assert!(
                agree(&words, &replies, &mut oracle.client)
                    || ran_natively(&host, way, &words, &mut module.client, &replies),
                "step {step}, {way:?}: {call:?}\n module: {:.400}\n oracle: {:.400}",
                show(&replies[0]),
                show(&replies[1]),
            );
            let mut events = module.events.drain();
            if host.version >= (8, 0) && is_key_command(&words) {
                // Valkey's own EXPIRE names the event differently.
                events = events.iter().map(|event| event.replace(" expired", " del")).collect();
            }
            assert_eq!(events, oracle.events.drain(), "step {step}, {way:?}: {call:?}");
            on_ttl_hashes += usize::from(step % 10 == 0 && module.client.is_ttl_hash("a"));
        }
        assert!(on_ttl_hashes > STEPS / 50, "the calls hardly met a TTL hash");
    });
}

#[test]
fn small_hashes_in_resp2() {
    compare(100, 8, false);
}

#[test]
fn small_hashes_in_resp3() {
    compare(200, 12, true);
}

#[test]
fn large_hashes_in_resp2() {
    compare(300, 1500, false);
}

#[test]
fn large_hashes_in_resp3() {
    compare(400, 400, true);
}
