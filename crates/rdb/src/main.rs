//! The program: its arguments, its files, and its exit status.

mod arguments;

use arguments::{Command, Convert, Import, Inspect, Remote};
use clap::Parser;
use hashttl_access::Access;
use hashttl_rdb::convert::{self, Kind, Options, OutputForm};
use hashttl_rdb::files::{self, Draft, Input};
use hashttl_rdb::server::{Deployment, local_time};
use hashttl_rdb::verify::{self, Outcome, Scope};
use hashttl_rdb::{Error, import, inspect};
use std::io::{self, BufWriter, ErrorKind, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

enum Failure {
    CouldNot(String),
    /// The output has said why, or its reader has had enough, as `head` has.
    Quiet,
    BadArgument(String),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::CouldNot(error.to_string())
    }
}

fn bad_argument<T>(why: &str) -> Result<T, Failure> {
    Err(Failure::BadArgument(why.into()))
}

fn main() -> ExitCode {
    let (why, status) = match run() {
        Ok(()) => return ExitCode::SUCCESS,
        Err(Failure::Quiet) => return ExitCode::FAILURE,
        Err(Failure::CouldNot(why)) => (why, 1),
        Err(Failure::BadArgument(why)) => (why, 2),
    };
    say(&[format!("error: {why}")]);
    ExitCode::from(status)
}

fn run() -> Result<(), Failure> {
    let first = std::env::args_os().nth(1).unwrap_or_default();
    let may_have_password = first != "convert" && first != "inspect" && !first.is_empty();
    match Command::try_parse() {
        Ok(Command::Convert(arguments)) => run_convert(&arguments),
        Ok(Command::Inspect(arguments)) => run_inspect(&arguments),
        Ok(Command::Import(arguments)) => run_import(arguments),
        Ok(Command::Verify(arguments)) => {
            let (deployment, inputs, scope) = connect(arguments)?;
            print_outcome(verify::verify(&deployment, &inputs, &scope)?)
        }
        Err(error) if may_have_password => bad_argument(&hashttl_access::explain(error)),
        Err(error) => error.exit(),
    }
}

fn connect(arguments: Remote) -> Result<(Deployment, Vec<PathBuf>, Scope), Failure> {
    let Remote { access, keys, to_db, drop, inputs, .. } = arguments;
    // An input's name is printed, so it must not be a URI with a password.
    if inputs.iter().any(|path| path.to_string_lossy().contains("://")) {
        return bad_argument("an input is a file; give the server's URI with -u");
    }
    if inputs.iter().filter(|path| files::is_standard(path)).count() > 1 {
        return bad_argument("standard input can be read only once");
    }
    let access = Access::new(access).map_err(Failure::BadArgument)?;
    if access.names_database {
        return bad_argument("leave the database out of the URI, and give it with --to-db");
    }
    let scope = Scope { selection: keys.selection(), to_db, drop };
    Ok((Deployment::explore(access)?, inputs, scope))
}

fn run_import(arguments: Import) -> Result<(), Failure> {
    let Import { remote, keep_stream_rules, replace, dry_run, back_length } = arguments;
    check_stream_rules(keep_stream_rules, &remote.drop)?;
    let (mut deployment, inputs, scope) = connect(remote)?;
    let flags = import::Flags { scope, keep_stream_rules, back_length, replace, dry_run };
    print_outcome(import::import(&mut deployment, &inputs, &flags, say)?)
}

fn print_outcome(outcome: Outcome) -> Result<(), Failure> {
    // A reader that has gone does not change the outcome.
    drop(writeln!(io::stdout(), "{}", outcome.lines.join("\n")));
    if outcome.is_success { Ok(()) } else { Err(Failure::Quiet) }
}

fn say(lines: &[String]) {
    for line in lines {
        // `eprintln!` would panic if nobody listens.
        drop(writeln!(io::stderr(), "{line}"));
    }
}

/// Names the file that an error is about.
fn about(error: Error, input: &Path, output: &Path) -> Failure {
    Failure::CouldNot(match &error {
        Error::Output(cause) if cause.kind() == ErrorKind::BrokenPipe => return Failure::Quiet,
        Error::Output(_) => format!("{}: {error}", files::shown(output)),
        Error::Input(_) => format!("{}: {error}", files::shown(input)),
        _ => error.to_string(),
    })
}

fn check_stream_rules(keeps: bool, drop: &[Kind]) -> Result<(), Failure> {
    if keeps && (drop.contains(&Kind::StreamRules) || drop.contains(&Kind::FieldTtls)) {
        return bad_argument(
            "--keep-stream-rules does not go with dropping stream-rules or field-ttls",
        );
    }
    Ok(())
}

fn options_of(arguments: &Convert) -> Result<Options, Failure> {
    check_stream_rules(arguments.keep_stream_rules, &arguments.drop)?;
    let drop = arguments.drop.clone();
    let mut target = arguments.to;
    target.back_length = arguments.back_length.or(target.back_length);
    let form = if arguments.commands {
        OutputForm::Commands { replace: arguments.replace }
    } else {
        OutputForm::File
    };
    let selection = arguments.keys.selection();
    Ok(Options {
        target,
        form,
        selection,
        drop,
        keep_stream_rules: arguments.keep_stream_rules,
        now: local_time(),
    })
}

fn run_convert(arguments: &Convert) -> Result<(), Failure> {
    let options = options_of(arguments)?;
    let from = &arguments.input;
    let to = &arguments.output;
    if files::is_standard(to) && io::stdout().is_terminal() {
        return bad_argument("the output is binary, and not for a terminal");
    }
    let about = |error| about(error, from, to);
    let input = Input::open(from).map_err(about)?;
    let metadata = input.metadata.clone();
    if files::is_same_file(to, &metadata) {
        return bad_argument("the output would replace the input");
    }

    let reader = input.into_reader(true).map_err(about)?;
    let draft = Draft::new(to).map_err(about)?;
    let writer = BufWriter::new(draft.file());
    let summary =
        convert::convert(reader, writer, &options).map_err(|error| about(draft.blame(error)))?;
    draft.publish(&metadata).map_err(Error::Output).map_err(about)?;
    say(&summary);
    Ok(())
}

fn run_inspect(arguments: &Inspect) -> Result<(), Failure> {
    let about = |error| about(error, &arguments.input, Path::new("-"));
    let selection = arguments.keys.selection();
    let input = Input::open(&arguments.input).map_err(about)?;
    // A bar would mix with the lines of JSON.
    let shows_progress = !(arguments.json && io::stdout().is_terminal());
    let reader = input.into_reader(shows_progress).map_err(about)?;
    if arguments.json {
        let mut out = BufWriter::new(io::stdout().lock());
        say(&inspect::write_json(reader, &mut out, &selection, local_time()).map_err(about)?);
    } else {
        let lines = inspect::report(reader, &selection, local_time()).map_err(about)?;
        writeln!(io::stdout(), "{}", lines.join("\n")).map_err(Error::Output).map_err(about)?;
    }
    say(&selection.warnings());
    Ok(())
}
