//! `hashttl-rdb inspect`.

mod json;
mod report;

pub use json::write_json;
pub use report::report;
