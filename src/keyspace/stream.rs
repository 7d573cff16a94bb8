//! The commands that carry changes to a TTL hash to the replicas and the AOF. They are a stored
//! format (docs/formats.md): a change in meaning needs a new name.

use crate::hash::Deadline;
use crate::host::OwnedStr;
use crate::syntax::stream::encode_deadline;
use std::ffi::CStr;

/// `key field value deadline [field value deadline ...]`
pub const SET: &CStr = c"hashttl.v1.set";
/// `key deadline field [field ...]`
pub const DEADLINE: &CStr = c"hashttl.v1.deadline";
/// `key field [field ...]`
pub const DEL: &CStr = c"hashttl.v1.del";

pub fn deadline_word(deadline: Deadline) -> OwnedStr {
    OwnedStr::from_integer(encode_deadline(deadline))
}
