//! Deadlines as they are propagated: Unix milliseconds, or -1 for none.

use super::integer;
use crate::error::{Error, Result};
use crate::hash::Deadline;

const NONE: i64 = -1;

pub fn encode_deadline(deadline: Deadline) -> i64 {
    deadline.time().unwrap_or(NONE)
}

pub fn deadline(word: &[u8]) -> Result<Deadline> {
    match integer(word)? {
        NONE => Ok(Deadline::NEVER),
        time => Deadline::at(time).ok_or(Error::InvalidTime),
    }
}

/// The deadlines of `field value deadline ...`.
pub fn triple_deadlines<A: AsRef<[u8]>>(args: &[A]) -> Result<Vec<Deadline>> {
    if args.len() % 3 != 0 {
        return Err(Error::Arity);
    }
    args.chunks_exact(3).map(|triple| deadline(triple[2].as_ref())).collect()
}
