//! One pass that restores the keys. A key that is there already is compared instead.

use super::Flags;
use crate::Result;
use crate::compare::{self, Wanted};
use crate::convert::Restorer;
use crate::format::reader::Key;
use crate::server::{Deployment, Pipeline, Request, Restore, error_in};
use crate::verify::Faults;

#[derive(Default)]
pub struct Tally {
    pub restored: u64,
    /// The keys that were there already with the same value.
    pub equal: u64,
    /// The keys that were there already with another value.
    pub differing: u64,
    pub faults: Faults,
    pub has_lost_connection: bool,
}

pub struct Transfer<'a> {
    deployment: &'a Deployment,
    flags: &'a Flags,
    pipeline: Pipeline<'a>,
    tally: Tally,
}

impl<'a> Transfer<'a> {
    pub fn new(deployment: &'a Deployment, flags: &'a Flags) -> Self {
        Self { deployment, flags, pipeline: Pipeline::new(deployment), tally: Tally::default() }
    }

    /// Waits until every key so far has its answer.
    pub fn finish(&mut self) -> Result<()> {
        while self.take_answer()? {}
        Ok(())
    }

    pub fn into_tally(self) -> Tally {
        Tally { has_lost_connection: self.pipeline.has_lost_connection(), ..self.tally }
    }

    /// False if there was none to take.
    fn take_answer(&mut self) -> Result<bool> {
        let Some((mut request, replies)) = self.pipeline.next_answer()? else { return Ok(false) };
        let dropped = &self.flags.scope.drop;
        let tally = &mut self.tally;
        // Without its RESTORE, a request reads the key instead. So it is sent again after BUSYKEY.
        let was_restore = request.restore.take().is_some();
        if !was_restore {
            let was_read = error_in(&replies).is_none();
            if tally.faults.judge(&request, replies, self.deployment.now(), dropped) {
                tally.equal += 1;
            } else if was_read {
                tally.differing += 1;
            }
            return Ok(true);
        }
        match error_in(&replies) {
            None => tally.restored += 1,
            Some(error) if error.code() == "BUSYKEY" => self.pipeline.send(request)?,
            Some(error) => {
                // Redis refuses a hash whose last field has fallen due on its way. Only a timer is a loss then.
                let has_timers = request.wanted.has_timers()?;
                let now = self.deployment.now();
                if has_timers || compare::compare(&request.wanted, None, now, dropped)?.is_some() {
                    tally.faults.add_error(error, request.db, &request.name);
                }
            }
        }
        Ok(true)
    }
}

impl Restorer for Transfer<'_> {
    fn restore(&mut self, key: &Key, payload: Vec<u8>) -> Result<()> {
        let expiry = key.attributes.expiry;
        // With REPLACE, a key that has expired since the survey would delete the one that exists.
        if expiry.is_some_and(|time| time <= self.deployment.now()) {
            return Ok(());
        }
        self.pipeline.send(Request {
            db: self.flags.scope.to_db.unwrap_or(key.db),
            name: key.name.into(),
            wanted: Wanted { value: key.value.clone(), expiry },
            restore: Some(Restore { payload, replace: self.flags.replace }),
        })?;
        while self.pipeline.is_full() && self.take_answer()? {}
        Ok(())
    }

    /// The survey has collected them.
    fn load_function(&mut self, _: &[u8]) -> Result<()> {
        Ok(())
    }
}
