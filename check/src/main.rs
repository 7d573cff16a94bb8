//! Says whether a deployment is safe with hashttl, or can do without it. It writes nothing.

mod access;
mod discovery;
mod node;
mod output;
mod verdict;

use access::Access;
use clap::{ArgAction, Parser};
use std::io::Write;
use std::process::ExitCode;

/// Checks every server of the deployment that the given one belongs to.
///
/// It exits with 0 if that is safe, with 1 if not, and with 2 after a bad argument.
#[derive(Parser)]
#[command(version, disable_help_flag = true)]
struct Arguments {
    #[command(flatten)]
    access: access::Flags,
    /// Of a Sentinel's primaries, check only this one
    #[arg(long)]
    name: Option<String>,
    /// Ask whether the module can be taken out now
    #[arg(long)]
    leaving: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Print this
    #[arg(long, action = ArgAction::Help)]
    help: Option<bool>,
}

fn main() -> ExitCode {
    let Arguments { access, name, leaving, json, .. } = Arguments::parse();
    let access = match Access::new(access) {
        Ok(access) => access,
        Err(why) => {
            eprintln!("error: {why}");
            return ExitCode::from(2);
        }
    };
    let nodes = discovery::explore(&access, name, leaving);
    let verdict = verdict::judge(&nodes, leaving);
    let text = if json { output::json(&nodes, &verdict) } else { output::table(&nodes, &verdict) };
    // A reader that has gone does not change the verdict.
    drop(writeln!(std::io::stdout(), "{text}"));
    ExitCode::from(u8::from(!verdict.is_safe))
}
