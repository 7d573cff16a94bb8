//! `hashttl-rdb import`: sends the keys of files to a running server or cluster.
//!
//! It first reads every input through (`survey.rs`), and holds that against what the target is (`fit.rs`).
//! Only then does it write (`transfer.rs`).

mod clashes;
mod fit;
mod functions;
mod survey;
mod transfer;

use crate::convert::{Conversion, Options, OutputForm, Payloads, Restorer};
use crate::files::{self, Input};
use crate::format::listpack::BackLength;
use crate::format::reader::Record;
use crate::server::Deployment;
use crate::text::counted;
use crate::verify::{Faults, Outcome, Scope, Verification};
use crate::{Error, Result};
use std::path::PathBuf;
use survey::Survey;
use transfer::{Tally, Transfer};

/// How often all keys are sent, if the target's primaries keep changing meanwhile.
const MOST_ROUNDS: usize = 3;

pub struct Flags {
    pub scope: Scope,
    pub keep_stream_rules: bool,
    pub back_length: Option<BackLength>,
    pub replace: bool,
    pub dry_run: bool,
}

/// The inputs, which are read several times.
struct Inputs<'a>(Vec<(&'a PathBuf, Input)>);

impl<'a> Inputs<'a> {
    fn open(paths: &'a [PathBuf]) -> Result<Self> {
        let mut inputs = Vec::new();
        for path in paths {
            let input = Input::open(path).and_then(Input::keep);
            inputs.push((path, input.map_err(|error| error.at(files::shown(path)))?));
        }
        Ok(Self(inputs))
    }

    fn for_each(&self, mut visit: impl FnMut(Record) -> Result<()>) -> Result<()> {
        for (path, input) in &self.0 {
            input.read_again(&mut visit).map_err(|error| error.at(files::shown(path)))?;
        }
        Ok(())
    }

    /// Converts the records that are wanted, and gives the keys to `restorer`.
    fn convert<'o>(
        &self,
        options: &'o Options,
        is_wanted: impl Fn(&Record) -> bool,
        restorer: &mut impl Restorer,
    ) -> Result<Conversion<'o>> {
        let mut conversion = Conversion::new(options);
        let mut payloads = Payloads::new(restorer, options.target.version);
        self.for_each(|record| {
            if is_wanted(&record) { conversion.add(record, &mut payloads) } else { Ok(()) }
        })?;
        Ok(conversion)
    }
}

/// `warn` gets what the user should know before the first write.
pub fn import(
    deployment: &mut Deployment,
    paths: &[PathBuf],
    flags: &Flags,
    warn: fn(&[String]),
) -> Result<Outcome> {
    let inputs = Inputs::open(paths)?;
    let (mut target, assumption) = fit::target_of(deployment)?;
    target.back_length = flags.back_length.or(target.back_length);
    warn(assumption.as_slice());
    let options = Options {
        target,
        form: OutputForm::Commands { replace: flags.replace },
        selection: flags.scope.selection.clone(),
        drop: flags.scope.drop.clone(),
        keep_stream_rules: flags.keep_stream_rules,
        now: deployment.now(),
    };

    let mut survey = Survey::new(flags, options.now, paths.len());
    let conversion = inputs.convert(&options, |_| true, &mut survey)?;
    let mut refusals = conversion.refusals();
    refusals.extend(fit::refusals(deployment, &survey, &conversion.summary)?);
    if let Some(mut clashes) = survey.keys.suspects() {
        inputs.convert(&options, |_| true, &mut clashes)?;
        refusals.extend(clashes.refusal());
    }
    if !refusals.is_empty() {
        let lines = refusals.join("\n  ");
        let name = deployment.name();
        return Err(Error::Refused(format!(
            "nothing is imported into {name}, because of\n  {lines}"
        )));
    }
    warn(&conversion.remarks());
    warn(&fit::warnings(deployment, &survey, &conversion.summary));

    let summary = &conversion.summary;
    let what = format!("{}, {},", summary.keys(), summary.field_ttls());
    if flags.dry_run {
        let line =
            format!("It would import {what} into {}. Nothing was written.", deployment.name());
        return Ok(Outcome { lines: vec![line], is_success: true });
    }
    let mut outcome =
        write(deployment, &inputs, &survey, &options, flags).map_err(|error| match error {
            Error::Server(why) => Error::Server(format!(
                "{why}. Some keys may have been imported. Run the same command again to go on"
            )),
            other => other,
        })?;
    if outcome.is_success {
        outcome.lines.push(format!("All of {what} are in {}.", deployment.name()));
    } else {
        outcome.lines.push(format!("Not all of {what} are in {}.", deployment.name()));
    }
    Ok(outcome)
}

fn write(
    deployment: &mut Deployment,
    inputs: &Inputs,
    survey: &Survey,
    options: &Options,
    flags: &Flags,
) -> Result<Outcome> {
    let mut lines = Vec::new();
    // The survey may have taken a long time.
    deployment.explore_again()?;
    for _ in 0..MOST_ROUNDS {
        let primaries = identities(deployment);
        let evicted = evicted_keys(deployment);
        let mut tally = send_keys(deployment, inputs, survey, options, flags)?;
        deployment.explore_again()?;
        // A failover or a restart loses the last writes, although they were acknowledged.
        if tally.has_lost_connection || identities(deployment) != primaries {
            lines = vec![
                "A connection was lost or a primary has changed, so all keys were sent again."
                    .into(),
            ];
            continue;
        }
        if evicted_keys(deployment) > evicted && tally.faults.count() == 0 {
            lines.push(
                "The target has evicted keys meanwhile, so all keys were compared afterwards."
                    .into(),
            );
            tally.faults = compare_keys(deployment, inputs, flags)?;
        }
        let function_errors =
            functions::load(deployment, survey.functions.values(), flags.replace)?;
        let is_success = tally.faults.count() == 0 && function_errors.is_empty();
        lines.extend(function_errors);
        lines.extend(tally.faults.lines());
        if tally.differing > 0 {
            lines.push("A key that differs has stayed as it was. --replace overwrites it.".into());
        }
        let restored = counted(tally.restored, "key", "keys");
        lines.push(format!("Restored {restored}, and found {} there already.", tally.equal));
        return Ok(Outcome { lines, is_success });
    }
    Err(Error::Server(format!(
        "a connection was lost or a primary has changed in each of {MOST_ROUNDS} rounds"
    )))
}

fn identities(deployment: &Deployment) -> Vec<String> {
    let mut all: Vec<_> = deployment.primaries.iter().map(|node| node.identity.clone()).collect();
    all.sort();
    all
}

fn evicted_keys(deployment: &Deployment) -> u64 {
    deployment.primaries.iter().map(|node| node.evicted_keys).sum()
}

fn send_keys(
    deployment: &Deployment,
    inputs: &Inputs,
    survey: &Survey,
    options: &Options,
    flags: &Flags,
) -> Result<Tally> {
    let mut transfer = Transfer::new(deployment, flags);
    // A timer that fires creates its stream, which the file's own would then clash with, or replace.
    let has_module = deployment.primaries.iter().any(|node| node.hashttl.is_some());
    let are_streams_first = survey.has_streams && has_module;
    let goes_first = |record: &Record| {
        are_streams_first && matches!(record, Record::Key(key) if key.value.stream.is_some())
    };
    if are_streams_first {
        inputs.convert(options, goes_first, &mut transfer)?;
        transfer.finish()?;
    }
    inputs.convert(options, |record| !goes_first(record), &mut transfer)?;
    transfer.finish()?;
    Ok(transfer.into_tally())
}

fn compare_keys(deployment: &Deployment, inputs: &Inputs, flags: &Flags) -> Result<Faults> {
    let mut verification = Verification::new(deployment, &flags.scope);
    inputs.for_each(|record| verification.add(record))?;
    verification.finish()?;
    Ok(verification.faults)
}
