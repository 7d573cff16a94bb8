//! One client of the soak, which keeps setting, refreshing and reading short TTLs.

use super::jobs::Jobs;
use super::model::{Action, Model, NIL, Step, Time};
use super::setup::{Hazard, LOGIN, Setup, Shape, TAGS};
use super::signals::Signals;
use fastrand::Rng;
use redis::Value;
use std::collections::BTreeMap;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;
use testkit::{Client, now_ms, wait_until};

const BATCH: usize = 40;
const SHORT_TTL: std::ops::Range<i64> = 1..400;
const LONG_TTL: i64 = 3_600_000;
const SCRIPT: &str = "local out, n = {}, 1 while n <= #ARGV do local words = tonumber(ARGV[n]) \
    out[#out + 1] = redis.pcall(unpack(ARGV, n + 1, n + words)) n = n + words + 1 end return out";
/// The errors with which a fault may make a server refuse a command, which then has not run.
const REFUSALS: [&str; 11] = [
    "MOVED",
    "ASK",
    "TRYAGAIN",
    "CLUSTERDOWN",
    "LOADING",
    "READONLY",
    "UNBLOCKED",
    "EXECABORT",
    "non local key",
    "the call failed",
    "cluster is down",
];

pub struct Worker {
    id: usize,
    setup: Setup,
    rng: Rng,
    model: Model,
    pub jobs: Jobs,
    pub commands: usize,
    connections: BTreeMap<u16, Client>,
    /// By hash tag, where the cluster last sent us.
    routes: BTreeMap<String, u16>,
    /// By hash tag, the sessions that are still to be extended.
    sessions: BTreeMap<usize, Vec<String>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Way {
    Bare,
    Transaction,
    Script,
}

fn sets_ttl(action: &Action) -> bool {
    matches!(action, Action::SetWithTtl(..) | Action::Refresh(_))
}

impl Worker {
    pub fn new(id: usize, setup: &Setup, rng: Rng) -> Self {
        let (connections, routes, sessions) = Default::default();
        Self {
            id,
            setup: setup.clone(),
            rng,
            model: Model::default(),
            jobs: Jobs::default(),
            commands: 0,
            connections,
            routes,
            sessions,
        }
    }

    pub fn work(&mut self, signals: &Signals) {
        while !signals.stop.load(SeqCst) {
            let (bulk, may_convert) = signals.bulk.lock().unwrap().clone();
            let choice = self.rng.u8(..8);
            let tag = self.rng.usize(..TAGS);
            let steps: Vec<_> = match choice {
                0 => (0..BATCH).map(|_| self.bulk_step(&bulk, may_convert)).collect(),
                1 => self.session_steps(tag),
                2 if self.setup.has_streams() => {
                    self.jobs.steps(&mut self.rng, format!("{{{tag}}}job:{}", self.id))
                }
                _ => (0..BATCH).map(|_| self.own_step(tag)).collect(),
            };
            let way = [Way::Bare, Way::Bare, Way::Transaction, Way::Script][self.rng.usize(..4)];
            // Only a bare call can wait for a conversion.
            if !self.send(signals, &steps, if choice == 0 && may_convert { Way::Bare } else { way })
            {
                std::thread::sleep(Duration::from_millis(2));
            }
        }
    }

    /// Reads back every field, and forgets the keys that will not be used again.
    pub fn audit(&mut self, signals: &Signals) {
        for steps in self.model.audit() {
            wait_until("the fields can be read", || self.send(signals, &steps, Way::Bare));
        }
        self.sessions.clear();
        self.model.retain(|key| !["session", "bulk", "job"].iter().any(|kind| key.contains(kind)));
    }

    /// Each session is created, extended once at a later visit, and never written again. So unlike
    /// the busy keys, it keeps whatever damage a fault does to it.
    fn session_steps(&mut self, tag: usize) -> Vec<Step> {
        let keys: Vec<_> =
            (0..4).map(|_| format!("{{{tag}}}session:{}", self.rng.u64(..))).collect();
        let created = keys
            .iter()
            .map(|key| Step::new(key, "f", Action::SetWithTtl(1, Time::In(SHORT_TTL.end))));
        let earlier = self.sessions.insert(tag, keys.clone()).unwrap_or_default();
        created
            .chain(
                earlier.iter().map(|key| Step::new(key, "f", Action::Refresh(Time::In(LONG_TTL)))),
            )
            .collect()
    }

    fn own_step(&mut self, tag: usize) -> Step {
        let (kind, keys, fields) = match self.rng.u8(..10) {
            0..4 => ("single", 30, 1),
            4..6 => ("small", 5, 5),
            6..9 => ("large", 1, if tag % 3 == 0 { 400 } else { 20 }),
            _ if self.setup.maxmemory => ("small", 5, 5),
            _ if self.setup.has(Hazard::OwnTtls) && self.rng.bool() => ("lapsing", 3, 4),
            _ => ("mortal", 10, 2),
        };
        let key = format!("{{{tag}}}{kind}:{}:{}", self.id, self.rng.u8(..keys));
        let action = if ["mortal", "lapsing"].contains(&kind) && self.rng.bool() {
            Action::ExpireKey(now_ms() + self.ttl())
        } else {
            self.action()
        };
        Step { key, field: format!("f{}", self.rng.u16(..fields)), action }
    }

    fn bulk_step(&mut self, key: &str, may_convert: bool) -> Step {
        // One client converts it, while the others go on writing.
        let may_convert = may_convert && self.id == 0;
        let action = std::iter::repeat_with(|| self.action())
            .find(|action| may_convert || !sets_ttl(action))
            .unwrap();
        Step { key: key.into(), field: format!("w{}:{}", self.id, self.rng.u8(..100)), action }
    }

    fn ttl(&mut self) -> i64 {
        if self.rng.u8(..3) == 0 { LONG_TTL } else { self.rng.i64(SHORT_TTL) }
    }

    fn action(&mut self) -> Action {
        let value = self.rng.i64(0..1_000_000);
        let ttl = self.ttl();
        let time = if self.rng.bool() { Time::In(ttl) } else { Time::At(now_ms() + ttl) };
        match self.rng.u8(..20) {
            0..5 => Action::SetWithTtl(value, time),
            5..11 => Action::Refresh(time),
            11 => Action::Set(value),
            12 => Action::Persist,
            13..15 => Action::Increment,
            15 => Action::Delete,
            16 => Action::Ask,
            _ => Action::Get,
        }
    }

    fn commands(&mut self, steps: &[Step], way: Way) -> Vec<String> {
        let commands = steps.iter().map(|step| {
            let is_write = !matches!(step.action, Action::Get | Action::Ask | Action::ExpireKey(_));
            // Before 6.2.2 the host itself breaks the stream for a module's call inside a unit.
            let may_nest = self.setup.neighbour
                && is_write
                && (way == Way::Bare || self.setup.host.version >= (6, 2));
            let prefix = ["NEIGHBOUR.VERBATIM ", "NEIGHBOUR.EFFECTS "]
                // Under a rule a command may be refused, and a rerun of it would not be.
                .get(self.rng.usize(usize::from(step.is_under_a_rule())..8))
                .filter(|_| may_nest);
            format!("{}{}", prefix.unwrap_or(&""), step.command())
        });
        commands.collect()
    }

    fn apply(&mut self, step: &Step, window: (i64, i64), reply: Option<i64>) {
        self.model.apply(step, window, reply);
        self.jobs.apply(step, reply);
    }

    fn connection(&mut self, port: u16) -> Option<&mut Client> {
        if !self.connections.contains_key(&port) {
            let mut client = Client::connect(port).ok()?;
            if self.setup.hardened {
                client.attempt(&[LOGIN.into()]).ok().filter(|replies| replies == &[Value::Okay])?;
            }
            self.connections.insert(port, client);
        }
        self.connections.get_mut(&port)
    }

    /// The steps share a hash tag. True if all of them ran.
    fn send(&mut self, signals: &Signals, steps: &[Step], way: Way) -> bool {
        let tag = steps[0].key.split('}').next().unwrap().to_string();
        let any_port = *self.rng.choice(signals.ports.lock().unwrap().iter()).unwrap();
        let port = self
            .routes
            .get(&tag)
            .copied()
            .filter(|_| self.setup.shape == Shape::Cluster)
            .unwrap_or(any_port);
        let commands = self.commands(steps, way);
        let lines = lines(&commands, &steps[0].key, way);
        let risk = signals.risk.load(SeqCst);
        let start = now_ms();
        let Some(connection) = self.connection(port) else {
            self.routes.remove(&tag);
            return false;
        };
        let replies = connection.attempt(&lines);
        let window = (start, now_ms());
        let steps = &allowing_reruns(signals, steps, &commands);
        let Ok(mut replies) = replies else {
            self.connections.remove(&port);
            for step in steps {
                self.apply(step, window, None);
            }
            return false;
        };
        let is_safe = risk % 2 == 0 && signals.risk.load(SeqCst) == risk;
        for error in replies.iter().filter_map(refusal).filter(|error| error.starts_with("MOVED")) {
            self.routes.insert(tag.clone(), error.rsplit(':').next().unwrap().parse().unwrap());
        }
        if way != Way::Bare {
            for reply in &replies {
                assert_no_failure(reply, &steps[0].key, way, port);
            }
            let Some(Value::Array(inner)) = replies.pop() else { return false };
            replies = inner;
        }
        assert_eq!(replies.len(), steps.len());
        for (step, reply) in steps.iter().zip(&replies) {
            assert_no_failure(reply, &step.command(), way, port);
        }
        let ran: Vec<_> =
            steps.iter().zip(&replies).filter(|(_, reply)| refusal(reply).is_none()).collect();
        for (step, reply) in &ran {
            self.apply(step, window, is_safe.then(|| number(reply)));
        }
        self.commands += ran.len();
        ran.len() == steps.len()
    }
}

fn lines(commands: &[String], key: &str, way: Way) -> Vec<String> {
    match way {
        Way::Bare => commands.into(),
        Way::Transaction => [&["MULTI".into()], commands, &["EXEC".into()]].concat(),
        Way::Script => {
            let words = commands.iter().map(|line| format!(" {} {line}", line.split(' ').count()));
            vec![format!("EVAL \"{SCRIPT}\" 1 {key}{}", words.collect::<String>())]
        }
    }
}

/// "Other modules" in docs/compatibility.md: the primary may not get to resend these steps.
fn allowing_reruns(signals: &Signals, steps: &[Step], commands: &[String]) -> Vec<Step> {
    let mut steps = steps.to_vec();
    if signals.is_handing_over.load(SeqCst) {
        for (step, _) in
            steps.iter_mut().zip(commands).filter(|(_, line)| line.contains("VERBATIM"))
        {
            wait_until("the replica is promoted", || !signals.is_handing_over.load(SeqCst));
            step.allow_rerun_until(now_ms());
        }
    }
    steps
}

fn refusal(reply: &Value) -> Option<String> {
    let Value::ServerError(error) = reply else { return None };
    let text = format!("{} {}", error.code(), error.details().unwrap_or(""));
    Some(text)
}

fn assert_no_failure(reply: &Value, call: &str, way: Way, port: u16) {
    let failure = refusal(reply).filter(|text| !REFUSALS.iter().any(|known| text.contains(known)));
    assert_eq!(failure, None, "`{call}` failed on port {port}, {way:?}");
}

fn number(reply: &Value) -> i64 {
    match reply {
        Value::Nil => NIL,
        Value::Array(items) => number(&items[0]),
        other => redis::from_redis_value(other.clone()).unwrap(),
    }
}
