//! What the log may say of users and keys.

use crate::host::{Ctx, features};

/// By `hide-user-data-from-log`. True if the host has that setting, and it cannot be read.
pub fn hides_user_data() -> bool {
    features().can_hide_user_data
        && Ctx::detached().setting("hide-user-data-from-log").is_none_or(|value| value != b"no")
}

/// A user's name, a rule or a key, for the log.
pub fn shown(data: &[u8]) -> String {
    if hides_user_data() { "*redacted*".into() } else { data.escape_ascii().to_string() }
}
