//! The commands that the module calls in order to ask the server something.

use std::ffi::CStr;

/// A command of the module's that does nothing, that any user may run and nobody can rename.
pub const NOOP: &CStr = c"hashttl.noop";

/// A command of the module's that takes a key. Whether a call of it gets through shows whether this node
/// serves that key.
pub const PROBE: &CStr = c"hashttl.probe";
