//! What the user has asked of a conversion.

use super::losses::Kind;
use crate::selection::Selection;
use crate::target::Target;
use hashttl_core::hash::Millis;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum OutputForm {
    File,
    /// RESTORE commands, which may replace the keys that exist.
    Commands {
        replace: bool,
    },
}

pub struct Options {
    pub target: Target,
    pub form: OutputForm,
    pub selection: Selection,
    pub drop: Vec<Kind>,
    /// Whether a hash under a stream rule stays ours on a target that has field TTLs.
    pub keep_stream_rules: bool,
    pub now: Millis,
}
