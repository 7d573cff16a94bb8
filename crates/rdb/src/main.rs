//! The program: its arguments, its files, and its exit status.

mod arguments;

use arguments::{Command, Convert, Inspect};
use clap::Parser;
use hashttl_rdb::convert::{self, Kind, Options, OutputForm};
use hashttl_rdb::files::{self, Draft, Input};
use hashttl_rdb::{Error, inspect};
use std::io::{self, BufWriter, ErrorKind, IsTerminal, Write};
use std::path::Path;
use std::process::ExitCode;
use std::time::{SystemTime, UNIX_EPOCH};

enum Failure {
    CouldNot(String),
    /// Whoever read the output has had enough, as `head` has.
    NoReader,
    BadArgument(&'static str),
}

fn main() -> ExitCode {
    let outcome = match Command::parse() {
        Command::Convert(arguments) => run_convert(&arguments),
        Command::Inspect(arguments) => run_inspect(&arguments),
    };
    let (why, status) = match outcome {
        Ok(()) => return ExitCode::SUCCESS,
        Err(Failure::NoReader) => return ExitCode::FAILURE,
        Err(Failure::CouldNot(why)) => (why, 1),
        Err(Failure::BadArgument(why)) => (why.into(), 2),
    };
    say(&[format!("error: {why}")]);
    ExitCode::from(status)
}

fn say(lines: &[String]) {
    for line in lines {
        // `eprintln!` would panic if nobody listens.
        drop(writeln!(io::stderr(), "{line}"));
    }
}

fn now() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_millis() as i64
}

/// Names the file that an error is about.
fn about(error: Error, input: &Path, output: &Path) -> Failure {
    Failure::CouldNot(match &error {
        Error::Output(cause) if cause.kind() == ErrorKind::BrokenPipe => return Failure::NoReader,
        Error::Output(_) => format!("{}: {error}", files::shown(output)),
        Error::Input(_) => format!("{}: {error}", files::shown(input)),
        _ => error.to_string(),
    })
}

fn options_of(arguments: &Convert) -> Result<Options, Failure> {
    let drop = arguments.drop.clone();
    let drops_rules = drop.contains(&Kind::StreamRules) || drop.contains(&Kind::FieldTtls);
    if arguments.keep_stream_rules && drops_rules {
        return Err(Failure::BadArgument(
            "--keep-stream-rules does not go with dropping stream-rules or field-ttls",
        ));
    }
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
        now: now(),
    })
}

fn run_convert(arguments: &Convert) -> Result<(), Failure> {
    let options = options_of(arguments)?;
    let from = &arguments.input;
    let to = &arguments.output;
    if files::is_standard(to) && io::stdout().is_terminal() {
        return Err(Failure::BadArgument("the output is binary, and not for a terminal"));
    }
    let about = |error| about(error, from, to);
    let input = Input::open(from).map_err(about)?;
    let metadata = input.metadata.clone();
    if files::is_same_file(to, &metadata) {
        return Err(Failure::BadArgument("the output would replace the input"));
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
        say(&inspect::write_json(reader, &mut out, &selection, now()).map_err(about)?);
    } else {
        let lines = inspect::report(reader, &selection, now()).map_err(about)?;
        writeln!(io::stdout(), "{}", lines.join("\n")).map_err(Error::Output).map_err(about)?;
    }
    say(&selection.warnings());
    Ok(())
}
