//! `hashttl-rdb inspect`.

mod json;
mod report;

pub use json::write_json;
pub use report::report;

const AOF_START: &str = "This is the start of an AOF, so the later writes are missing.";
