//! `hashttl-rdb convert`. A value that the target can read as it is stored is copied, and any other is
//! written in a form that it has.

mod commands;
mod conversion;
pub(crate) mod functions;
mod hash;
mod losses;
mod options;
mod output;
mod repack;
mod stream;
mod summary;

pub(crate) use commands::write_command;
pub(crate) use conversion::Conversion;
pub use losses::Kind;
pub use options::{Options, OutputForm};
pub(crate) use output::{Payloads, Restorer};
pub(crate) use summary::Summary;

use crate::format::reader::Reader;
use crate::{Error, Result};
use commands::Commands;
use output::FileOutput;
use std::io::{BufRead, Write};

/// Returns the lines of a summary. After an error, what has been written must be thrown away.
pub fn convert(
    reader: Reader<impl BufRead>,
    writer: impl Write,
    options: &Options,
) -> Result<Vec<String>> {
    let target = options.target;
    let mut conversion = Conversion::new(options);
    let mut warnings = Vec::new();
    // It reads on after a loss, to count them all.
    match options.form {
        OutputForm::File => {
            let mut file = FileOutput::new(writer, target.version);
            reader.for_each(|record| conversion.add(record, &mut file))?;
            file.finish()?;
        }
        OutputForm::Commands { replace } => {
            let mut commands = Commands::new(writer, replace);
            let mut payloads = Payloads::new(&mut commands, target.version);
            reader.for_each(|record| conversion.add(record, &mut payloads))?;
            warnings = commands.finish(conversion.summary.hashes_of_ours.count > 0)?;
        }
    }

    let refusals = conversion.refusals();
    if !refusals.is_empty() {
        let lines = refusals.join("\n  ");
        return Err(Error::Refused(format!(
            "the output for {} cannot hold\n  {lines}",
            target.name
        )));
    }
    let summary = &conversion.summary;
    let mut lines =
        vec![format!("Wrote {} for {}, {}.", summary.keys(), target.name, summary.field_ttls())];
    lines.extend(summary.needs());
    lines.extend(conversion.remarks());
    lines.extend(warnings);
    Ok(lines)
}
