//! Expiry streams: the due fields of a key under a rule become entries of a stream.

pub mod delivery;
pub mod held;
pub mod older_replicas;
pub mod repeat;
pub mod rules;
pub mod run;
pub mod trim;

/// Gives the timer its share of the streams that are held or over their bound.
pub fn tick() {
    held::tick();
    trim::tick();
}

/// What was known of the streams may no longer hold, since the rules or the role have changed.
fn look_anew() {
    held::resume_all();
    trim::forget_all();
}
