//! EXPIRE and its relatives, with conditions.

use super::{Condition, TimeForm, Words, integer};
use crate::error::{Error, Result};
use crate::hash::Millis;

pub struct KeyExpire {
    pub time: Millis,
    conditions: Vec<Condition>,
}

impl KeyExpire {
    pub fn parse<A: AsRef<[u8]>>(args: &[A], form: TimeForm, now: Millis) -> Result<Self> {
        let mut words = Words(args);
        let amount = words.required()?;
        let mut conditions = Vec::new();
        while let Some(word) = words.next() {
            let condition =
                Condition::parse(word).ok_or_else(|| Error::UnsupportedOption(word.into()))?;
            if !conditions.contains(&condition) {
                conditions.push(condition);
            }
        }
        if conditions.contains(&Condition::NoTtl) && conditions.len() > 1 {
            return Err(Error::NxWithOtherCondition);
        }
        if conditions.contains(&Condition::Later) && conditions.contains(&Condition::Earlier) {
            return Err(Error::GtWithLt);
        }
        Ok(Self { time: form.absolute(integer(amount)?, now)?, conditions })
    }

    pub fn applies_to(&self, old: Option<Millis>) -> bool {
        self.conditions.iter().all(|condition| condition.holds(old, self.time))
    }
}
