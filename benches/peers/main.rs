//! `make bench`: the module beside the native implementations, in one run.

mod backlog;
mod callgrind;
mod chart;
mod conversion;
mod data;
mod expiry;
mod flood;
mod import;
mod instructions;
mod memory;
mod rates;
mod rdb;
mod report;
mod routing;
mod small_hashes;
mod storage;
mod streams;
mod tiny_hashes;
mod users;
mod yardsticks;

use report::Table;

type Section = (&'static str, fn() -> Table);

const SECTIONS: &[Section] = &[
    ("memory", memory::run),
    ("rates", rates::run),
    ("small", small_hashes::run),
    ("guess", small_hashes::guessing),
    ("routing", routing::run),
    ("instructions", instructions::run),
    ("yardsticks", yardsticks::run),
    ("tiny", tiny_hashes::run),
    ("expiry", expiry::run),
    ("flood", flood::run),
    ("streams", streams::run),
    ("conversion", conversion::run),
    ("users", users::run),
    ("storage", storage::run),
    ("rdb", rdb::run),
    ("import", import::run),
];

/// These judge the code's choices and mean little to a user, so they are printed and stay out of the manual.
const FOR_MAINTAINERS: [&str; 4] = ["guess", "routing", "yardsticks", "tiny"];

fn main() {
    let wanted: Vec<_> = std::env::args().skip(1).filter(|arg| !arg.starts_with('-')).collect();
    let names = SECTIONS.iter().map(|(name, _)| *name).collect::<Vec<_>>();
    assert!(wanted.iter().all(|name| names.contains(&name.as_str())), "the sections are {names:?}");
    data::leave_the_first_core();
    for (name, run) in SECTIONS {
        if !wanted.is_empty() && !wanted.iter().any(|wanted| wanted == name) {
            continue;
        }
        let table = run();
        println!("{table}");
        if !FOR_MAINTAINERS.contains(name) {
            chart::draw(&report::write_to_document(&table));
        }
    }
}
