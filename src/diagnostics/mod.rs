//! What the operator is told: `INFO hashttl`, and the findings of HASHTTL.DOCTOR. It changes no data.

pub mod delays;
pub mod files;
pub mod report;
pub mod resets;
pub mod restart;
pub mod search;
pub mod streams;
