//! What the checks of a call are given.

use crate::host::{Ctx, Str};
use std::ffi::CStr;

/// A call of one of the module's commands.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub ctx: Ctx<'a>,
    /// The name that the call came under.
    pub running: &'static CStr,
    /// The arguments after that name.
    pub args: &'a [&'a Str],
}

/// No glob matches the empty name, and no rule has an empty first argument. So only the pattern `~*`
/// allows both of these keys.
pub(super) const KEYS_THAT_NEED_ALL_KEYS: [&[u8]; 2] = [b"", b"\xff"];
