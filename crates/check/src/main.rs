//! Says whether a deployment is safe with hashttl, or can do without it. It writes nothing.
//!
//! `discovery` asks the servers, and gives a `Node` for each. `verdict` judges those values alone.

mod access;
mod arguments;
mod cluster;
mod comparison;
mod discovery;
mod info;
mod lag;
mod node;
mod output;
mod questions;
mod topology;
mod verdict;

use access::Access;
use arguments::Arguments;
use clap::Parser;
use std::io::Write;
use std::process::ExitCode;
use verdict::Goal;

const NOT_SAFE: u8 = 1;
const BAD_ARGUMENT: u8 = 2;

fn main() -> ExitCode {
    match run() {
        Ok(status) => status,
        Err(why) => {
            eprintln!("error: {why}");
            ExitCode::from(BAD_ARGUMENT)
        }
    }
}

fn run() -> Result<ExitCode, String> {
    let arguments = Arguments::try_parse().map_err(hashttl_access::explain)?;
    let mut access =
        Access::new(arguments.access, arguments.sentinel_user, arguments.sentinel_password)?;
    let goal = if arguments.leaving { Goal::Leave } else { Goal::Stay };
    let nodes = discovery::explore(&mut access, arguments.name, goal);
    let verdict = verdict::judge(&nodes, goal);
    let text = if arguments.json {
        output::json(&nodes, &verdict)
    } else {
        output::table(&nodes, &verdict)
    };
    // A reader that has gone does not change the verdict.
    drop(writeln!(std::io::stdout(), "{text}"));
    Ok(if verdict.is_safe { ExitCode::SUCCESS } else { ExitCode::from(NOT_SAFE) })
}
