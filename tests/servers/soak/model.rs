//! What one client knows of its own fields: for each, every state that it may be in.
//!
//! The time at which a command ran is known only within a window, and a fault may leave open
//! whether it ran at all. A reply must fit one of the states, and rules out the others.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

/// The earliest and the latest that a deadline may be, in Unix milliseconds.
pub type Deadline = (i64, i64);
pub const NEVER: Deadline = (i64::MAX, i64::MAX);

/// A value and its deadline, or no field.
type State = Option<(i64, Deadline)>;

#[derive(Clone, Copy, Debug)]
pub enum Time {
    At(i64),
    In(i64),
    /// As `In`, but a promoted replica may have counted it from as late as the second time.
    InFromUpTo(i64, i64),
}

#[derive(Clone, Copy, Debug)]
pub enum Action {
    Set(i64),
    SetWithTtl(i64, Time),
    Refresh(Time),
    Persist,
    Increment,
    Delete,
    Get,
    /// Gives the deadline.
    Ask,
    ExpireKey(i64),
}

#[derive(Clone, Debug)]
pub struct Step {
    pub key: String,
    pub field: String,
    pub action: Action,
}

impl Step {
    pub fn new(key: &str, field: &str, action: Action) -> Self {
        Self { key: key.into(), field: field.into(), action }
    }

    pub fn is_job(&self) -> bool {
        self.key.contains("job:")
    }

    pub fn is_under_a_rule(&self) -> bool {
        self.is_job() || self.key.contains("lapsing:")
    }

    /// Another module has replicated this very command, as a failover's pause began.
    pub fn allow_rerun_until(&mut self, promotion: i64) {
        if let Action::SetWithTtl(_, time) | Action::Refresh(time) = &mut self.action {
            if let Time::In(ttl) = *time {
                *time = Time::InFromUpTo(ttl, promotion);
            }
        }
    }

    pub fn command(&self) -> String {
        let Self { key, field, action } = self;
        match action {
            Action::Set(value) => format!("HSET {key} {field} {value}"),
            Action::SetWithTtl(value, Time::At(time)) => {
                format!("HSETEX {key} PXAT {time} FIELDS 1 {field} {value}")
            }
            Action::SetWithTtl(value, Time::In(ttl) | Time::InFromUpTo(ttl, _)) => {
                format!("HSETEX {key} PX {ttl} FIELDS 1 {field} {value}")
            }
            Action::Refresh(Time::At(time)) => {
                format!("HPEXPIREAT {key} {time} FIELDS 1 {field}")
            }
            Action::Refresh(Time::In(ttl) | Time::InFromUpTo(ttl, _)) => {
                format!("HPEXPIRE {key} {ttl} FIELDS 1 {field}")
            }
            Action::Persist => format!("HPERSIST {key} FIELDS 1 {field}"),
            Action::Increment => format!("HINCRBY {key} {field} 1"),
            Action::Delete => format!("HDEL {key} {field}"),
            Action::Get => format!("HGET {key} {field}"),
            Action::Ask => format!("HPEXPIRETIME {key} FIELDS 1 {field}"),
            Action::ExpireKey(time) => format!("PEXPIREAT {key} {time}"),
        }
    }
}

/// What a call may answer, with nil as [`NIL`], and the state that it then leaves.
type Outcome = (RangeInclusive<i64>, State);
pub const NIL: i64 = i64::MIN;

fn only(reply: i64, state: State) -> Vec<Outcome> {
    vec![(reply..=reply, state)]
}

/// The earliest and the latest deadline that a call between `start` and `end` can have set.
fn deadline_range(start: i64, end: i64, time: Time) -> (i64, i64) {
    match time {
        Time::At(time) => (time, time),
        Time::In(ttl) => (start + ttl, end + ttl),
        Time::InFromUpTo(ttl, latest) => (start + ttl, latest + ttl),
    }
}

fn outcomes(action: Action, live: State, (start, end): (i64, i64)) -> Vec<Outcome> {
    match (action, live) {
        (Action::Set(value), _) => only(live.is_none().into(), Some((value, NEVER))),
        (Action::SetWithTtl(value, time), _) => {
            only(1, Some((value, deadline_range(start, end, time))))
        }
        (Action::Refresh(time), Some((value, _))) => {
            let mut outcomes = only(1, Some((value, deadline_range(start, end, time))));
            outcomes.extend((deadline_range(start, end, time).0 <= end).then_some((2..=2, None)));
            outcomes
        }
        (Action::Persist, Some((value, old))) => {
            only(if old == NEVER { -1 } else { 1 }, Some((value, NEVER)))
        }
        (Action::Increment, _) => {
            let (value, deadline) = live.unwrap_or((0, NEVER));
            only(value + 1, Some((value + 1, deadline)))
        }
        (Action::Delete, _) => only(live.is_some().into(), None),
        (Action::Get, _) => only(live.map_or(NIL, |(value, _)| value), live),
        (Action::Ask, Some((_, NEVER))) => only(-1, live),
        (Action::Ask, Some((_, (earliest, latest)))) => vec![(earliest..=latest, live)],
        (Action::Refresh(_) | Action::Persist | Action::Ask, None) => only(-2, None),
        (Action::ExpireKey(_), _) => vec![(0..=1, live)],
    }
}

#[derive(Default)]
struct Key {
    /// The earliest at which the key's own TTL may take it away.
    deadline: Option<i64>,
    fields: BTreeMap<String, BTreeSet<State>>,
}

#[derive(Default)]
pub struct Model(BTreeMap<String, Key>);

impl Model {
    /// `reply` is `None` if the step may or may not have lasted.
    pub fn apply(&mut self, step: &Step, window @ (start, end): (i64, i64), reply: Option<i64>) {
        let key = self.0.entry(step.key.clone()).or_default();
        if let Action::ExpireKey(time) = step.action {
            key.deadline = key.deadline.into_iter().chain([time]).min();
        }
        if key.deadline.is_some_and(|deadline| deadline <= end) {
            for states in key.fields.values_mut() {
                states.insert(None);
            }
        }
        if let (Action::ExpireKey(time), Some(_)) = (step.action, reply) {
            key.deadline = Some(time);
        }
        let states = key.fields.entry(step.field.clone()).or_insert_with(|| [None].into());
        let seen = states.iter().flat_map(|state| {
            let may_be_live = state.is_some_and(|(_, (_, latest))| latest > start);
            let may_be_gone = state.is_none_or(|(_, (earliest, _))| earliest <= end);
            may_be_live.then_some(*state).into_iter().chain(may_be_gone.then_some(None))
        });
        let fitting = seen
            .flat_map(|live| outcomes(step.action, live, window))
            .filter(|(replies, _)| reply.is_none_or(|reply| replies.contains(&reply)));
        let after: BTreeSet<_> = fitting.map(|(_, state)| state).collect();
        assert!(
            !after.is_empty(),
            "a write was lost or made up: between {start} and {end}, `{}` gave {reply:?}, but the field was one of {states:?}",
            step.command(),
        );
        if reply.is_some() { *states = after } else { states.extend(after) }
    }

    pub fn retain(&mut self, keep: impl Fn(&str) -> bool) {
        self.0.retain(|key, _| keep(key));
    }

    /// The reads that check every field that was ever touched, by key.
    pub fn audit(&self) -> Vec<Vec<Step>> {
        let mut batches = Vec::new();
        for (key, Key { fields, .. }) in &self.0 {
            let mut reads = Vec::new();
            for field in fields.keys() {
                reads.push(Step::new(key, field, Action::Get));
                reads.push(Step::new(key, field, Action::Ask));
            }
            batches.push(reads);
        }
        batches
    }
}

#[test]
#[should_panic(expected = "a write was lost")]
fn the_model_misses_a_field_whose_refresh_was_lost() {
    let mut model = Model::default();
    model.apply(&Step::new("k", "f", Action::SetWithTtl(7, Time::In(100))), (0, 5), Some(1));
    model.apply(&Step::new("k", "f", Action::Refresh(Time::At(9000))), (50, 55), Some(1));
    model.apply(&Step::new("k", "f", Action::Get), (200, 205), Some(NIL));
}
