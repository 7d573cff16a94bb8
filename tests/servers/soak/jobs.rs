//! What one client knows of the entries that its expiring fields must leave in the streams.

use super::consumers::{self, Receipt, Receipts};
use super::model::{Action, Step, Time};
use super::setup::TAGS;
use super::site::Site;
use fastrand::Rng;
use std::collections::BTreeMap;
use testkit::{now_ms, outlast, wait_until};

const LONGEST: i64 = 150;

/// A rule travels only while some hash is under it, and the clients' hashes come and go.
pub fn keep_a_hash_under_each_rule(site: &Site) {
    for tag in 0..TAGS {
        for (prefix, _) in site.setup.prefixes_and_streams() {
            let key = format!("{{{tag}}}{prefix}lasting");
            site.owner(&key).client().ok(&format!("HSETEX {key} EX 9000 FIELDS 1 f v"));
        }
    }
}

struct Job {
    value: i64,
    deadline: i64,
    /// False if a fault has left open whether it was set, or cancelled.
    is_certain: bool,
}

/// Each field gets one value and one deadline, and is never used again.
#[derive(Default)]
pub struct Jobs {
    by_field: BTreeMap<(String, String), Job>,
    /// Values that are written, and still to get their deadline.
    written: BTreeMap<(String, String), i64>,
    made: i64,
}

impl Jobs {
    /// New jobs for one key, and the cancelling of some that are due about now.
    pub fn steps(&mut self, rng: &mut Rng, key: String) -> Vec<Step> {
        let earlier = self.by_field.range((key.clone(), String::new())..(key.clone(), "~".into()));
        let mut steps: Vec<_> = earlier
            .rev()
            .step_by(7)
            .take(4)
            .map(|((_, field), _)| Step::new(&key, field, Action::Delete))
            .collect();
        for _ in 0..10 {
            self.made += 1;
            let field = format!("{:012}", self.made);
            let time = Time::At(now_ms() + rng.i64(-20..LONGEST));
            // If the key has gone, the second way makes a plain hash and converts it.
            let actions = match rng.bool() {
                true => vec![Action::SetWithTtl(self.made, time)],
                false => vec![Action::Set(self.made), Action::Refresh(time)],
            };
            steps.extend(actions.into_iter().map(|action| Step::new(&key, &field, action)));
        }
        steps
    }

    /// `reply` is `None` if the step may or may not have lasted.
    pub fn apply(&mut self, step: &Step, reply: Option<i64>) {
        let place = (step.key.clone(), step.field.clone());
        let is_certain = reply.is_some();
        match (step.action, reply) {
            _ if !step.is_job() => {}
            (Action::Set(value), _) => {
                self.written.insert(place, value);
            }
            (Action::SetWithTtl(value, Time::At(deadline)), _) => {
                self.by_field.insert(place, Job { value, deadline, is_certain });
            }
            (Action::Refresh(Time::At(deadline)), None | Some(1 | 2)) => {
                if let Some(value) = self.written.remove(&place) {
                    self.by_field.insert(place, Job { value, deadline, is_certain });
                }
            }
            (Action::Delete, Some(1)) => {
                self.by_field.remove(&place);
            }
            (Action::Delete, None) => {
                if let Some(job) = self.by_field.get_mut(&place) {
                    job.is_certain = false;
                }
            }
            _ => {}
        }
    }
}

/// Works off what is left, compares all that the workers have received with the jobs, and then
/// starts afresh. Returns how many entries there were.
pub fn audit<'a>(
    site: &Site,
    receipts: &Receipts,
    all: impl Iterator<Item = &'a mut Jobs>,
) -> usize {
    let mut expected = BTreeMap::new();
    for jobs in all {
        expected.append(&mut jobs.by_field);
        jobs.written.clear();
    }
    outlast(expected.values().map(|job| job.deadline - now_ms()).max().unwrap_or(0) + 1);
    for tag in 0..TAGS {
        let stream = consumers::stream(tag);
        let mut client = site.owner(&stream).client();
        wait_until("every due field has gone", || {
            client.infos(["hashttl_expiry_lag_ms", "hashttl_stream_entries_held"]) == ["0"; 2]
        });
        receipts.work_off(&mut client, &stream);
        let keys: String =
            (0..super::WORKERS).map(|worker| format!(" {{{tag}}}job:{worker}")).collect();
        client.ok(&format!("UNLINK{keys}"));
    }

    let receipts = receipts.take();
    for (place, Receipt { id, value, deadline, .. }) in &receipts {
        let job = expected.remove(place);
        assert_eq!(
            job.map(|job| [job.value, job.deadline].map(|number| number.to_string())),
            Some([value.clone(), deadline.clone()]),
            "entry {id} for {place:?} is made up or doubled"
        );
    }
    let lost: Vec<_> =
        expected.iter().filter(|(_, job)| job.is_certain).map(|(place, _)| place).collect();
    assert!(lost.is_empty(), "{} jobs reached no worker, such as {:?}", lost.len(), lost[0]);
    receipts.len()
}
